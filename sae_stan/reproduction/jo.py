"""Jo, Nandram and Kim (2021): Tables 3.2 to 3.4 and Figures 3.1 to 3.3."""

from __future__ import annotations

import pandas as pd

from sae_stan.families.categorical import FAMILY
from sae_stan.reproduction.findings import Findings, column_by_model, sd_error
from sae_stan.resources import DATA
from sae_stan.studies.printed import printed_table

MODELS = (
    "none",
    "complete",
    "adaptive",
    "restricted",
    "global-local",
    "dp-adaptive",
    "dp-restricted",
    "dp-global-local",
)
_CATEGORIES = ["normal", "osteopenia", "osteoporosis"]
_POPULATION_OVER_SAMPLE = 5


def bmd(findings: Findings) -> None:
    findings.notices.append(
        f"The county populations are not printed. Table 3.2 is matched best by {_POPULATION_OVER_SAMPLE} times "
        "each sample, which is used here."
    )
    data = pd.read_csv(DATA / "bmd.csv")
    data["size"] = _POPULATION_OVER_SAMPLE * data[_CATEGORIES].sum(axis=1)
    fits = {
        model: findings.fit(FAMILY, model, data=data, area="county", counts=_CATEGORIES, size="size")
        for model in MODELS
    }
    for shown in printed_table("jo_table_3_2").itertuples():
        model = MODELS[shown.model - 1]
        item = f"county {shown.county}, {shown.category}"
        ours = fits[model].estimates.set_index(["area", "quantity"]).loc[str(shown.county), shown.category]
        findings.judge(
            "Table 3.2", model, item, "mean", shown.mean, ours["mean"], within=0.012, error=ours["mcse_mean"]
        )
        findings.judge(
            "Table 3.2", model, item, "sd", shown.sd, ours["sd"], within=0.1 * shown.sd + 0.0005, error=sd_error(ours)
        )
    for row in printed_table("jo_tables_3_3_and_3_4").itertuples():
        table, within = (
            ("Table 3.3", {"DIC": 5, "LCPO": 0.5}[row.measure])
            if "[" not in row.measure
            else ("Table 3.4", 0.1 * row.value)
        )
        measure, _, category = row.measure.rstrip("]").partition("[")
        findings.judge(
            table,
            row.model,
            category or "all counties",
            measure,
            row.value,
            fits[row.model].run["measures"][row.measure],
            within=within,
        )
    left_out = {model: fit.tables["loo"]["log_density"].mean() for model, fit in fits.items()}
    findings.tables["leave_one_county_out"] = (
        pd.Series(left_out).rename_axis("model").reset_index(name="mean_log_density")
    )
    for number, column in enumerate(("mean", "sd", "cv"), 1):
        panels = {f"{category}: {column}": column_by_model(fits, column, category) for category in _CATEGORIES}
        findings.plot_by_area(f"figure_3_{number}", panels, "county")
