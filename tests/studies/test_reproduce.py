import pandas as pd
import pytest

from sae_stan.progress import Progress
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


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(("corn", "--full"), "applies to simulations"), (("integration", "--nonprob", "panel.csv"), "both --data")],
)
def test_options_that_do_not_fit_the_target_are_refused(tmp_path, arguments, cause):
    result = run_cli("reproduce", *arguments, "--out", tmp_path / "out")
    assert (result.exit_code, cause in result.stderr) == (2, True)
    assert not list(tmp_path.iterdir())
