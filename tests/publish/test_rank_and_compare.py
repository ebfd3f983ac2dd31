import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sae_stan import InputError, compare, fit_unit, rank
from tests.support import CORN, corn_fit, example, fit_of, run_cli, short_fit


def test_ranks_by_hand():
    # Area 00 beats the constant 01 in a quarter of the draws; 02 ties with 03; 04 has no estimate.
    swings = np.random.default_rng(0).permutation(np.repeat([9.0, 4.0], [1000, 3000]))
    draws = np.column_stack([swings, *np.full((3, 4000), [[5], [1], [1]]), np.full(4000, np.nan)])
    table = rank(fit_of(draws[..., None]), above=4).set_index("area")
    assert list(table.index) == ["01", "00", "02", "03", "04"]
    expected = [[1, 1.25, 1, 2, 1], [2, 1.75, 1, 2, 0.25], *[[3.5, 3.5, 3.5, 3.5, 0]] * 2, [np.nan] * 5]
    np.testing.assert_allclose(table[["rank", "mean_rank", "rank_lower", "rank_upper", "p_above"]], expected)


def test_rank_on_the_command_line(tmp_path):
    corn_fit().save(tmp_path / "run", report=False)
    table = pd.read_csv(io.StringIO(run_cli("rank", tmp_path / "run", "--above", 120, "--csv").stdout)).set_index(
        "area"
    )
    rows = corn_fit().estimates.set_index("area").loc[table.index]
    np.testing.assert_allclose(table["p_above"], stats.norm.sf(120, rows["mean"], rows["sd"]), atol=0.05)
    assert run_cli("rank", tmp_path / "run", "--quantity", "p85").exit_code == run_cli("rank", tmp_path).exit_code == 2


def with_loo(densities, pareto_k, total):
    fit = corn_fit()
    run = {**fit.run, "loo": {**fit.run["loo"], "total": total}, "measures": {"DIC": sum(densities)}}
    return replace(fit, run=run, tables={"loo": pd.DataFrame({"log_density": densities, "pareto_k": pareto_k})})


@pytest.mark.parametrize("total", [4, 400])
def test_comparison_by_hand(total, capsys):
    table = compare(with_loo([-2, -4, -2, -4], [0, 0.8, 0, 0], total), with_loo([-1, -1, -1, -1], 0.1, total))
    assert (list(table["run"]), list(table["high_k"]), list(table["DIC"])) == (["run 2", "run 1"], [0, 1], [-4, -12])
    np.testing.assert_allclose(
        table[["elpd_loo", "se", "elpd_diff", "diff_se"]] / total, [[-1, 0, 0, 0], [-3, 0.5, -2, 0.5]]
    )
    assert "run 1 has a Pareto k above 0.7 for 1 of 4" in capsys.readouterr().err


def test_the_mixture_wins_where_there_are_outliers_whatever_the_order_of_rows(tmp_path):
    given = {"formula": "log(cost) ~ log(farm_area)", "area": "region", "population": example("aagis_regions")}
    for model, farms in (("normal", example("aagis")), ("mixture", example("aagis")[::-1])):
        fit_unit(farms, **given, model=model, engine="embedded", seed=1, quiet=True, out=tmp_path / model, report=False)
    table = pd.read_csv(io.StringIO(run_cli("compare", tmp_path / "normal", tmp_path / "mixture", "--csv").stdout))
    assert list(table["model"]) == ["mixture", "normal"] and table["elpd_diff"][1] < -5


def test_runs_that_do_not_compare_are_refused():
    other = short_fit(fit_unit, **CORN | {"data": example("corn").replace(165.76, 165.77)})
    derived = fit_of(np.random.default_rng(0).normal(size=(4000, 2, 1)))
    for runs, message in (([other], "different data"), ([derived], "aggregated or benchmarked"), ([], "two runs")):
        with pytest.raises(InputError, match=message):
            compare(corn_fit(), *runs)
