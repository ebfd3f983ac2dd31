"""The indicators' definitions. With `a` each household's share of the weight and Z the poverty line:

mean                      sum a y
headcount, gap, severity  sum a (1 - y / Z)^k over y < Z, for k = 0, 1, 2 (Foster, Greer and Thorbecke, 1984)
gini                      sum sum a a' |y - y'| / (2 mean)
pNN                       the least y whose cumulative share reaches NN%
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sae_stan.arrays import Floats
from sae_stan.families.unit.spec import ADDITIVE, POVERTY_POWER
from sae_stan.results.layout import Quantity

_ROUNDING = 1e-9  # in a cumulative share


def percentile_level(name: str) -> float:
    return int(name[1:]) / 100


@dataclass(frozen=True)
class Indicators:
    names: tuple[str, ...]
    line: float | None = None  # Z

    def each_household(self, name: str, income: Floats) -> Floats:
        """The values of which an additive indicator is the mean."""
        if name == "mean":
            return income
        assert self.line is not None
        if name == "headcount":
            return (income < self.line).astype(float)
        return np.maximum(1 - income / self.line, 0) ** POVERTY_POWER[name]

    def of(self, income: Floats, weight: Floats) -> Floats:
        """(replicate, indicator), from incomes as (replicate, household)."""
        share = weight / weight.sum()
        values = {name: self.each_household(name, income) @ share for name in self.names if name in ADDITIVE}
        by_rank = [name for name in self.names if name not in ADDITIVE]
        if by_rank:
            ordered, shares = _in_order(income, share)
            cumulative = np.cumsum(shares, axis=1)
        for name in by_rank:
            if name == "gini":
                with np.errstate(divide="ignore", invalid="ignore"):
                    values[name] = (ordered * (shares * (2 * cumulative - shares - 1))).sum(axis=1) / (income @ share)
            else:
                rank = (cumulative < percentile_level(name) - _ROUNDING).sum(axis=1)
                values[name] = ordered[np.arange(len(ordered)), rank]
        return np.column_stack([values[name] for name in self.names])

    def quantities(self, lowest: float, gini_covers: bool) -> list[Quantity]:
        """`lowest` is the least income that can be predicted. Losses take a gap or a Gini past 1."""
        zero = 0.0 if lowest >= 0 else None
        quantities = []
        for name in self.names:
            if name == "mean":
                quantities.append(Quantity(name, lower=zero))
            elif name in POVERTY_POWER:
                most = float(self.each_household(name, np.array([min(lowest, 0.0)]))[0])
                quantities.append(Quantity(name, "rate", 0.0, most))
            elif name == "gini":
                one = 1.0 if lowest >= 0 else None
                flag = "publish" if gini_covers else "caution"
                quantities.append(Quantity(name, "Gini coefficient", zero, one, "never", best_flag=flag))
            else:
                quantities.append(Quantity(name, "percentile", zero, combines="never"))
        return quantities


def _in_order(income: Floats, share: Floats) -> tuple[Floats, Floats]:
    if np.ptp(share) == 0:  # a plain sort is several times quicker
        return np.sort(income, axis=1), share[None]
    order = np.argsort(income, axis=1)
    return np.take_along_axis(income, order, axis=1), share[order]
