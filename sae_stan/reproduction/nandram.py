"""Nandram and Rao (2024): Tables 1 to 5 and Figures 1 and 2, on stand-in data."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure

from sae_stan import canvas
from sae_stan.errors import InputError
from sae_stan.families.integrated import FAMILY
from sae_stan.reproduction.findings import Findings
from sae_stan.resources import DATA
from sae_stan.results.result import Result
from sae_stan.studies.examples import bmi
from sae_stan.studies.printed import printed_table

_COMPARED = ("discount", "paper-survey-only", "shift")
_MOST_PANELS = 12


def integration(findings: Findings) -> None:
    if (findings.data is None) != (findings.nonprob is None):
        raise InputError("Give both --data and --nonprob, or neither.")
    used = "the files given" if findings.data else "a simulated pair of samples"
    findings.notices.append(
        f"The paper's BMI samples are not public. Its analysis is run on {used}, so no value should match."
    )
    given = {
        "data": findings.data or DATA / "simulated_bmi_survey.csv",
        "nonprob": findings.nonprob or DATA / "simulated_bmi_panel.csv",
        "formula": findings.formula or bmi.FORMULA,
        "area": findings.area or "county",
    }
    printed = printed_table("nandram_table_2").set_index("model")
    fits = {
        model: findings.fit(FAMILY, model, weight="weight", percentiles=[85], hpd=True, **given)
        for model in (*printed.index, "shift")
    }
    measures = pd.DataFrame({model: fit.run["measures"] for model, fit in fits.items()}).T
    for (model, measure), value in printed.stack().items():
        findings.set_beside("Table 2", model, "survey units", measure, value, measures.loc[model, measure])
    parameters = fits["discount"].parameters
    findings.tables["table_1"] = parameters[["parameter", "rhat", "ess_bulk", "ess_tail"]]
    findings.tables["table_2"] = measures.rename_axis("model").reset_index()
    findings.tables["table_3"] = parameters[parameters["parameter"].str.startswith("discount[")]
    estimates = pd.concat({model: fits[model].estimates for model in _COMPARED}, names=["model"]).reset_index(level=0)
    if findings.data is None:
        truth = pd.read_csv(DATA / "simulated_bmi_truth.csv", dtype={"county": str}).set_index("county")
        estimates["truth"] = [truth.loc[row.area, row.quantity] for row in estimates.itertuples()]
    findings.tables["table_4"] = estimates[estimates["quantity"] == "mean"]
    findings.tables["table_5"] = estimates[estimates["quantity"] == "p85"]
    for number, quantity in ((1, "mean"), (2, "p85")):
        findings.figures[f"figure_{number}"] = _densities({model: fits[model] for model in _COMPARED}, quantity)


def _densities(fits: Mapping[str, Result], quantity: str) -> Figure:
    surveyed = fits["discount"].estimates.dropna(subset="mean")["area"].unique()[:_MOST_PANELS]
    figure, axes = canvas.panels(len(surveyed), 1.8, columns=4)
    for panel, area in zip(axes, surveyed, strict=True):
        for draws in (fit.draws for fit in fits.values()):
            values = draws.estimates[:, :, draws.keys.areas.index(area), draws.quantities.index(quantity)]
            panel.hist(values.ravel(), 30, density=True, histtype="step")
        canvas.title(panel, area, quantity)
    canvas.legend(figure, axes[0].patches, fits)
    return canvas.picture(figure, quantity).figure
