"""From a fit to a publication. Everything works draw by draw, so that the intervals stay right."""
