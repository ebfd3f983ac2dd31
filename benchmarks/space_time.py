"""The models over space and time, as whole commands with the report, and against a plain Stan program."""

from __future__ import annotations

import json
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
import stanli

from benchmarks.measure import SAE_STAN, Cost, cost_of, print_heading, print_row
from sae_stan.families.area.spec import FAMILY
from sae_stan.fitting.pipeline import prepare_problem
from sae_stan.fitting.programs import render_plain
from sae_stan.geography.boundaries import read_boundaries
from sae_stan.geography.neighbours import Neighbours, neighbours_in_contact
from sae_stan.results.rhat import measure_mixing
from sae_stan.studies.scenarios import area_codes
from sae_stan.studies.scenarios.space_time import simulate_estimates
from sae_stan.tables.inputs import Inputs

_CASES = [("spatial", 1), ("space-time", 9)]
_PRECISE = 0.2  # times the simulator's standard errors, for data that say much about each area


def write_case(folder: Path, areas: int, periods: int, noise: float = 1) -> tuple[pd.DataFrame, Neighbours]:
    """Invented areas, each the land nearest to a random point, and estimates drawn from the model."""
    rng = np.random.default_rng(1)
    land = shapely.box(0, 0, 2e6, 1e6)
    cells = shapely.voronoi_polygons(shapely.multipoints(rng.random((areas, 2)) * [2e6, 1e6]))
    shapes = shapely.intersection(shapely.get_parts(cells), land)
    features = [
        {"properties": {"area": code}, "geometry": shape.__geo_interface__}
        for code, shape in zip(area_codes(areas), shapes, strict=True)
    ]
    (folder / "areas.geojson").write_text(json.dumps({"features": features}))
    neighbours = neighbours_in_contact(
        read_boundaries(Inputs(), folder / "areas.geojson", "area").of(area_codes(areas))
    )
    data = simulate_estimates(rng, neighbours, periods)
    data = data.assign(estimate=data["truth"] + noise * (data["estimate"] - data["truth"]), se=noise * data["se"])
    data.assign(name="Invented county " + data["area"]).to_csv(folder / "data.csv", index=False)
    return data, neighbours


def fit_command(folder: Path, periods: int) -> tuple[Cost, float]:
    """What the command costs, and the least bulk ESS of its estimates and parameters."""
    options = "--area area --se se --boundaries areas.geojson --label name --engine embedded --seed 1 --out run"
    over_time = ["--time", "time"] if periods > 1 else []
    cost = cost_of(
        [*SAE_STAN, "fit", "area", "data.csv", "--formula", "estimate ~ x", *options.split(), *over_time], folder
    )
    return cost, json.loads((folder / "run" / "run.json").read_bytes())["diagnostics"]["min_ess_bulk"]


def plain_rate(folder: Path, periods: int) -> float:
    """Effective draws a CPU second, for the sampling alone."""
    given = {"formula": "estimate ~ x", "area": "area", "se": "se", "time": "time" if periods > 1 else None}
    given |= {"data": folder / "data.csv", "boundaries": folder / "areas.geojson"}
    problem = prepare_problem(FAMILY, *FAMILY.split(given)).problem
    model = stanli.Model(stan_code=render_plain(problem.model), data=problem.plain().data)
    iterations = 1000 if periods == 1 else 250  # of warm-up, and again of sampling
    start = time.process_time()
    run = model.sample(chains=4, seed=1, warmup=iterations, samples=iterations, parallel_chains=1, refresh=0)
    seconds = time.process_time() - start
    reported = [name for name in run.names if name.startswith(("area_mean", "beta", "tau", "spatial_share", "rho"))]
    return (
        measure_mixing(np.array([run[name] for name in reported]).reshape(len(reported), 4, -1)).ess_bulk.min()
        / seconds
    )


def run(repeats: int, only: str) -> None:
    """Each case runs once, whatever `repeats` is: the plain program takes minutes."""
    print_heading("254 areas: least bulk ESS a CPU second.", "model", "data", "plain program", "whole command", "ratio")
    for model, periods in _CASES:
        for kind, noise in (("precise", _PRECISE), ("noisy", 1)):
            if only in f"254 {model} {kind}":
                with tempfile.TemporaryDirectory() as folder:
                    write_case(Path(folder), 254, periods, noise)
                    plain = plain_rate(Path(folder), periods)
                    cost, ess = fit_command(Path(folder), periods)
                    print_row(model, kind, plain, ess / cost.cpu, ess / cost.cpu / plain)

    print_heading("3,142 areas.", "model", "periods", "CPU seconds", "peak MB", "report MB", "folder MB")
    for model, periods in _CASES:
        if only in f"3142 {model}":
            with tempfile.TemporaryDirectory() as folder:
                write_case(Path(folder), 3142, periods)
                cost, _ = fit_command(Path(folder), periods)
                sizes = {path.name: path.stat().st_size / 1e6 for path in Path(folder, "run").iterdir()}
                print_row(model, periods, cost.cpu, cost.megabytes, sizes["report.html"], sum(sizes.values()))
