"""The public functions: their signatures and docstrings. The work is done elsewhere."""
