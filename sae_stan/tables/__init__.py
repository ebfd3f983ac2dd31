"""Read users' tables and check them, before any model sees them."""
