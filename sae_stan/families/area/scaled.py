"""The estimates as Stan sees them, with a pilot fit by the method of moments."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sae_stan.arrays import Floats, Integers, Mask, group_sums
from sae_stan.families.area.direct import DirectEstimates
from sae_stan.families.shared.regression import Standardised, standardise

_DEFAULT_PRIOR_SCALE = 10  # in SDs of the direct estimates


@dataclass(frozen=True)
class ScaledEstimates:
    standardised: Standardised
    sampled: Integers  # positions of the areas with data among all areas
    x: Floats  # (sampled area, column)
    y: Floats  # (row,), as are the next four
    variance: Floats
    area: Integers  # position in `sampled`
    depth: Integers  # position among the area's rows
    offset: Integers  # position among the offsets, from 1; 0 for none
    slot: Integers  # (depth, sampled area): the row there, or one past the last

    @property
    def filled(self) -> Mask:
        return self.slot < len(self.y)

    def stacked(self, values: Floats, fill: float) -> Floats:
        """Values (draw, row) as (depth, draw, sampled area)."""
        padded = np.concatenate([values, np.full((len(values), 1), fill)], axis=1)
        return np.stack([padded[:, rows] for rows in self.slot])


def scale_estimates(direct: DirectEstimates) -> ScaledEstimates:
    modelled = direct.transform.forward(direct.estimate)
    design = direct.covariates.matrix[direct.area]
    standardised = standardise(design, direct.covariates.names, modelled, scale=float(modelled.std(ddof=1)))
    sampled, area = np.unique(direct.area, return_inverse=True)
    order = np.argsort(area, kind="stable")
    count = np.bincount(area)
    depth = np.empty_like(area)
    depth[order] = np.arange(len(area)) - (np.cumsum(count) - count)[area[order]]
    slot = np.full((count.max(), len(sampled)), len(area))
    slot[depth, area] = np.arange(len(area))
    return ScaledEstimates(
        standardised=standardised,
        sampled=sampled,
        x=standardised.covariates(direct.covariates.matrix[sampled]),
        y=standardised.response(modelled, design),
        variance=direct.variance * (1 / standardised.scale) ** 2,
        area=area,
        depth=depth,
        offset=direct.source * direct.has_reference,
        slot=slot,
    )


def stan_data(
    scaled: ScaledEstimates, several_sources: bool, local: str | None, prior_scale: float | None
) -> dict[str, Any]:
    depth, areas = scaled.slot.shape
    data: dict[str, Any] = {"M": areas, "P": scaled.x.shape[1], "x": scaled.x}
    data["prior_scale"] = _DEFAULT_PRIOR_SCALE if prior_scale is None else prior_scale / scaled.standardised.scale
    offsets = np.arange(1, scaled.offset.max() + 1)
    design = np.column_stack([scaled.x[scaled.area], scaled.offset[:, None] == offsets])
    fitted = np.linalg.lstsq(design, scaled.y, rcond=None)[0]
    centre, spread = _pilot_variances(scaled, scaled.y - design @ fitted, local)
    if not several_sources:
        rows = scaled.slot[0]
        data |= {"y": scaled.y[rows], "sampling_variance": scaled.variance[rows]}
        return data | {"global_centre": centre[:1], "global_spread": spread[:1]}
    data |= {"N": len(scaled.y), "J": depth, "K": len(offsets), "y": scaled.y, "sampling_variance": scaled.variance}
    data |= {"area": scaled.area + 1, "slot": scaled.slot.ravel() + 1, "source": scaled.offset + 1}
    offset_variance = 2 * (np.median(scaled.variance) + np.exp(centre[1])) / np.bincount(scaled.offset)[1:]
    data |= {"offset_centre": fitted[scaled.x.shape[1] :], "offset_spread": np.sqrt(offset_variance)}
    return data | {"global_centre": centre, "global_spread": spread}


def _pilot_variances(scaled: ScaledEstimates, residuals: Floats, local: str | None) -> tuple[Floats, Floats]:
    """Rough posterior means and SDs of log tau_area^2 and log tau_source^2."""
    count = np.bincount(scaled.area)
    means = group_sums(residuals, scaled.area, len(count)) / count
    noise = float(np.median(scaled.variance))
    shared = count[scaled.area] > 1
    deviations = (residuals - means[scaled.area])[shared] / np.sqrt(1 - 1 / count[scaled.area][shared])

    def excess(values: Floats, known: float, cases: int) -> tuple[float, float]:
        if not len(values):
            return 0.1 * known, 1.5
        # Under the horseshoe the median tells more of tau than the mean does.
        total = float((np.median if local == "horseshoe" else np.mean)(values**2))
        variance = max(total - known, known / np.sqrt(cases))
        return variance, min((1 + known / variance) * np.sqrt((2 if local is None else 6) / cases), 1.5)

    source, source_spread = excess(deviations, noise, len(residuals) - len(count))
    area, area_spread = excess(means, (noise + source) / count.mean(), len(count))
    return np.log([area, source]), np.array([area_spread, source_spread])
