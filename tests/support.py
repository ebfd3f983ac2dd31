"""What tests of different parts share."""

import contextlib
import functools
import json
import os
import shutil
import signal
import subprocess
import sys
import time
import warnings

import numpy as np
import pandas as pd
import psutil
import pytest
import stanli
from click.testing import CliRunner
from scipy import stats

import sae_stan
from sae_stan.api.fit import as_fit
from sae_stan.cli import cli
from sae_stan.families import FAMILIES
from sae_stan.fitting.pipeline import read_survey
from sae_stan.fitting.programs import functions_block
from sae_stan.options.fitting import Settings
from sae_stan.publish.runs import derive
from sae_stan.resources import DATA
from sae_stan.results.layout import Keys, Layout, Quantity
from sae_stan.results.rhat import measure_mixing
from sae_stan.tables.inputs import Inputs

CORN = {
    "data": DATA / "corn.csv",
    "formula": "corn_ha ~ corn_pixels + soy_pixels",
    "area": "county",
    "population": DATA / "corn_counties.csv",
    "size": "segments",
}
CORN_COMMAND = ["fit", "unit", CORN["data"]] + [
    word for name, value in CORN.items() if name != "data" for word in (f"--{name}", value)
]
MONTE_CARLO_ERRORS = 4.5  # over a thousand comparisons, a right answer strays this far once in 150 runs


def example(name):
    return pd.read_csv(DATA / f"{name}.csv")


def run_cli(*arguments, **keywords):
    """Run the command in this process. The result has `exit_code`, `stdout` and `stderr`."""
    return CliRunner().invoke(cli, [str(argument) for argument in arguments], catch_exceptions=False, **keywords)


def start_cli(*arguments, env=(), preexec_fn=lambda: None, **keywords):
    """Start the command as a process of its own."""

    def as_from_a_terminal():
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # a suite run in the background inherits a deafness to Ctrl-C
        preexec_fn()

    command = [sys.executable, "-m", "sae_stan", *map(str, arguments)]
    environment = os.environ | {name: str(value) for name, value in dict(env).items()}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, env=environment, preexec_fn=as_from_a_terminal, **pipes, **keywords)


def require_program(name):
    """The path of an outside program. Without it a test skips, but fails in CI."""
    if (path := shutil.which(name)) is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not on the PATH")
    return path


def stan_function(name):
    """A function of the Stan library, to call with its arguments by keyword."""
    return stanli.Function(name, stan_code=functions_block(f"{name}(") + "model {}")


def prepared(family, inputs, model, **arguments):
    """The problem that a family makes of these arguments, before any sampling."""
    family = FAMILIES[family]
    request = family.request(**arguments)
    chosen = family.choose_model(request, Settings(model=model), inputs.notices)
    return family.prepare(read_survey(inputs, request, None), chosen, request)


def short_fit(fit_function, *arguments, **options):
    """A fit too short to converge, for tests of anything but the posterior."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sae_stan.ConvergenceWarning)
        defaults = {"engine": "embedded", "seed": 1, "quiet": True, "draws": 50, "warmup": 100, "chains": 2}
        return fit_function(*arguments, **defaults | options)


def assert_matches(summaries, mean, sd=None, reference_error=0.0):
    """Hold rows of `estimates` or `parameters` to a reference, in Monte Carlo errors."""
    assert np.isfinite(summaries["mcse_mean"]).all()  # NumPy takes two gaps as a match
    error = np.hypot(summaries["mcse_mean"].to_numpy(), reference_error)
    np.testing.assert_array_less(np.abs(summaries["mean"].to_numpy() - mean), MONTE_CARLO_ERRORS * error)
    if sd is not None:
        # An SD's relative error is sqrt((kurtosis - 1) / (4 ESS)); this allows a kurtosis of 5.
        least_ess = summaries[["ess_bulk", "ess_tail"]].min(axis=1).to_numpy()
        relative_error = np.hypot(1 / np.sqrt(least_ess), reference_error / np.asarray(sd))
        np.testing.assert_array_less(np.abs(summaries["sd"].to_numpy() / sd - 1), MONTE_CARLO_ERRORS * relative_error)


def assert_covers(estimates, truth, conservative=False):
    """The project's rule: 95% intervals cover at least 90%. This allows two binomial standard errors.

    Unless they are `conservative` by design, they must also miss: right ones miss too seldom once in 1,000 runs.
    """
    covered = (estimates["lower"].to_numpy() <= truth) & (truth <= estimates["upper"].to_numpy())
    assert covered.mean() >= 0.9 - 2 * np.sqrt(0.09 / len(covered)), f"they cover {covered.mean():.1%}"
    chance_of_as_few_misses = stats.binom.cdf(np.count_nonzero(~covered), len(covered), 0.05)
    assert conservative or chance_of_as_few_misses > 0.001, f"they cover {covered.mean():.1%}, so are too wide"


def sample_plain(folder, draws=1000):
    """Run the plain program of a --save-stan folder, with none of the package's code."""
    data = json.loads((folder / "plain.json").read_text())
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "stanli: parts of this model have no compiled path")  # so they are slower
        model = stanli.Model(stan_code=(folder / "plain.stan").read_text(), data=data)
    return model.sample(chains=4, seed=1, warmup=400, samples=draws, delta=0.9, parallel_chains=1, refresh=0)


def assert_same_moments(first, second):
    """Two sets of draws, each (draw, row) from four chains, have the same means and SDs within Monte Carlo error."""

    def mean_and_error(draws):
        ess = measure_mixing(draws.T.reshape(draws.shape[1], 4, -1)).ess_mean
        assert ess.min() > 100, "a wide error would let anything pass"
        return draws.mean(axis=0), draws.std(axis=0) / np.sqrt(ess)

    centre = first.mean(axis=0)
    for moment in (lambda draws: draws, lambda draws: (draws - centre) ** 2):
        (one, one_error), (other, other_error) = mean_and_error(moment(first)), mean_and_error(moment(second))
        np.testing.assert_array_less(np.abs(one - other), MONTE_CARLO_ERRORS * np.hypot(one_error, other_error))


def assert_same_posterior(first, second):
    """Two tables of estimates, in any order, agree within their Monte Carlo errors."""
    first, second = (table.set_index(["area", "quantity"]) for table in (first, second))
    assert set(first.index) == set(second.index)
    second = second.loc[first.index]
    assert_matches(first, second["mean"].to_numpy(), second["sd"].to_numpy(), second["mcse_mean"].to_numpy())


def fit_in_both_engines(fit_function, *arguments, **options):
    """For tests marked `cmdstan`."""
    embedded, cmdstan = (
        fit_function(*arguments, engine=engine, seed=seed, quiet=True, **options)
        for seed, engine in enumerate(("embedded", "cmdstan"))
    )
    assert (embedded.run["engine"], cmdstan.run["engine"]) == ("embedded", "cmdstan")
    return embedded, cmdstan


def assert_engines_agree(fit_function, *arguments, **options):
    embedded, cmdstan = fit_in_both_engines(fit_function, *arguments, **options)
    assert_same_posterior(embedded.estimates, cmdstan.estimates)


def fit_of(draws, quantities=None, areas=None, moments=2, direct=None, direct_se=None, periods=None):
    """A result whose estimates are these draws, (draw, area, quantity), cut into four chains."""
    quantities = quantities or [Quantity("mean")]
    areas = areas or [f"{k:02d}" for k in range(draws.shape[1] // len(periods or [0]))]
    known = [np.full(draws.shape[1:], np.nan) if values is None else values for values in (direct, direct_se)]
    layout = Layout(Keys(areas, periods), quantities, np.arange(draws.shape[1]) + 1, *known, moments)
    step = {"command": "aggregate", "options": {}}
    result = derive(corn_fit(), draws.reshape(4, -1, *draws.shape[1:]), layout, step, Inputs(), {})
    del result.run["derived"]
    result.run["options"]["weight"] = "w"  # so that the direct estimates stand for the population
    return as_fit(result)


def said(fit):
    return " ".join(fit.run["notices"])


def draws_of(fit):
    """The estimates as (draw, area, quantity), by way of the public interface."""
    values = fit.to_arviz().posterior["estimates"].values
    return values.reshape(-1, *values.shape[2:])


@functools.cache
def corn_fit():
    return sae_stan.fit_unit(**CORN, model="normal", engine="embedded", seed=1, quiet=True)


def wait_for(condition, seconds=300):
    """Poll until the condition gives something true, and return it."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with contextlib.suppress(psutil.NoSuchProcess, FileNotFoundError):
            if found := condition():
                return found
        time.sleep(0.05)
    pytest.fail("the awaited state never came")
