"""The papers' simulation studies, and this project's own."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sae_stan.reproduction.findings import Findings
from sae_stan.studies.printed import printed_table
from sae_stan.studies.simulation import simulate
from sae_stan.studies.sources import FOUR_SOURCES, ONE_SOURCE

_STUDIES = ("errors", "sources", "sampling", "calibration")
_MOST_FAILED_FITS = 0.05  # of a method's replicates: among many fits, a stray failure moves no summary
_RATIO_TOLERANCE = 0.15  # the paper's standard errors are not public, and stand-ins shift the ratios
_INTERVAL_RATIOS = {"40% N(0, 25)": 1.4, "10% N(0, 25)": 1.1}  # contaminated over mixture, from the text
_FIGURES = {
    3: ("bias", "mse"),
    4: ("variance", "variance_bias"),
    5: ("90% misses", "95% misses", "90% length ratio", "95% length ratio"),  # lengths over the mixture's
}
_BEST_SHARE_TOLERANCE = 0.25  # of a case's rows: models that nearly tie change places from run to run
_FOUR_SOURCE_RANGE = (0.142, 0.767)


def simulations(findings: Findings) -> None:
    results = {}
    for study in _STUDIES:
        out = None if findings.folder is None else findings.folder.with_name(f"{findings.folder.name}-{study}")
        results[study] = simulate(
            study,
            out=out,
            seed=findings.seed,
            engine=findings.engine,
            quiet=findings.progress.quiet,
            **findings.study_options,
        )
        findings.tables[f"{study}_summary"] = results[study]["summary"]
        _note_failed_fits(findings, study, results[study]["replicates"])
    if not findings.study_options["full"]:
        findings.notices.append("These are reduced designs, with few replicates. --full runs the papers' own.")
    _error_laws(findings, results["errors"]["replicates"], results["errors"]["areas"])
    _source_ratios(findings, results["sources"]["ratios"])
    _best_models(findings, results["sources"]["ratios"])


def _note_failed_fits(findings: Findings, study: str, replicates: pd.DataFrame) -> None:
    failed = (~replicates["converged"][~replicates["refused"]]).groupby(replicates["method"]).mean()
    for method, share in failed[failed > _MOST_FAILED_FITS].items():
        findings.unsound.add(method)
        findings.notices.append(f"In the {study} study, {share:.0%} of the fits of {method} did not converge.")


def _error_laws(findings: Findings, replicates: pd.DataFrame, areas: pd.DataFrame) -> None:
    for law, printed in _INTERVAL_RATIOS.items():
        lengths = replicates[replicates["scenario"] == law].pivot(index="replicate", columns="method", values="length")
        ratio = lengths["contaminated"] / lengths["mixture"]
        error = np.nan_to_num(ratio.sem())
        findings.judge(
            "Goyal, Section 5", "contaminated", law, "interval ratio", printed, ratio.mean(), within=0.05, error=error
        )
    mixture = areas[areas["method"] == "mixture"].set_index(["scenario", "area"])
    mixture = mixture.reindex(pd.MultiIndex.from_frame(areas[["scenario", "area"]]))
    for level, suffix in ((95, ""), (90, "_90")):
        areas[f"{level}% misses"] = 1 - areas[f"coverage{suffix}"]
        areas[f"{level}% length ratio"] = areas[f"length{suffix}"] / mixture[f"length{suffix}"].to_numpy()
    findings.tables["goyal_figure_5"] = areas[["scenario", "method", "area", *_FIGURES[5]]]
    for number, measures in _FIGURES.items():
        panels = {
            f"{law}: {measure}": rows.pivot(index="area", columns="method", values=measure)
            for law, rows in areas.groupby("scenario", sort=False)
            for measure in measures
        }
        findings.plot_by_area(f"goyal_figure_{number}", panels)


def _source_ratios(findings: Findings, ratios: pd.DataFrame) -> None:
    findings.tables["sources_ratios"] = ratios
    arb = ratios[ratios["measure"] == "arb"].fillna({"ratio_mcse": 0})
    against_normal = arb.query("method == 'horseshoe' and baseline == 'normal'").set_index("scenario")
    for row in printed_table("cahoy_tables_4_2_to_4_5").itertuples():
        name = f"case {row.case}, row {row.row}"
        if name in against_normal.index:
            ours, error = against_normal.loc[name, ["ratio", "ratio_mcse"]]
            findings.judge(
                f"Cahoy, Table 4.{row.case + 1}",
                "horseshoe",
                name,
                "ARB ratio",
                row.arb,
                ours,
                within=_RATIO_TOLERANCE,
                error=error,
            )

    # The paper gives these only as ranges over each case's rows, so a row agrees if it falls in the range.
    ranges = printed_table("cahoy_one_source_ranges").set_index(["case", "source"])
    for row in arb[arb["baseline"] == "horseshoe"].itertuples():
        if row.method in ONE_SOURCE:
            key = int(row.scenario.split(",")[0].removeprefix("case ")), ONE_SOURCE.index(row.method) + 1
            table, least, most = ranges.loc[key]
        elif row.method == FOUR_SOURCES:
            table = "Section 5"
            (least, most) = _FOUR_SOURCE_RANGE
        else:
            continue
        middle = (least + most) / 2
        half = (most - least) / 2
        findings.judge(
            f"Cahoy, {table}",
            row.method,
            row.scenario,
            "ARB ratio in range",
            middle,
            row.ratio,
            within=half,
            error=row.ratio_mcse,
        )


def _best_models(findings: Findings, ratios: pd.DataFrame) -> None:
    """Table 4.1: in how many rows of each case a model is the best of the four. Judged only if all rows were run."""
    printed = printed_table("cahoy_table_4_1").set_index(["measure", "case"])
    designed = printed_table("cahoy_tables_4_2_to_4_5")["case"].value_counts()
    rivals = ratios[(ratios["baseline"] == "normal") & ratios["method"].isin(printed.columns)]
    rows = []
    for (measure, case), counts in printed.iterrows():
        own = rivals[(rivals["measure"] == measure) & rivals["scenario"].str.startswith(f"case {case},")]
        best = own.sort_values("ratio").drop_duplicates("scenario")["method"]
        for model, count in counts.items():
            ours = int((best == model).sum())
            rows.append((measure, case, model, count, designed[case], ours, len(best)))
            if len(best) == designed[case]:
                within = _BEST_SHARE_TOLERANCE * len(best)
                findings.judge(
                    "Cahoy, Table 4.1",
                    model,
                    f"case {case}",
                    f"rows best in {measure.upper()}",
                    count,
                    ours,
                    within=within,
                )
    columns = ["measure", "case", "model", "printed", "printed_rows", "ours", "our_rows"]
    findings.tables["cahoy_table_4_1"] = pd.DataFrame(rows, columns=columns)
