"""Unit-level models with normal or mixture errors (Goyal, Datta and Mandal, 2019)."""

from sae_stan.families.unit.spec import FAMILY as FAMILY
