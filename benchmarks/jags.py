"""The same models in JAGS, through its command line. Each model monitors `estimate` and `scale`."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sae_stan
from benchmarks.fits import Job, Run
from benchmarks.measure import cost_of
from sae_stan.results.rhat import measure_mixing
from sae_stan.survey.design import Design
from sae_stan.survey.domains import area_means

Values = Mapping[str, Any]
_CHAINS = 4
_STICKS = 25


def run_jags(job: Job, iterations: int, seed: int, inputs: Callable[..., tuple[Values, Values]] | None = None) -> Run:
    """A fifth of the iterations are warm-up. `inputs` makes the data and the starting values of the job's keywords."""
    data, start = (inputs or _INPUTS[job.model])(**job.keywords)
    model = Path(__file__).with_name("jags_models") / f"{job.model}.bug"
    script = ["load glm", f'model in "{model}"', 'data in "data.R"', f"compile, nchains({_CHAINS})"]
    script += [f'parameters in "start{chain}.R", chain({chain + 1})' for chain in range(_CHAINS)]
    script += ["initialize", f"adapt {iterations // 10}", f"update {iterations // 10}"]
    script += ["monitor estimate", "monitor scale", f"update {iterations * 4 // 5}", "coda *", "exit"]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "script").write_text("\n".join(script) + "\n")
        (folder / "data.R").write_text(_as_r(data))
        for chain in range(_CHAINS):
            seeded = f'".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- {seed * _CHAINS + chain}\n'
            (folder / f"start{chain}.R").write_text(seeded + _as_r(start))
        cost = cost_of(["jags", "script"], folder)
        names = pd.read_csv(folder / "CODAindex.txt", sep=r"\s+", header=None)[0]
        chains = [np.loadtxt(path, usecols=1).reshape(len(names), -1) for path in folder.glob("CODAchain*.txt")]
    draws = np.stack(chains, axis=1)
    means = draws[names.str.startswith("estimate")].mean(axis=(1, 2))
    if "K" in data:  # R lists a matrix column by column
        means = means.reshape(data["K"], -1).T.ravel()
    return Run(cost.cpu, cost.megabytes, float(measure_mixing(draws).ess_bulk.min()), pd.DataFrame({"mean": means}))


def _as_r(values: Values) -> str:
    lines = []
    for name, value in values.items():
        array = np.asarray(value)
        text = f"c({', '.join(map(repr, array.ravel(order='F').tolist()))})"
        if array.ndim == 2:
            text = f"structure({text}, .Dim = c({array.shape[0]}, {array.shape[1]}))"
        lines.append(f'"{name}" <- {text}\n')
    return "".join(lines)


def _mixture(data: pd.DataFrame, population: pd.DataFrame, **_: Any) -> tuple[Values, Values]:
    centre = data["x"].mean()
    values = {"y": data["y"], "x": data["x"] - centre, "area": data["area"].astype(int)}
    start = {"area_variance": 1, "log_total": np.log(2 * data["y"].var()), "narrow_part": 0.2, "p_narrow": 0.7}
    return values | {"area_x": population["x"] - centre}, start


def _horseshoe(data: pd.DataFrame, **_: Any) -> tuple[Values, Values]:
    values = {"y": data["estimate"], "variance": data["se"] ** 2, "area": pd.factorize(data["county"])[0] + 1}
    return values, {"intercept": data["estimate"].mean(), "scale": [0.02, 0.01]}


def _discount(data: pd.DataFrame, nonprob: pd.DataFrame, **keywords: Any) -> tuple[Values, Values]:
    """JAGS is handed the propensity weights, and is not charged for them."""
    weighted = sae_stan.fit_integrated(data, nonprob=nonprob, engine="embedded", seed=1, quiet=True, **keywords)
    weights = {"": data["weight"], "other_": weighted.tables["weights"]["weight"]}
    centre = data["x"].mean()
    values: dict[str, Any] = {"one": 1}
    for (prefix, weight), sample in zip(weights.items(), (data, nonprob), strict=True):
        area = sample["area"].astype(int).to_numpy()
        columns = {"y": sample["y"], "x": sample["x"] - centre, "area": area}
        columns["weight"] = Design(area - 1, area.max(), np.ones(len(area)), weight.to_numpy()).kish_weights()
        values |= {prefix + name: column for name, column in columns.items()}
    area = values["area"] - 1
    weight = data["weight"].to_numpy()
    values["area_x"] = area_means(Design(area, area.max() + 1, np.ones(len(area)), weight), values["x"].to_numpy())[0]
    return values | {"area_size": np.bincount(area, weight)}, {"precision": 1, "gamma": 0.1}


def _dp_adaptive(data: Path, counts: list[str], **_: Any) -> tuple[Values, Values]:
    table = pd.read_csv(data)[counts].to_numpy()
    values = {"counts": table, "total": table.sum(axis=1), "K": len(counts), "sticks": _STICKS}
    return values, {"log_concentration": 2, "log_dp_concentration": 0}


_INPUTS = {"mixture": _mixture, "horseshoe": _horseshoe, "discount": _discount, "dp-adaptive": _dp_adaptive}
