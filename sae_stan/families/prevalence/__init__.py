"""Multilevel logistic regression and poststratification, for yes-or-no outcomes."""

from sae_stan.families.prevalence.spec import FAMILY as FAMILY
