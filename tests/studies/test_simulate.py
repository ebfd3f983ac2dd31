import numpy as np
import pandas as pd
import pytest

import sae_stan
from sae_stan.families import FAMILIES
from sae_stan.studies.families import simulators
from sae_stan.tables.inputs import Inputs
from tests.support import prepared, run_cli

SMALL = {"formula": "y ~ x", "area": "district", "survey_size": [20], "nonprob_size": 150}
RUN = {"replicates": 1, "seed": 1, "jobs": 1, "quiet": True}


@pytest.fixture(scope="module")
def population():
    rng, district = np.random.default_rng(1), np.repeat(np.arange(6), 200)
    x = rng.normal(size=len(district))
    return pd.DataFrame({"district": district, "x": x, "y": rng.normal(10 + x + rng.normal(size=6)[district])})


def test_a_study_on_a_population_resumes_and_grows(population, tmp_path):
    given = SMALL | RUN | {"population": population, "out": tmp_path / "study"}
    first = sae_stan.simulate("sampling", **given)
    summary = first["summary"].query("quantity == 'mean'").set_index(["method", "scenario"])
    # Twenty units an area, with an SD of 1.4, give a standard error of 0.3.
    assert summary.loc[["direct", "survey-only", "shift"], "rmse"].between(0.03, 0.7).all()
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "study" / "summary.csv"), first["summary"], check_dtype=False)
    assert "reduced design: 1 of 200" in (tmp_path / "study" / "notices.txt").read_text()

    grown = sae_stan.simulate("sampling", **given | {"replicates": 2})
    pd.testing.assert_frame_equal(grown["replicates"].query("replicate == 1"), first["replicates"])
    assert (grown["summary"]["replicates"] == 2).all()
    with pytest.raises(sae_stan.InputError, match="overwrite"):
        sae_stan.simulate("sampling", **given | {"nonprob_size": 100})


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"formula": None}, "needs --formula"),
        ({"survey_size": [40, 20]}, "--survey-size"),
        ({"nonprob_size": 5000}, "--nonprob-size"),
        ({"pps": "x"}, "'x'"),
        ({"replicates": 0}, "--replicates"),
    ],
)
def test_a_bad_design_is_refused_before_anything_is_written(population, tmp_path, change, cause):
    with pytest.raises(sae_stan.InputError, match=cause):
        sae_stan.simulate("sampling", population=population, out=tmp_path / "study", **SMALL | RUN | change)
    assert not list(tmp_path.iterdir())


def test_an_option_of_another_study_is_refused():
    result = run_cli("simulate", "errors", "--largest", 10)
    assert (result.exit_code, "--largest" in result.stderr) == (2, True)


def test_a_log_response_is_scored_as_geometric_means(population):
    positive = population.assign(y=np.exp(population["y"] / 4))
    given = SMALL | RUN | {"population": positive, "formula": "log(y) ~ x", "only": "ignorable"}
    summary = sae_stan.simulate("sampling", **given)["summary"].query("quantity == 'geometric_mean'")
    assert len(summary) == 5 and (summary["arb"] < 0.2).all()


def test_the_stress_study_counts_the_fits_that_the_checks_catch():
    summary = sae_stan.simulate("stress", **RUN | {"replicates": 3}, only="skewed areas|noisy variances")["summary"]
    noisy = summary.set_index("scenario").loc["area: noisy variances"]
    assert len(summary) == 3 and noisy["coverage"] < 0.9 < noisy["covered_or_caught"]
    with pytest.raises(sae_stan.InputError, match="unit: skewed errors"):
        sae_stan.simulate("stress", only="nothing like it")


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
def test_every_familys_scenarios_can_be_prepared(family):
    calibration, stress = (simulators(family.name, kind) for kind in ("CALIBRATION", "STRESS"))
    assert calibration and stress
    for simulate in (*calibration.values(), *stress.values()):
        trial = simulate(np.random.default_rng(0))
        layout = prepared(family.name, Inputs(), trial.model, **trial.arguments).layout
        assert set(trial.truth) <= set(layout.names) and set(trial.truth.index.get_level_values(0)) <= set(
            layout.keys.areas
        )
