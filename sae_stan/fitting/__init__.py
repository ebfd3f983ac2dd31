"""From a family and its request to a result: render, sample, summarise and check."""
