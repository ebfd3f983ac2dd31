"""The simulators of the example data."""
