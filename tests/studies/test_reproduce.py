import pandas as pd
import pytest

from sae_stan.progress import Progress
from sae_stan.reproduction import simulations
from sae_stan.reproduction.findings import Findings
from tests.support import example, run_cli


@pytest.mark.parametrize(
    ("model", "ours", "error", "verdict"),
    [
        ("sound", 10.9, 0, "agrees"),
        ("sound", 8.9, 0, "differs"),
        ("sound", 11.5, 0.2, "agrees"),
        ("sound", 11.7, 0.2, "differs"),
        ("sound", float("nan"), 0, "differs"),
        ("stuck", 10, 0, "not converged"),
    ],
)
def test_a_verdict_follows_from_the_gap_and_its_error(model, ours, error, verdict):
    findings = Findings(1, "embedded", Progress(quiet=True), unsound={"stuck"})
    findings.judge("Table 1", model, "item", "mean", 10, ours, within=1, error=error)
    assert findings.rows[0][-1] == verdict


def test_the_corn_tables_come_from_real_fits(tmp_path):
    result = run_cli("reproduce", "corn", "--out", tmp_path / "corn")
    assert result.exit_code == 0
    comparison = pd.read_csv(tmp_path / "corn" / "comparison.csv")
    estimates = comparison[comparison["table"].isin(["Table 1", "Table 2"])]
    assert len(estimates) == 2 * 3 * 12 * 2  # tables, models, counties, and a mean and an SD
    assert set(estimates.query("model != 'normal'")["verdict"]) == {"agrees"}
    # The printed SDs of the normal model are too large; quadrature agrees with ours.
    assert "differs" in set(estimates.query("model == 'normal' and measure == 'sd'")["verdict"])
    assert (tmp_path / "corn" / "figure_1.png").read_bytes().startswith(b"\x89PNG")


def test_a_paper_without_public_data_runs_on_the_users_file_and_claims_no_agreement(tmp_path):
    example("simulated_counties").head(24).to_csv(tmp_path / "mine.csv", index=False)
    result = run_cli("reproduce", "sources", "--data", tmp_path / "mine.csv", "--out", tmp_path / "out")
    assert "the file given" in result.stderr
    assert set(pd.read_csv(tmp_path / "out" / "comparison.csv")["verdict"]) == {"other data"}
    assert {"figure_a_1.png", "figure_a_3.png", "source_values.csv"} <= {
        path.name for path in (tmp_path / "out").iterdir()
    }


def test_table_4_1_counts_the_best_model_of_each_row_and_judges_only_a_whole_case():
    models = ["horseshoe", "lasso", "nested-horseshoe", "nested-lasso"]
    rows = [
        (f"case {case}, row {row}", models[row > 17])
        for case, count in ((1, 2), (3, 20))
        for row in range(1, count + 1)
    ]
    ratios = pd.DataFrame(
        [(scenario, "arb", model, "normal", 1 - 0.5 * (model == best)) for scenario, best in rows for model in models],
        columns=["scenario", "measure", "method", "baseline", "ratio"],
    )
    findings = Findings(1, "embedded", Progress(quiet=True))
    simulations._best_models(findings, ratios)
    counts = findings.tables["cahoy_table_4_1"].set_index(["measure", "case", "model"])
    assert list(counts.loc["arb", 3, "horseshoe"]) == [16, 20, 17, 20]
    assert {(row[2], row[-1]) for row in findings.rows} == {("case 3", "agrees")}


def test_a_study_whose_fits_do_not_converge_says_so():
    findings = Findings(1, "embedded", Progress(quiet=True))
    replicates = pd.DataFrame(
        {"method": ["a", "a", "b", "b"], "converged": [True, False, True, True], "refused": False}
    )
    simulations._note_failed_fits(findings, "errors", replicates)
    findings.judge("Table 1", "a", "item", "mean", 10, 10, within=1)
    assert findings.unsound == {"a"} and findings.rows[0][-1] == "not converged"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(("corn", "--full"), "applies to simulations"), (("integration", "--nonprob", "panel.csv"), "both --data")],
)
def test_options_that_do_not_fit_the_target_are_refused(tmp_path, arguments, cause):
    result = run_cli("reproduce", *arguments, "--out", tmp_path / "out")
    assert (result.exit_code, cause in result.stderr) == (2, True)
    assert not list(tmp_path.iterdir())
