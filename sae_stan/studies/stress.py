"""Each family's default on data that its model does not fit: does it cover, or else say that it is unsound?"""

from __future__ import annotations

from functools import partial

from sae_stan.families import FAMILIES
from sae_stan.studies.design import Study, run_trial


def design(full: bool) -> Study:
    scenarios = {
        name: partial(run_trial, family, simulate)
        for family in FAMILIES.values()
        for name, simulate in family.trials().stress.items()
    }
    return Study(scenarios, 20, 200)
