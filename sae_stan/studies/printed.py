"""Numbers as the papers print them, from data/printed."""

import pandas as pd

from sae_stan import resources


def printed_table(name: str) -> pd.DataFrame:
    return pd.read_csv(resources.DATA / "printed" / f"{name}.csv")
