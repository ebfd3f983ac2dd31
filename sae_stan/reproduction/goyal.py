"""Goyal, Datta and Mandal (2019): the corn data (Tables 1 to 4, Figure 1) and the farms (Tables 6 and 7, Figure 2)."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sae_stan.families.unit import FAMILY
from sae_stan.reproduction.findings import Findings, parameter_draws, sd_error
from sae_stan.resources import DATA
from sae_stan.results.result import Result
from sae_stan.studies.printed import printed_table

PAPERS_NAME = {"normal": "dg", "contaminated": "cdm", "mixture": "gdm"}
_HARDIN_OUTLIER = 33


def corn(findings: Findings) -> None:
    full = pd.read_csv(DATA / "corn.csv")
    given = {"formula": "corn_ha ~ corn_pixels + soy_pixels", "area": "county", "size": "segments"}
    outliers = {}
    for number, label, data in ((1, "full", full), (2, "reduced", full.drop(index=_HARDIN_OUTLIER - 1))):
        fits = {
            model: findings.fit(
                FAMILY, model, f"({label} data)", data=data, population=DATA / "corn_counties.csv", **given
            )
            for model in PAPERS_NAME
        }
        printed = printed_table(f"goyal_table_{number}").set_index("county")
        for model, fit in fits.items():
            for row in fit.estimates.itertuples():
                mean, sd = printed.loc[row.area, [PAPERS_NAME[model], f"{PAPERS_NAME[model]}_sd"]]
                findings.judge(
                    f"Table {number}", model, row.area, "mean", mean, row.mean, within=1.0, error=row.mcse_mean
                )
                findings.judge(
                    f"Table {number}", model, row.area, "sd", sd, row.sd, within=0.1 * sd, error=sd_error(row)
                )
            _corn_parameters(findings, model, label, fit)
        outliers[f"{label} data"] = _second_component(fits)
    chance = outliers["full data"]["mixture"][_HARDIN_OUTLIER]
    findings.judge("Figure 1", "mixture", f"row {_HARDIN_OUTLIER}", "probability", 0.62, chance, within=0.03)
    findings.plot_by_area("figure_1", outliers, "segment")


def _corn_parameters(findings: Findings, model: str, label: str, fit: Result) -> None:
    """Within 12% for a variance, and otherwise a fifth of the posterior SD, plus the rounding of the print."""
    printed = printed_table("goyal_tables_3_and_4").query("model == @model and data == @label")
    summaries = fit.parameters.set_index("parameter")
    for row in printed.itertuples():
        draws = parameter_draws(fit, row.parameter)
        ours = summaries.loc[row.parameter]
        lower, upper = np.quantile(draws, [0.25, 0.75])
        spread = (upper - lower) / 1.35
        error = 1.25 * spread / np.sqrt(ours["ess_bulk"])  # of a median
        for table, measure, value in (
            ("Table 3", "mean", ours["mean"]),
            ("Table 3", "sd", ours["sd"]),
            ("Table 4", "median", ours["median"]),
            ("Table 4", "iqr", upper - lower),
        ):
            if np.isfinite(value):  # the paper also prints moments that do not exist
                shown = getattr(row, measure)
                within = 0.005 + (0.12 * shown if "variance" in row.parameter else 0.2 * spread)
                findings.judge(
                    table, model, f"{row.parameter}, {label} data", measure, shown, value, within=within, error=error
                )


def _second_component(fits: Mapping[str, Result]) -> pd.DataFrame:
    units = {model: fit.tables["units"] for model, fit in fits.items() if "units" in fit.tables}
    return pd.DataFrame({model: table.set_index("row")["p_secondary"] for model, table in units.items()})


def aagis(findings: Findings) -> None:
    given = {"data": DATA / "aagis.csv", "formula": "log(cost) ~ log(farm_area)", "area": "region"}
    fits = {model: findings.fit(FAMILY, model, population=DATA / "aagis_regions.csv", **given) for model in PAPERS_NAME}
    printed = printed_table("goyal_table_7").astype({"region": str}).set_index("region")
    rows = {model: fit.estimates.set_index("area").loc[printed.index] for model, fit in fits.items()}
    lengths = {model: table["upper"] - table["lower"] for model, table in rows.items()}
    for model, table in rows.items():
        name = PAPERS_NAME[model]
        for row in table.itertuples():
            mean, sd = printed.loc[row.Index, [name, f"{name}_sd"]]
            findings.judge("Table 7", model, row.Index, "mean", mean, row.mean, within=0.04 * mean, error=row.mcse_mean)
            findings.judge("Table 7", model, row.Index, "sd", sd, row.sd, within=0.2 * sd, error=sd_error(row))
            if model != "mixture":
                shown = printed.loc[row.Index, f"ci_ratio_{name}_gdm"]
                ratio = (lengths[model] / lengths["mixture"])[row.Index]
                findings.judge("Table 7", model, row.Index, "interval ratio", shown, ratio, within=0.2 * shown)
        _deviations(findings, model, table, printed["true_geometric_mean"])
    findings.plot_by_area("figure_2", {"second component": _second_component(fits)}, "farm")


def _deviations(findings: Findings, model: str, estimates: pd.DataFrame, truth: pd.Series) -> None:
    printed = printed_table("goyal_table_6").set_index("model").loc[model]
    for measure, unit, power in (("aad", 1, 1), ("asd", 1, 2), ("aard", truth, 1), ("asrd", truth, 2)):
        deviation = (estimates["mean"] - truth).abs() / unit
        error = np.linalg.norm(power * deviation ** (power - 1) * estimates["mcse_mean"] / unit) / len(truth)
        ours = (deviation**power).mean()
        findings.judge(
            "Table 6",
            model,
            "all regions",
            measure,
            printed[measure],
            ours,
            within=0.05 * printed[measure],
            error=error,
        )
