"""The papers' tables and figures from real fits, with the printed values beside ours."""

TARGETS = ("corn", "aagis", "bmd", "sources", "integration", "simulations")
