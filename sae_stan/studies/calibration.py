"""Do the intervals cover, and do the model checks stay quiet? Each family, on data drawn from its own model."""

from __future__ import annotations

from functools import partial

from sae_stan.families import FAMILIES
from sae_stan.studies.design import Study, run_trial


def design(full: bool) -> Study:
    scenarios = {
        name: partial(run_trial, family, simulate)
        for family in FAMILIES.values()
        for name, simulate in family.trials().calibration.items()
    }
    return Study(scenarios, 25, 500)
