"""The interface that both engines keep, and the choice between them."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from sae_stan import RunError, fit_categorical
from sae_stan.engines import choose_engine
from sae_stan.engines.base import Sampling
from sae_stan.engines.finding_cmdstan import require_compatible
from sae_stan.families import categorical
from sae_stan.progress import Progress
from tests.support import example, short_fit

# The modes are so far apart that each chain stays in the one that it starts in.
TWO_MODES = """
data { matrix[2, 3] m; }
parameters { real x; }
model { target += log_mix(0.5, normal_lpdf(x | -100, 1), normal_lpdf(x | 100, 1)); }
generated quantities { matrix[2, 3] copy = m; }
"""


@pytest.mark.parametrize("name", ["embedded", pytest.param("cmdstan", marks=pytest.mark.cmdstan)])
def test_draws_keep_their_shape_chain_order_and_digits(name):
    matrix, environment = np.arange(6).reshape(2, 3) + 1 / 3, dict(os.environ)
    sampling = Sampling(chains=12, draws=10, warmup=150, seed=1, thin=3, start_radius=200)
    samples = choose_engine(name).sample(TWO_MODES, {"m": matrix}, sampling, Progress())
    modes = np.sign(samples.variables["x"]).reshape(12, 10)
    assert (modes == modes[:, :1]).all() and len(np.unique(modes)) == 2
    np.testing.assert_allclose(samples.variables["copy"], np.broadcast_to(matrix, (120, 2, 3)), rtol=1e-10)
    gap = samples.statistics["lp"].ravel() + 0.5 * (np.abs(samples.variables["x"]) - 100) ** 2
    assert samples.statistics["lp"].shape == (12, 10) and np.ptp(gap) < 1e-6
    assert dict(os.environ) == environment


@pytest.mark.parametrize("model", [model.name for model in categorical.FAMILY.models])
def test_a_fit_on_another_thread_gives_the_same_numbers(model):
    def estimates():
        counts = ["normal", "osteopenia", "osteoporosis"]
        given = {"area": "county", "counts": counts, "model": model, "chains": 1, "draws": 10, "warmup": 10}
        return short_fit(fit_categorical, example("bmd").head(6), **given).estimates

    with ThreadPoolExecutor(1) as elsewhere:
        assert elsewhere.submit(estimates).result().equals(estimates())


def test_with_no_cmdstan_auto_is_embedded(monkeypatch, tmp_path):
    monkeypatch.setenv("CMDSTAN", str(tmp_path))
    assert choose_engine("auto").name == "embedded"
    with pytest.raises(RunError, match=r"not a built CmdStan.*--engine embedded"):
        choose_engine("cmdstan")


@pytest.mark.cmdstan
def test_with_cmdstan_auto_is_cmdstan():
    assert choose_engine("auto").name == "cmdstan"


def test_mismatched_versions_say_what_to_do():
    require_compatible("2.27.0", "1.3.2")
    require_compatible("2.37.0", "2.0.0")
    with pytest.raises(RunError, match="pip install 'cmdstanpy<2'"):
        require_compatible("2.36.0", "2.0.0")
    with pytest.raises(RunError, match="too old"):
        require_compatible("2.9.0", "1.3.2")
