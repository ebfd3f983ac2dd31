"""Poverty indicators from a survey and a census (Molina, Nandram and Rao, 2014).

The unit-level models are fitted to a transform of income, and each draw simulates every household of the census.
"""
