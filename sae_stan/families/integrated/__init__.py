"""A probability sample joined with a non-probability sample (Nandram and Rao, 2024)."""
