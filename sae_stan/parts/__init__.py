"""Mathematics of no one family."""
