"""Prepare California's schools for the sampling study: `python -m sae_stan.studies.schools api.rda schools.csv`.

The source is the data frame `apipop` in the file `data/api.rda` of the R package survey, or a table saved from it.
"""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from sae_stan.options.reading import Reading
from sae_stan.results.csv_text import csv_bytes
from sae_stan.results.safe_writing import write_whole
from sae_stan.tables.inputs import Inputs

_LOG_ODDS_BY_TYPE = {"E": 0.0, "M": -0.3, "H": -0.5}  # elementary, middle and high schools


def school_population(source: Path) -> pd.DataFrame:
    """With `pps`, the survey's size measure, and `log_odds`, those of joining the non-probability sample."""
    table = Inputs(Reading(sheet="apipop" if source.suffix == ".rda" else None)).read("data", source)
    schools = pd.DataFrame({name: table.labels(name) for name in ("cname", "stype")})
    schools = schools.assign(**{name: table.numbers(name) for name in ("api00", "meals", "ell")})
    pupils = np.clip(table.numbers("api_stu"), 150, 1500)
    return schools.assign(
        pps=pupils**1.45 * (1 + schools["meals"] / 100),
        log_odds=-0.015 * schools["meals"] - 0.005 * schools["ell"] + schools["stype"].map(_LOG_ODDS_BY_TYPE),
    )


if __name__ == "__main__":
    write_whole(Path(sys.argv[2]), csv_bytes(school_population(Path(sys.argv[1]))))
