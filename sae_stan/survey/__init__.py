"""A survey, its design and its population, read and checked once for every family; and direct estimates."""
