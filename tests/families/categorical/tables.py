"""Small tables, and the calls that these tests share."""

import numpy as np
import pandas as pd

import sae_stan
from sae_stan.families.categorical.spec import CategoricalRequest
from sae_stan.resources import DATA
from sae_stan.survey.counts import read_counts
from sae_stan.tables.inputs import Inputs

BMD = {"data": DATA / "bmd.csv", "area": "county", "counts": "normal,osteopenia,osteoporosis"}
FIVE = np.array([[9, 2, 1], [8, 3, 0], [2, 7, 3], [1, 9, 2], [3, 3, 6]])
APART = np.array([[15, 1, 0], [12, 2, 1], [0, 14, 2], [1, 3, 1], [1, 0, 16]])  # has three anchors
SPARSE = np.array([[4, 1, 0], [3, 0, 1], [0, 3, 1], [1, 0, 2]])


def wide(counts, **columns):
    """The arguments for a table with areas a0, a1, ... and categories c0, c1, ..."""
    names = [f"c{k}" for k in range(np.shape(counts)[1])]
    frame = pd.DataFrame(counts, columns=names).assign(area=[f"a{i}" for i in range(len(counts))], **columns)
    return {"data": frame, "area": "area", "counts": names}


def long(counts):
    frame = wide(counts)["data"].melt("area", var_name="class", value_name="people")
    return {"data": frame, "area": "area", "category": "class", "count": "people"}


def persons(counts):
    frame = long(counts)["data"]
    frame = frame.loc[frame.index.repeat(frame.pop("people"))].reset_index(drop=True)
    return {"data": frame, "area": "area", "category": "class"}


def read(arguments, drop_missing=False, **more):
    return read_counts(Inputs(drop_missing=drop_missing), CategoricalRequest(**arguments | more))


def fit(arguments, model, **options):
    return sae_stan.fit_categorical(**arguments, model=model, engine="embedded", seed=1, quiet=True, **options)
