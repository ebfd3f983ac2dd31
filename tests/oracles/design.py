"""Effective weights, by plain loops over areas and clusters. A table has the columns area, cluster and w."""

import numpy as np


def kish_weights(table):
    return table.groupby("area")["w"].transform(lambda w: w * w.sum() / (w @ w))


def correlation(table, y):
    table = table.assign(w=kish_weights(table), y=y)
    within = between = k = squares = 0
    for _, area in table.groupby("area"):
        for _, cluster in area.groupby("cluster"):
            mean = np.average(cluster["y"], weights=cluster["w"])
            within += cluster["w"] @ (cluster["y"] - mean) ** 2
            between += cluster["w"].sum() * (mean - np.average(area["y"], weights=area["w"])) ** 2
            k += cluster["w"] @ cluster["w"] / cluster["w"].sum()
            squares += cluster["w"].sum() ** 2 / area["w"].sum()
    within /= table["w"].sum() - k
    between = (between - within * (k - table["area"].nunique())) / (table["w"].sum() - squares)
    return between / (between + within)


def effective_weights(table, rho):
    table = table.assign(w=kish_weights(table))
    size = {
        code: (area.groupby("cluster")["w"].sum() ** 2).sum() / (area["w"] ** 2).sum()
        for code, area in table.groupby("area")
    }
    return table["w"] / (1 + (table["area"].map(size) - 1) * np.clip(rho, 0, 1))
