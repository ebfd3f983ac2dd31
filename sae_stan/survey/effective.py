"""Effective sample sizes: how alike the people of one cluster are, and so how many of them an area really has."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from sae_stan.arrays import Floats
from sae_stan.errors import counted
from sae_stan.survey.design import Design

_FEW_SPARE_CLUSTERS = 10  # beyond one an area
_ROUNDING = 1e-9


def allow_for_clusters(design: Design, responses: Iterable[tuple[Floats, float]]) -> Design:
    """The design whose `effective_weights` suit these responses, each of which comes with its importance.

    One correlation serves every area. An area's own would depend on its outcomes, and bias the estimates.
    """
    if design.cluster is None:
        return design
    found = np.array([(_correlation(design, values), importance) for values, importance in responses])
    found = found[~np.isnan(found[:, 0])]
    correlation = np.average(found[:, 0], weights=found[:, 1]) if len(found) else 0.0
    return replace(design, correlation=float(np.clip(correlation, 0, 1)))


def _correlation(design: Design, values: Floats) -> float:
    """rho = between / (between + within), by a weighted analysis of variance within areas. NaN if it is unknown."""
    assert design.cluster is not None
    weight = design.kish_weights()
    values = values - values[0]  # so that a constant has no variance at all

    def total_in(group: np.ndarray, terms: Floats) -> Floats:
        return np.bincount(group, terms)[group]

    cluster_weight = total_in(design.cluster, weight)
    area_weight = total_in(design.area, weight)
    cluster_mean = total_in(design.cluster, weight * values) / cluster_weight
    area_mean = total_in(design.area, weight * values) / area_weight
    clusters = weight @ (weight / cluster_weight)  # their number, under equal weights
    within_df = weight.sum() - clusters
    between_weight = weight.sum() - weight @ (cluster_weight / area_weight)
    if min(within_df, between_weight) < _ROUNDING * weight.sum():
        return np.nan
    within = weight @ (values - cluster_mean) ** 2 / within_df
    between_df = clusters - np.count_nonzero(design.count)
    between = (weight @ (cluster_mean - area_mean) ** 2 - within * between_df) / between_weight
    return float(between / (between + within)) if between + within > _ROUNDING * values.var() else np.nan


def effective_size_notices(design: Design) -> list[str]:
    if design.cluster is None:
        return []
    notices = [
        f"The correlation within clusters, rho, is {design.correlation:.3f}. With it and the weights, the "
        f"{len(design.area):,} respondents count as {design.effective_weights().sum():,.0f}."
    ]
    clusters = len(design.cluster_area)
    areas = int(np.count_nonzero(design.count))
    if clusters - areas < _FEW_SPARE_CLUSTERS:
        notices.append(
            f"With only {clusters:,} clusters in {counted(areas, 'area')}, rho is poorly known. So are the effective "
            "sample sizes, and intervals that rest on them may be too short."
        )
    return notices


def correlation_details(design: Design) -> dict[str, float]:
    """For run.json."""
    return {} if design.cluster is None else {"rho": design.correlation}
