"""Simulated data, simulation studies and the reproduction of the papers."""
