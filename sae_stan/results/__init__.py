"""Summaries, convergence checks and the result folder. Nothing here knows a family's internals."""
