"""The compile cache, with a real CmdStan."""

from dataclasses import replace

import pytest

from sae_stan import RunError, fit_unit, load
from sae_stan.engines import choose_engine
from sae_stan.engines.base import Sampling
from sae_stan.progress import Progress
from tests.support import CORN, CORN_COMMAND, short_fit, start_cli

pytestmark = pytest.mark.cmdstan
PROGRAM = "data { real m; } parameters { real x; } model { x ~ normal(m, 1); }"


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SAE_STAN_CACHE", str(tmp_path / "caché dir"))
    return tmp_path / "caché dir"


def test_two_fits_on_an_empty_cache_compile_once_and_both_succeed(cache, tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    options = ["--model", "normal", "--engine", "cmdstan", "--seed", 1, "--no-report", "--out"]
    runs = [start_cli(*CORN_COMMAND, *options, tmp_path / name, env={"TMPDIR": scratch}) for name in "ab"]
    errors = [run.communicate()[1] for run in runs]
    assert [run.returncode for run in runs] == [0, 0], errors
    assert sum("Compiling" in text for text in errors) == 1
    assert load(tmp_path / "a").estimates.equals(load(tmp_path / "b").estimates)
    assert len([path for path in cache.iterdir() if path.is_dir()]) == 1 and not list(scratch.iterdir())


def test_what_rebuilds_and_what_does_not(cache, capsys):
    engine = choose_engine("cmdstan")

    def run(engine, program=PROGRAM, m=0.0):
        samples = engine.sample(program, {"m": m}, Sampling(1, 200, 100, seed=1), Progress(quiet=False))
        return capsys.readouterr().err, round(samples.variables["x"].mean() / 10)

    assert "Compiling" in run(engine)[0]
    assert run(engine, m=50.0) == ("", 5)
    notice, mean = run(engine, PROGRAM.replace("(m,", "(m + 20,"))
    assert "Compiling" in notice and mean == 2
    assert "Compiling" in run(replace(engine, cpp_options={"STANCFLAGS": "--warn-uninitialized"}))[0]
    assert "Compiling" in run(replace(engine, installation=replace(engine.installation, version="9.0.0")))[0]

    executable = engine.executable(PROGRAM, Progress())
    executable.write_bytes(executable.read_bytes()[:1000])
    notice, mean = run(engine, m=30.0)
    assert "is damaged, and is being rebuilt" in notice and mean == 3


def test_a_broken_compiler_is_an_error_and_auto_falls_back(cache, monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    with pytest.raises(RunError, match=r"could not compile.*no-such-compiler.*--engine embedded"):
        short_fit(fit_unit, **CORN, engine="cmdstan")
    fit = short_fit(fit_unit, **CORN, engine="auto")
    assert fit.run["engine"] == "embedded" and "Using the embedded engine instead" in fit.run["notices"][0]
    assert not [path for path in cache.iterdir() if path.is_dir()]
