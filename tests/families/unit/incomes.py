"""A small population with clusters and household sizes, and a sample of it, for the tests of poverty maps."""

import numpy as np
import pandas as pd


def population(seed=0, areas=14, clusters=6, households=20):
    """log(y + 5) follows the model with clusters. The covariate has few values, so that rows form cells."""
    rng = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(areas * clusters), households)
    area = cluster // clusters
    x = rng.integers(0, 4, len(area))
    effects = rng.normal(0, 0.15, areas)[area] + rng.normal(0, 0.15, areas * clusters)[cluster]
    error = rng.normal(0, 0.3, len(area))
    columns = {"area": area, "village": cluster % clusters, "x": x, "people": rng.integers(1, 4, len(area))}
    columns |= {"y": np.exp(3 + 0.2 * x + effects + error) - 5, "error": error, "w": rng.uniform(1, 3, len(area))}
    return pd.DataFrame(columns)


CENSUS = population()
SAMPLE = CENSUS.query("area < 13 and village < 3").groupby(["area", "village"]).head(5)
MEANS = {"data": SAMPLE, "census": CENSUS, "formula": "y ~ x", "area": "area"}
POVERTY = MEANS | {"indicators": "mean,headcount,gini,p50", "threshold": 16, "transform": "log-shift"}
