"""Where the areas are: their boundaries, their neighbours, and their outlines on a map."""
