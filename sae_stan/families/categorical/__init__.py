"""Categorical pooling (Jo, Nandram and Kim, 2021)."""
