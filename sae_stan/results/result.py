"""A result as data alone: what the report, the publication steps and the result folder work from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sae_stan.arrays import Floats
from sae_stan.results.draws import Draws
from sae_stan.results.layout import Layout, Quantity


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    estimates: pd.DataFrame
    parameters: pd.DataFrame
    tables: Mapping[str, pd.DataFrame]
    run: Mapping[str, Any]
    program: str
    draws: Draws
    attachments: Mapping[str, bytes] = field(default_factory=dict)  # other files of the folder, by name

    @property
    def converged(self) -> bool:
        """Whether every convergence check passed, which means that the model was computed well."""
        return bool(self.run["converged"])

    @property
    def adequate(self) -> bool | None:
        """Whether every model check passed, which means that the model suits the data. None if none was made."""
        return self.run["adequate"]

    @property
    def diagnostics(self) -> Mapping[str, Any]:
        """The worst R-hat and ESS, the sampler's own statistics, and the `failures` in words."""
        return self.run["diagnostics"]

    @cached_property
    def layout(self) -> Layout:
        """The layout that the estimates were made from."""
        quantities = [Quantity(**quantity) for quantity in self.run["quantities"]]
        shape = (len(self.draws.keys), len(quantities))
        moments = np.full(shape, 2)
        moments.flat[self.run["moments"]["no_sd"]] = 1
        moments.flat[self.run["moments"]["no_mean"]] = 0
        n = self.column("n")[:, 0]
        return Layout(self.draws.keys, quantities, n, self.column("direct"), self.column("direct_se"), moments)

    def column(self, name: str) -> Floats:
        """A numeric column of the estimates, as (row, quantity)."""
        return self.in_order()[name].to_numpy(dtype=float, na_value=np.nan).reshape(len(self.draws.keys), -1)

    def in_order(self) -> pd.DataFrame:
        """The estimates in the order of the draws, even if a user has sorted the frame in place."""
        keys = self.draws.keys.table(self.draws.quantities)
        return keys.merge(self.estimates, how="left", on=list(keys))


def layout_record(layout: Layout) -> dict[str, Any]:
    """What run.json keeps of a layout. Moments that do not exist are listed by their line of estimates.csv, from 0."""
    moments = layout.cell_moments.ravel()
    return {
        "quantities": [asdict(quantity) for quantity in layout.quantities],
        "moments": {"no_mean": np.flatnonzero(moments < 1), "no_sd": np.flatnonzero(moments < 2)},
    }
