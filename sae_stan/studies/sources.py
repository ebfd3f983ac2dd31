"""Cases 1 to 6 of Cahoy and Sedransk (2025, Section 4), with their one-source and four-source comparisons."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator

from sae_stan.arrays import Floats
from sae_stan.families import area as area_family
from sae_stan.options.declaring import name_list
from sae_stan.studies.printed import printed_table
from sae_stan.studies.study import Replicate, Score, Study, Trial

MODELS = ("normal", "horseshoe", "lasso", "nested-horseshoe", "nested-lasso")
FOUR_SOURCES = "horseshoe, 4 sources"
ONE_SOURCE = ("horseshoe, source 1 only", "horseshoe, source 2 only")
_STANDARD_ERROR_SEED = 2025  # the paper keeps the sampling variances fixed
_USUAL_SD = 0.05
_BOOTSTRAPS = 500
_STAND_IN = (
    "The paper's own standard errors are not public. These are drawn once, from U(0.015, 0.035) for source 1 and "
    "U(0.007, 0.015) for source 2, and resampled for four sources."
)


@dataclass(frozen=True)
class Effect:
    """Normal effects whose SD is `aberrant` with probability `chance`, and `usual` otherwise."""

    chance: float
    aberrant: float
    usual: float = 0.0

    def draw(self, rng: Generator, count: int) -> Floats:
        return rng.normal(0, np.where(rng.random(count) < self.chance, self.aberrant, self.usual))


@dataclass(frozen=True)
class Specification:
    case: int
    row: int
    area: Effect
    sources: tuple[Effect, Effect]

    @property
    def name(self) -> str:
        return f"case {self.case}, row {self.row}"


def specifications() -> list[Specification]:
    listed = []
    for row in printed_table("cahoy_tables_4_2_to_4_5").itertuples():
        area = Effect(row.p_mu, row.tau_mu, _USUAL_SD * (row.case in (2, 3)))
        source = Effect(row.p_theta, row.tau_theta, _USUAL_SD * (row.case in (3, 4)))
        listed.append(Specification(row.case, row.row, area, (source, source)))
    for case, chances, sds in ((5, (0.1, 0.2, 0.4), (0.05, 0.1, 0.2)), (6, (1,), (0.01, 0.02, 0.05, 0.1, 0.2, 0.4))):
        for row, (first, chance, second) in enumerate(itertools.product((0.005, 0.01), chances, sds), 1):
            listed.append(Specification(case, row, Effect(1, _USUAL_SD), (Effect(1, first), Effect(chance, second))))
    return listed


def simulate_sources(
    specification: Specification, rng: Generator, areas: int = 62
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Estimates from four sources, of which the first two are the paper's usual pair; and the truth."""
    fixed = np.random.default_rng(_STANDARD_ERROR_SEED)
    errors = np.array([fixed.uniform(0.015, 0.035, areas), fixed.uniform(0.007, 0.015, areas)])
    errors = np.concatenate([errors, fixed.choice(errors.ravel(), errors.shape)])
    codes = np.arange(1, areas + 1).astype(str)
    truth = 0.25 + specification.area.draw(rng, areas)
    tables = [
        pd.DataFrame(
            {"area": codes, "source": k + 1, "estimate": rng.normal(truth + effect.draw(rng, areas), se), "se": se}
        )
        for k, (effect, se) in enumerate(zip(specification.sources * 2, errors, strict=True))
    ]
    return pd.concat(tables, ignore_index=True), pd.DataFrame({"mean": truth}, index=codes)


def _replicate(
    specification: Specification, models: Sequence[str] | None, full: bool, replicate: Replicate
) -> list[Score]:
    """With no `models`, the paper's comparisons and `robust`. Only cases 1 to 4 need all its models, for Table 4.1."""
    table, truth = simulate_sources(specification, replicate.rng)
    methods = [(model, model, [1, 2]) for model in models or (MODELS if full or specification.case < 5 else MODELS[:2])]
    if models is None:
        methods += [(name, "horseshoe", [k]) for k, name in enumerate(ONE_SOURCE, 1)]
        methods += [(FOUR_SOURCES, "horseshoe", [1, 2, 3, 4])] * (specification.case == 1)
        methods.append(("robust", "robust", [1, 2]))
    given = {"formula": "estimate ~ 1", "area": "area", "source": "source", "se": "se", "prior_scale": 1}
    scores = []
    for method, model, sources in methods:
        trial = Trial(given | {"data": table[table["source"].isin(sources)]}, truth, model)
        scores += replicate.fit(area_family.FAMILY, trial, method)
    return scores


def discrepancy_ratios(replicates: pd.DataFrame) -> Mapping[str, pd.DataFrame]:
    """The paper's measure: the median over data sets, as a ratio to another method's, with a bootstrap error."""
    rng = np.random.default_rng(0)
    rows = []
    for scenario, group in replicates.groupby("scenario", sort=False):
        for measure in ("arb", "asrb", "aad", "mse"):
            wide = group.pivot(index="replicate", columns="method", values=measure).dropna()
            resampled = wide.to_numpy()[rng.integers(len(wide), size=(_BOOTSTRAPS, len(wide)))]
            medians = pd.DataFrame(np.median(resampled, axis=1), columns=wide.columns)
            middle = wide.median()
            for baseline, method in itertools.product(("normal", "horseshoe"), group["method"].unique()):
                if method != baseline and baseline in middle:
                    error = (medians[method] / medians[baseline]).std() if len(wide) > 1 else np.nan
                    name = "asd" if measure == "mse" else measure
                    rows.append((scenario, name, method, baseline, middle[method] / middle[baseline], error))
    return {"ratios": pd.DataFrame(rows, columns=["scenario", "measure", "method", "baseline", "ratio", "ratio_mcse"])}


def design(full: bool, models: str | Sequence[str] | None = None) -> Study:
    chosen = specifications()
    if not full:
        by_case = [list(rows) for _, rows in itertools.groupby(chosen, key=lambda each: each.case)]
        chosen = [rows[thirds * len(rows) // 3] for rows in by_case for thirds in (1, 2)]
    names = None if models is None else [area_family.FAMILY.model(name).name for name in name_list(models)]
    return Study(
        {each.name: partial(_replicate, each, names, full) for each in chosen},
        replicates=10,
        full_replicates=100,
        reduction="two rows of each case, and in cases 5 and 6 no lasso or nested model",
        plan={"models": names, "full": full},
        notices=[_STAND_IN],
        more_tables=discrepancy_ratios,
    )
