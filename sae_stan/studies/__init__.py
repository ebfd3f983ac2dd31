"""Simulated data and simulation studies."""

STUDIES = ("errors", "sources", "sampling", "calibration", "stress", "poverty")
