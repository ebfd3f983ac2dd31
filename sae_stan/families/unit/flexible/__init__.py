"""The model `flexible`, in which each area has its own slope and spread, and the errors may be skewed."""
