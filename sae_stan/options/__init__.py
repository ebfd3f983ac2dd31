"""Each option is declared once, as a field of a dataclass. All of this is light enough for `--help` to import."""
