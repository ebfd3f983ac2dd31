"""A probability sample joined with a non-probability sample (Nandram and Rao, 2024)."""

from sae_stan.families.integrated.spec import FAMILY as FAMILY
