"""The largest inputs that are accepted. docs/inputs.md states them for users."""

FILE_BYTES = 4_000_000_000  # after unpacking
ROWS = 20_000_000
COLUMNS = 20_000
AREAS = 100_000
DESIGN_COLUMNS = 300
DESIGN_CELLS = 400_000_000
CATEGORIES = 50
