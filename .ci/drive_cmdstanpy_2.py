"""Drive cmdstanpy 2 as far as the installed CmdStan allows. `check-install` runs this, with the example data."""

import inspect
from importlib.metadata import version
from unittest import mock

import cmdstanpy

import sae_stan
from sae_stan.engines import choose_engine, cmdstan, finding_cmdstan
from sae_stan.engines.base import TRIAL_PROGRAM, Sampling
from sae_stan.progress import Progress

assert int(version("cmdstanpy").partition(".")[0]) >= 2, f"pip chose cmdstanpy {version('cmdstanpy')}."

with mock.patch.object(finding_cmdstan, "require_compatible"):
    engine = choose_engine("cmdstan")
try:
    finding_cmdstan.find_cmdstan()
except sae_stan.RunError as error:
    # Too old to sample under cmdstanpy 2. It can still compile, and every call must fit cmdstanpy's signatures.
    assert "cmdstanpy<2" in str(error), error
    engine.executable(TRIAL_PROGRAM, Progress())
    arguments = cmdstan._arguments(Sampling(chains=2, draws=10, warmup=10, seed=1))
    inspect.signature(cmdstanpy.CmdStanModel.sample).bind(None, data="data.json", output_dir=".", **arguments)
    inspect.signature(cmdstanpy.CmdStanModel).bind(exe_file="model")
    inspect.signature(cmdstanpy.write_stan_json).bind("data.json", {})
    assert callable(cmdstanpy.CmdStanMCMC.method_variables) and callable(cmdstanpy.CmdStanMCMC.stan_variables)
    expected = "embedded"
else:
    expected = "cmdstan"

fit = sae_stan.fit_unit("corn.csv", formula="corn_ha ~ 1", area="county", model="normal", seed=1, quiet=True)
assert fit.run["engine"] == expected, fit.run["engine"]
reach = "sampled" if expected == "cmdstan" else "compiled, but cannot sample,"
print(f"cmdstanpy {version('cmdstanpy')} {reach} with CmdStan {engine.installation.version}.")
