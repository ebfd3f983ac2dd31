"""Summaries of a study, with Monte Carlo errors. Areas share a fit, so the replicate is the unit of error."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sae_stan.studies.study import Score

KEYS = ["scenario", "method", "quantity"]
MEASURES = ["bias", "mse", "aad", "arb", "asrb", "variance", "coverage", "length", "coverage_90", "length_90"]
_PUBLISHED = ["region_coverage", "published", "published_and_covered"]  # see `published_measures`


def replicates_table(scores: Iterable[tuple[str, int, Score]]) -> pd.DataFrame:
    """One row a fit and quantity, with each measure averaged over the areas."""
    rows = [
        {"scenario": scenario, "replicate": replicate, "method": score["method"], "quantity": score["quantity"]}
        | {"converged": score.get("converged", False), "refused": "refused" in score}
        | {"caught": np.nan if score.get("adequate") is None else float(not score["adequate"])}
        | {name: np.mean(np.array(values, dtype=float)) for name, values in score.get("measures", {}).items()}
        for scenario, replicate, score in scores
    ]
    keys = ["scenario", "replicate", "method", "quantity"]
    return pd.DataFrame(rows, columns=[*keys, "converged", "refused", *MEASURES, "caught", *_PUBLISHED])


def summary_table(replicates: pd.DataFrame) -> pd.DataFrame:
    """Fits that failed their checks are counted and kept in: leaving them out would flatter the method."""
    rows = []
    for key, group in replicates.groupby(KEYS, sort=False):
        fitted = group[~group["refused"]]
        row: dict[str, Any] = dict(zip(KEYS, key, strict=True))
        row |= {"replicates": len(fitted), "failed_checks": int((~fitted["converged"]).sum())}
        row["refused"] = len(group) - len(fitted)
        mean = fitted[MEASURES].astype(float).mean()
        error = fitted[MEASURES].astype(float).sem()
        row |= {"rmse": np.sqrt(mean["mse"]), "rmse_mcse": error["mse"] / (2 * np.sqrt(mean["mse"]))}
        for name in MEASURES:
            row |= {name: mean[name], f"{name}_mcse": error[name]}
        ratio = mean["variance"] / mean["mse"]
        row["variance_bias"] = ratio - 1
        row["variance_bias_mcse"] = (fitted["variance"] - ratio * fitted["mse"]).astype(float).sem() / mean["mse"]
        row["caught"] = fitted["caught"].mean()
        # An interval misleads only if it misses the truth, and its fit passed the model checks.
        row["covered_or_caught"] = np.maximum(fitted["coverage"].astype(float), fitted["caught"]).mean()
        rows.append(row | _published_summary(fitted[_PUBLISHED].astype(float)))
    return pd.DataFrame(rows)


def _published_summary(fits: pd.DataFrame) -> dict[str, float]:
    """The coverage of the rows flagged `publish` is a ratio, as fits differ in how many they have."""
    share = fits["published"].mean() or np.nan
    coverage = fits["published_and_covered"].mean() / share
    return {
        "region_coverage": fits["region_coverage"].mean(),
        "region_coverage_mcse": fits["region_coverage"].sem(),
        "published": fits["published"].mean(),
        "published_coverage": coverage,
        "published_coverage_mcse": (fits["published_and_covered"] - coverage * fits["published"]).sem() / share,
    }


def areas_table(scores: Iterable[tuple[str, int, Score]]) -> pd.DataFrame:
    """Each area's measures, averaged over the replicates."""
    collected: dict[tuple[str, ...], list[Mapping[str, Any]]] = {}
    for scenario, _, score in scores:
        if "measures" in score:
            collected.setdefault((scenario, score["method"], score["quantity"]), []).append(score)
    tables = []
    for key, every in collected.items():
        means = {
            name: np.mean([np.array(each["measures"][name], dtype=float) for each in every], axis=0)
            for name in MEASURES
        }
        tables.append(pd.DataFrame(dict(zip(KEYS, key, strict=True)) | {"area": every[0]["areas"]} | means))
    table = pd.concat(tables, ignore_index=True)
    return table.assign(variance_bias=table["variance"] / table["mse"] - 1)
