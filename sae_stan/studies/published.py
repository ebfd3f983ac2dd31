"""Score what a user would publish from a fit: its regions, and its rows that are flagged `publish`."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sae_stan.arrays import Floats
from sae_stan.families.shared.simulated import region_of
from sae_stan.publish.aggregation import aggregate
from sae_stan.results.result import Result
from sae_stan.tables.inputs import Inputs


def published_measures(result: Result, truth: pd.Series) -> dict[str, Floats]:
    """For the quantity that `truth` is named for. Its index is of areas, or of areas and periods."""
    rows = _rows_for(result, truth)
    is_published = (rows["flag"] == "publish").to_numpy()
    return {
        "published": 1.0 * is_published,
        "published_and_covered": is_published * _covered(rows, truth),
        "region_coverage": _regions_covered(result, truth),
    }


def _regions_covered(result: Result, truth: pd.Series) -> Floats:
    """The areas count alike, so a region's true value is the plain mean of theirs."""
    areas = truth.index.unique(level=0)
    regions = pd.DataFrame({"area": areas, "region": region_of(len(areas)).astype(str), "size": 1})
    given = {"area": "area", "region": "region", "size": "size", "quantity": str(truth.name)}
    combined = aggregate(result, Inputs(), regions=regions, exact=False, **given)

    in_regions = truth.rename(dict(zip(areas, regions["region"], strict=True)), level=0)
    regional_truth = in_regions.groupby(level=list(range(truth.index.nlevels))).mean()
    return _covered(_rows_for(combined, regional_truth), regional_truth)


def _rows_for(result: Result, truth: pd.Series) -> pd.DataFrame:
    rows = result.estimates[result.estimates["quantity"] == truth.name]
    return rows.set_index(["area", "time"] if "time" in rows else "area").loc[truth.index]


def _covered(rows: pd.DataFrame, truth: pd.Series) -> Floats:
    return np.asarray((rows["lower"].to_numpy() <= truth) & (truth <= rows["upper"].to_numpy()), dtype=float)
