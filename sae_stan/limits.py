"""The largest inputs that are accepted. docs/inputs.md states them for users."""

FILE_BYTES = 4_000_000_000  # after unpacking
# An archive past this size may hold at most PACKING_RATIO times its own, so that a hoax is refused at once.
FREELY_UNPACKED_BYTES = 200_000_000
PACKING_RATIO = 200
ROWS = 20_000_000
COLUMNS = 20_000
AREAS = 100_000
DESIGN_COLUMNS = 300
DESIGN_CELLS = 400_000_000
CATEGORIES = 50
STAN_INTEGER = 2**31 - 1
