"""Area-level models for one source or several, under global-local priors (Cahoy and Sedransk, 2025)."""
