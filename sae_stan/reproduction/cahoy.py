"""Cahoy and Sedransk (2025), Section 3: Figures 3.1 to 3.5 and A.1 to A.3, on stand-in data."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure

from sae_stan import canvas
from sae_stan.families.area import FAMILY
from sae_stan.families.area.sources import SHRINKAGE_PERCENTILES
from sae_stan.reproduction.findings import Findings, column_by_model
from sae_stan.resources import DATA
from sae_stan.studies.sources import MODELS

_BOX = ("whislo", "q1", "med", "q3", "whishi")
_PRINTED_LENGTHS = {"horseshoe": 0.056, "lasso": 0.064}


def sources(findings: Findings) -> None:
    data = findings.data or DATA / "simulated_counties.csv"
    used = "the file given" if findings.data else "a simulated table"
    findings.notices.append(
        f"The paper's Florida table is not public. Its analysis is run on {used}, so no value should match."
    )
    given: dict[str, object] = {
        "data": data,
        "formula": findings.formula or "estimate ~ 1",
        "area": findings.area or "county",
    }
    given |= {"source": "source", "se": "se", "prior_scale": 1}
    fits = {model: findings.fit(FAMILY, model, **given) for model in MODELS}
    rows = fits["horseshoe"].tables["sources"]
    direct = rows.pivot(index="area", columns="source", values="estimate")
    medians = column_by_model(fits, "median")
    means = column_by_model(fits, "mean").fillna(medians).join(direct.add_suffix(" (direct)"))
    lengths = column_by_model(fits, "upper") - column_by_model(fits, "lower")
    for model, printed in _PRINTED_LENGTHS.items():
        findings.set_beside(
            "Section 3.2", model, "all counties", "median interval length", printed, lengths[model].median()
        )

    figure, (panel,) = canvas.panels(1, 3.5)
    position = pd.RangeIndex(1, len(means) + 1)
    handles = [
        panel.vlines(position + shift, fits[model].estimates["lower"], fits[model].estimates["upper"], colour)
        for model, shift, colour in (("horseshoe", -0.17, canvas.BLUE), ("lasso", 0.17, canvas.ORANGE))
    ]
    canvas.title(panel, "95% intervals", "county")
    canvas.legend(figure, handles, ["horseshoe", "lasso"])
    findings.figures["figure_3_1"] = figure
    findings.plot_by_area("figures_3_2_and_3_3", {"posterior means": means}, "county")
    for number, model in ((4, "horseshoe"), (5, "lasso")):
        alone = {
            f"{source} alone": findings.fit(FAMILY, model, f"({source} alone)", where={"source": source}, **given)
            for source in direct
        }
        table = column_by_model({model: fits[model]} | alone, "mean").join(direct.add_suffix(" (direct)"))
        findings.plot_by_area(f"figure_3_{number}", {"one source against all": table}, "county")
    shrinkage = {
        model: fit.tables["sources"].groupby("area", sort=False)["shrinkage"].first() for model, fit in fits.items()
    }
    findings.plot_by_area("figures_a_1_to_a_3", {"mean shrinkage factors": pd.DataFrame(shrinkage)}, "county")
    for number, models in enumerate((("horseshoe", "lasso"), ("nested-horseshoe", "nested-lasso"), ("normal",)), 1):
        findings.figures[f"figure_a_{number}"] = _shrinkage_boxes(
            {model: fits[model].tables["sources"] for model in models}
        )
    own_values = {
        model: fit.tables["sources"][["area", "source", "estimate", "theta", "theta_sd"]] for model, fit in fits.items()
    }
    findings.tables["source_values"] = pd.concat(own_values, names=["model"]).reset_index(level=0)
    findings.tables["posterior_means"] = means.reset_index()
    findings.tables["interval_lengths"] = lengths.reset_index()


def _shrinkage_boxes(tables: Mapping[str, pd.DataFrame]) -> Figure:
    """The posterior of each county's shrinkage factor: its quartiles, with whiskers from 5% to 95%."""
    figure, axes = canvas.panels(len(tables), 2.6, columns=1)
    names = {f"shrinkage_p{level}": name for level, name in zip(SHRINKAGE_PERCENTILES, _BOX, strict=True)}
    for panel, (model, table) in zip(axes, tables.items(), strict=True):
        boxes = table.drop_duplicates("area")[list(names)].rename(columns=names).to_dict("records")
        panel.bxp(boxes, showfliers=False, showcaps=False, manage_ticks=False, widths=0.6)
        panel.set_ylim(0, 1)
        canvas.title(panel, model, "county", "shrinkage factor")
    return figure
