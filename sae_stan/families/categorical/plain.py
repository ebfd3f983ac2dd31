"""The data of the plain categorical programs."""

from __future__ import annotations

import numpy as np

from sae_stan.families.contract import PlainInput
from sae_stan.limits import STAN_INTEGER
from sae_stan.survey.counts import CountTable


def plain_input(table: CountTable, sticks: int | None) -> PlainInput:
    counts = table.all_counts
    data = {
        "M": len(counts),
        "K": len(table.categories),
        "counts": counts,
        "seen": table.seen,
        "unseen": table.unseen,
        "drawn": np.minimum(np.ceil(table.unseen), STAN_INTEGER).astype(int),
        "has_sizes": int(table.size is not None),
    }
    return PlainInput(data | ({"J": sticks} if sticks else {}), {"mu": table.categories})
