"""Categorical pooling (Jo, Nandram and Kim, 2021)."""

from sae_stan.families.categorical.spec import FAMILY as FAMILY
