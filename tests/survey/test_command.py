"""`sae-stan direct`: what it refuses, what it writes, and that `fit` takes it as it is."""

import shlex

import numpy as np
import pandas as pd
import pytest

import sae_stan
from sae_stan.resources import DATA
from sae_stan.studies.examples.michigan import simulate_michigan
from tests.support import example, run_cli

SURVEY = DATA / "simulated_michigan_survey.csv"
OPTIONS = shlex.split("--area fips --weight weight --strata region --cluster cluster")
SMALL = pd.DataFrame(
    {
        "area": ["01", "01", "02", "02"],
        "stratum": ["north", "north", "south", "south"],
        "psu": [1, 2, 1, 2],
        "y": [1, 2, 4, 8],
        "w": 10,
        "size": 5,
        "rep1": [20, 0, 20, 0],
        "rep2": [0, 20, 20, 0],
    }
)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"stratum": ["north", None, "south", "south"]}, "--strata stratum --drop-missing", "no value in row 2"),
        ({"psu": [1, 2, None, 2]}, "--cluster psu", "'psu' has no value in row 3"),
        ({"psu": [1, 2, 1, 1]}, "--strata stratum --cluster psu", "only one cluster in stratum south"),
        ({}, "--strata stratum --cluster psu --fpc size,size", "clusters north / 1, north / 2"),
        ({"size": [5, 5, 1, 1]}, "--strata stratum --fpc size", "own count in stratum south (1 against 2)"),
        ({"size": 0.1}, "--fpc size", "sampling fraction will not do"),
        ({"size": [5, 6, 5, 5]}, "--strata stratum --fpc size", "not constant in stratum north"),
        ({"size": [5, 5, 5, None]}, "--fpc size", "no value in row 4"),
        ({"w": [1, 0, 1, 1]}, "", "weight in row 2"),
        ({"y": [1, None, 2, 3]}, "", "--drop-missing"),
        ({"n": 1}, "--time n", "column 'n' of its own"),
        ({}, "--fpc size,size", "--cluster must name"),
        ({}, "--cluster psu,psu,psu", "two stages"),
        ({}, "--replicates wt --method brr", "named 'wt' and a number"),
        ({}, "--replicates rep", "needs the --method"),
        ({}, "--method brr", "needs --replicates"),
        ({}, "--replicates rep --method brr --strata stratum", "options of one method"),
        ({}, "--replicates rep --method fay", "needs --rho"),
        ({}, "--replicates rep --method fay --rho 1", "below 1"),
        ({}, "--replicates rep --method sdr --rho 0.5", "belongs to --method fay"),
        ({}, "--replicates rep --method jkn", "needs --multipliers"),
        ({"rep2": [0, None, 20, 0]}, "--replicates rep --method brr", "'rep2' has no value in row 2"),
        ({"rep1": 1.5, "rep2": 0.5}, "--replicates rep --method brr", "factors and not weights"),
        ({}, "--out survey.csv", "never replaced"),
        ({}, "--out direct.xlsx", "names a CSV file"),
        ({}, "--out nowhere/direct.csv", "Cannot write"),
    ],
)
def test_bad_input_is_refused_by_name(changes, options, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SMALL.assign(**changes).to_csv("survey.csv", index=False)
    result = run_cli(*shlex.split(f"direct survey.csv --response y --area area --weight w {options}"))
    assert result.exit_code == 2 and message in result.stderr, result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["survey.csv"]


@pytest.mark.parametrize(
    ("names", "message"), [(["rep1"], "no multiplier for rep2"), (["rep1", "rep2", "x"], "lacks: x")]
)
def test_multipliers_must_match_the_replicates(names, message):
    listed = pd.DataFrame({"replicate": names, "multiplier": 0.5})
    with pytest.raises(sae_stan.InputError, match=message):
        sae_stan.direct(
            SMALL, response="y", area="area", weight="w", replicates="rep", method="jkn", multipliers=listed
        )


def test_codes_keep_their_columns_and_an_area_with_no_response_stays():
    data = SMALL.assign(y=[1, 2, None, None], w=[10, 10, 0, 0])
    table = sae_stan.direct(data, response="I(y == 2)", area="STRATUM,area", weight="w", drop_missing=True, quiet=True)
    assert list(table) == ["stratum", "area", "estimate", "se", "n", "clusters", "deff", "effective_n"]
    assert table[["area", "n"]].to_numpy().tolist() == [["01", 2], ["02", 0]]
    np.testing.assert_array_equal(table["estimate"], [0.5, np.nan])
    assert table.attrs["next_command"].endswith("--area stratum,area --trials effective_n --drop-missing")


def test_the_printed_command_fits_the_file_and_beats_the_direct_estimates(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for _ in range(2):  # its own earlier table is replaced
        result = run_cli("direct", SURVEY, "--response", "income", *OPTIONS, "--out", "my direct.csv")
        assert result.exit_code == 0
    _, *words = shlex.split(result.stderr.splitlines()[-1])
    assert run_cli(*words, "--engine", "embedded", "--seed", 1, "--out", "run", "--no-report").exit_code == 0
    estimates = sae_stan.load("run").estimates
    truth = example("simulated_michigan_counties").set_index("fips")["true_income"][estimates["area"].astype(int)]
    errors = estimates[["mean", "direct"]].sub(truth.to_numpy(), axis=0).pow(2).mean()
    assert errors["mean"] < errors["direct"]


def test_the_screen_shows_every_area():
    result = run_cli("direct", SURVEY, "--response", "smokes", *OPTIONS)
    assert len(result.stdout.splitlines()) == 1 + example("simulated_michigan_survey")["fips"].nunique()
    assert '--formula "I(estimate * effective_n) ~ 1"' in result.stderr


def test_the_examples_are_what_their_simulator_makes():
    for name, table in simulate_michigan().items():
        shipped = pd.read_csv(DATA / name, dtype={"fips": str})
        pd.testing.assert_frame_equal(shipped, table.reset_index(drop=True), check_dtype=False, atol=2e-4)
