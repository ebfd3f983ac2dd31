"""Area-level models for one source or several, under global-local priors (Cahoy and Sedransk, 2025)."""

from sae_stan.families.area.spec import FAMILY as FAMILY
