"""The data of the area-level programs, with a pilot fit by the method of moments."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sae_stan.arrays import Floats, group_sums
from sae_stan.families.area.local_scales import Prior
from sae_stan.families.area.scaled import ScaledEstimates

_DEFAULT_PRIOR_SCALE = 10  # in SDs of the direct estimates
_WIDEST = 1.5  # about the SD of a log variance whose prior is all that is known
_MEDIAN_SQUARE = 0.455  # of a standard normal
_USUAL_TAU = 0.15  # beside a floor, as a share of the SD of all that it adds to


@dataclass(frozen=True)
class _Excess:
    """A rough estimate of the variance at one level, beyond what is `known` from the levels below."""

    variance: float
    known: float
    cases: int

    @classmethod
    def of(cls, deviations: Floats, known: float, cases: int, prior: Prior) -> _Excess:
        if not len(deviations):
            return cls(0.1 * known, known, 1)
        # Under the horseshoe the median tells more of tau than the mean does.
        total = float((np.median if prior.local_name == "horseshoe" else np.mean)(deviations**2))
        total /= _MEDIAN_SQUARE if prior.floors else 1
        return cls(max(total - known, known / np.sqrt(cases)), known, cases)

    def log_spread(self, prior: Prior) -> float:
        spread = (1 + self.known / self.variance) * np.sqrt((2 if prior.local_name is None else 6) / self.cases)
        return float(min(spread, _WIDEST))


def stan_data(
    scaled: ScaledEstimates, several_sources: bool, prior: Prior, prior_scale: float | None
) -> dict[str, Any]:
    rows = scaled.in_layers
    data: dict[str, Any] = {"M": len(scaled.sampled), "P": scaled.x.shape[1], "x": scaled.x}
    data |= {"y": scaled.y[rows], "sampling_variance": scaled.variance[rows]}
    data["prior_scale"] = _DEFAULT_PRIOR_SCALE if prior_scale is None else prior_scale / scaled.standardised.scale
    offsets = np.arange(1, scaled.offset.max() + 1)
    design = np.column_stack([scaled.x[scaled.area], scaled.offset[:, None] == offsets])
    fitted = np.linalg.lstsq(design, scaled.y, rcond=None)[0]
    levels = _pilot(scaled, scaled.y - design @ fitted, prior)
    if not several_sources:
        return data | _guides(levels[:1], prior)
    data |= {"N": len(rows), "J": len(scaled.layer_size), "K": len(offsets), "layer_size": scaled.layer_size}
    data["source"] = scaled.offset[rows] + 1
    if prior.nested:
        data["area"] = scaled.area[rows] + 1
    if prior.floors:
        data |= {"G": len(levels) - 1, "level": scaled.group[rows] + 2}
    offset_variance = 2 * (levels[1].known + levels[1].variance) / np.bincount(scaled.offset)[1:]
    data |= {"offset_centre": fitted[scaled.x.shape[1] :], "offset_spread": np.sqrt(offset_variance)}
    return data | _guides(levels, prior)


def _pilot(scaled: ScaledEstimates, residuals: Floats, prior: Prior) -> list[_Excess]:
    """For the areas, and then for each group of sources."""
    count = np.bincount(scaled.area)
    means = group_sums(residuals, scaled.area, len(count)) / count
    noise = float(np.median(scaled.variance))
    shared = count[scaled.area] > 1
    deviations = (residuals - means[scaled.area])[shared] / np.sqrt(1 - 1 / count[scaled.area][shared])
    groups = scaled.group.max() + 1
    sources = [
        _Excess.of(deviations[scaled.group[shared] == k], noise, max((len(residuals) - len(count)) // groups, 1), prior)
        for k in range(groups)
    ]
    below = noise + float(np.mean([source.variance for source in sources]))
    return [_Excess.of(means, below / count.mean(), len(count), prior), *sources]


def _guides(levels: list[_Excess], prior: Prior) -> dict[str, Floats]:
    variance = np.array([level.variance for level in levels])
    spread = np.array([level.log_spread(prior) for level in levels])
    if not prior.floors:
        return {"global_centre": np.log(variance), "global_spread": spread}
    total = variance + [level.known for level in levels]
    return {
        "global_centre": np.log(_USUAL_TAU**2 * total),
        "global_spread": np.minimum(np.sqrt(100 / np.array([level.cases for level in levels])), _WIDEST),
        "floor_centre": np.sqrt(variance),
        "floor_spread": np.sqrt(variance) * spread / 2,
    }
