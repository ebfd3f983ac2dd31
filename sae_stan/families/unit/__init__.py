"""Unit-level models with normal or mixture errors (Goyal, Datta and Mandal, 2019)."""
