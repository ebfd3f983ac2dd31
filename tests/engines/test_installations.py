"""Finding, installing and falling back from CmdStan, with imitations of it and of the tools around it."""

import logging
import os
import stat
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import cmdstanpy
import pytest

from sae_stan import RunError, fit_by, fit_unit
from sae_stan.engines import choose_engine, cmdstan_fault, install
from sae_stan.engines.base import TRIAL_PROGRAM, BuildError, Sampling, available_cores
from sae_stan.engines.finding_cmdstan import find_cmdstan
from sae_stan.progress import Progress
from sae_stan.results.safe_writing import write_whole
from tests.support import CORN, example, require_program, short_fit


def script(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(path.stat().st_mode | stat.S_IXUSR)


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("SAE_STAN_CACHE", str(tmp_path / "cache"))
    for name in ("CMDSTAN", "CXX", "MAMBA_EXE", "CONDA_EXE"):
        monkeypatch.delenv(name, raising=False)
    script(tmp_path / "make", "")
    monkeypatch.setenv("MAKE", str(tmp_path / "make"))
    return tmp_path


def imitate_cmdstan(home, version, parts=("bin/stanc", "bin/stansummary", "src/cmdstan/main.o"), folder=None):
    folder = folder or home / ".cmdstan" / f"cmdstan-{version}"
    folder.mkdir(parents=True)
    (folder / "makefile").write_text(f"CMDSTAN_VERSION := {version}\n")
    for name in parts:
        script(folder / name, "")
    return folder


def make_builds(home, program, first=""):
    """A `make` whose last argument becomes a shell script."""
    script(home / "built", program)
    script(home / "make", f'{first}\nfor target; do :; done\ncp "{home}/built" "$target"')


@pytest.mark.parametrize("parts", [(), ("bin/stanc",)])
def test_a_newer_half_built_cmdstan_is_passed_over(home, parts):
    imitate_cmdstan(home, "2.37.0")
    imitate_cmdstan(home, "2.38.0")
    imitate_cmdstan(home, "2.39.0", parts)
    assert find_cmdstan().version == "2.38.0"


def test_a_failed_build_is_not_blamed_on_the_network(home, monkeypatch, capsys):
    def fetch_and_fail(**_):
        imitate_cmdstan(home, "2.39.0", ())
        logging.getLogger("cmdstanpy").warning('Command "make build" failed: g++ not found')
        return False

    monkeypatch.setattr(cmdstanpy, "install_cmdstan", fetch_and_fail)
    monkeypatch.setattr(install, "_from_conda_forge", lambda: pytest.fail("it looked for another copy"))
    with pytest.raises(RunError, match=r"its build failed.*g\+\+ not found"):
        install.install()
    assert "out of reach" not in capsys.readouterr().err


def test_mingw32_make_is_found_without_make(home, monkeypatch):
    imitate_cmdstan(home, "2.39.0")
    monkeypatch.delenv("MAKE")
    monkeypatch.setenv("PATH", str(home / "tools"))
    with pytest.raises(RunError, match="not on the PATH"):
        find_cmdstan()
    script(home / "tools" / "mingw32-make", "")
    assert find_cmdstan().make == "mingw32-make"


@pytest.mark.slow
@pytest.mark.parametrize("cause", ["g++: not found", "libtbb.so.2: cannot open"])
def test_auto_falls_back_from_a_cmdstan_that_cannot_build_or_start(home, cause):
    imitate_cmdstan(home, "2.39.0")
    failing = f'echo "{cause}" >&2; exit 127'
    make_builds(home, failing, first=failing if "g++" in cause else "")
    fit = short_fit(fit_unit, **CORN, model="normal", engine="auto")
    assert fit.run["engine"] == "embedded" and cause in " ".join(fit.run["notices"])

    counts = {"area": "county", "counts": "normal,osteopenia,osteoporosis", "model": "none"}
    groups = fit_by("categorical", example("bmd").assign(year=2020), by="year", jobs=1, seed=1, quiet=True, **counts)
    assert groups.groups["status"].tolist() == ["converged"]

    doctor = subprocess.run([sys.executable, "-m", "sae_stan", "doctor"], capture_output=True, text=True, check=True)
    assert cause in doctor.stdout and "--engine auto    embedded" in doctor.stdout


def test_a_result_saved_during_a_compile_lands_where_it_was_asked_to(home, monkeypatch):
    imitate_cmdstan(home, "2.39.0")
    make_builds(home, "", first=f'touch "{home}/started"; while [ ! -e "{home}/saved" ]; do sleep 0.05; done')
    monkeypatch.chdir(home)
    compiling = threading.Thread(target=choose_engine("cmdstan").executable, args=(TRIAL_PROGRAM, Progress()))
    compiling.start()
    try:
        while compiling.is_alive() and not (home / "started").exists():
            time.sleep(0.02)
        write_whole(Path("direct.csv"), b"new")
    finally:
        (home / "saved").touch()
        compiling.join()
    assert (home / "started").exists() and (home / "direct.csv").read_text() == "new"


def imitate_conda(root, version="2.39.0"):
    (root / "conda-meta").mkdir(parents=True)
    for name in ("make", "x86_64-conda-linux-gnu-c++"):
        script(root / "bin" / name, "")
    return imitate_cmdstan(None, version, folder=root / "bin" / "cmdstan")


def test_a_conda_build_needs_only_cmdstan_set(home, monkeypatch):
    monkeypatch.setenv("CMDSTAN", str(imitate_conda(home / "env")))
    monkeypatch.delenv("MAKE")
    monkeypatch.setenv("PATH", str(home / "no tools"))
    environment = find_cmdstan().environment
    assert environment["CXX"] == str(home / "env" / "bin" / "x86_64-conda-linux-gnu-c++")
    assert str(home / "env" / "bin") in environment["PATH"].split(os.pathsep)
    monkeypatch.setenv("CXX", "clang++")
    assert find_cmdstan().environment["CXX"] == "clang++"


@pytest.fixture
def offline(home, monkeypatch):
    """No GitHub, and no package manager but those that a test puts in the folder that this returns."""
    monkeypatch.setattr(cmdstanpy, "install_cmdstan", lambda **_: False)
    (home / "tools").mkdir()
    for name in ("cp", "mkdir"):
        (home / "tools" / name).symlink_to(require_program(name))
    monkeypatch.setenv("PATH", str(home / "tools"))
    return home / "tools"


@pytest.mark.parametrize("manager", ["micromamba", "mamba", "conda"])
def test_without_github_conda_forges_build_is_installed_once(home, offline, manager):
    imitate_conda(home / "package")
    imitate_cmdstan(home, "2.20.0")
    script(offline / manager, f'echo "$@" >>"{home}/calls"; cp -r "{home}/package" "$4"')
    install.install()
    install.install()
    install.install(conda=True)
    assert find_cmdstan().path == home / ".cmdstan" / "conda-forge" / "bin" / "cmdstan"
    (call,) = (home / "calls").read_text().splitlines()
    assert "--override-channels --channel conda-forge cmdstan" in call


def test_an_install_that_cannot_be_made_says_why_and_leaves_nothing(home, offline, monkeypatch):
    with pytest.raises(RunError, match="needs micromamba, mamba or conda"):
        install.install()
    script(offline / "conda", 'mkdir -p "$4/bin"; echo "the proxy refused" >&2; exit 1')
    with pytest.raises(RunError, match="the proxy refused"):
        install.install()
    assert not (home / ".cmdstan" / "conda-forge").exists()
    monkeypatch.setenv("CMDSTAN", str(home))
    with pytest.raises(RunError, match="Unset it"):
        install.install()


@pytest.mark.slow
def test_auto_remembers_a_failed_compile_until_there_is_reason_to_try_again(home, monkeypatch):
    imitate_cmdstan(home, "2.39.0")
    log = "ld: undefined reference to tbb\ncollect2: error: ld returned 1 exit status"
    make_builds(home, "", first=f'echo >>"{home}/calls"; [ -e "{home}/mended" ] || {{ echo "{log}"; exit 2; }}')

    def compiles_by(engine, program=TRIAL_PROGRAM):
        with pytest.raises(BuildError, match="undefined reference to tbb"):
            choose_engine(engine).executable(program, Progress())
        return len((home / "calls").read_text())

    assert [compiles_by("auto"), compiles_by("auto"), compiles_by("auto", "model {}")] == [1, 1, 1]
    assert compiles_by("cmdstan") == 2
    monkeypatch.setenv("CXX", "another")
    assert compiles_by("auto") == 3
    (home / "mended").touch()
    assert "earlier compile" in cmdstan_fault(Progress())
    assert cmdstan_fault(Progress(), afresh=True) is None
    assert choose_engine("auto").executable("model {}", Progress()).exists()

    (home / "mended").unlink()
    calls = compiles_by("auto", "model { }")
    assert "undefined reference" in cmdstan_fault(Progress(), afresh=True)  # though the trial was in the cache
    assert compiles_by("auto", "model { }") == calls + 1
    for record in (home / "cache").glob("*.failed"):
        os.utime(record, (0, time.time() - 25 * 3600))
    assert compiles_by("auto", "model { }") == calls + 2


def test_a_compiler_that_ran_out_of_memory_is_not_blamed(home):
    imitate_cmdstan(home, "2.39.0")
    make_builds(home, "", first='echo "g++: fatal error: Killed signal terminated program cc1plus"; exit 2')
    with pytest.raises(BuildError, match=r"Killed signal.*3 GB of memory"):
        choose_engine("cmdstan").executable(TRIAL_PROGRAM, Progress())


@pytest.mark.cmdstan
def test_a_program_that_stanc_rejects_is_not_held_against_the_compiler(tmp_path, monkeypatch):
    monkeypatch.setenv("SAE_STAN_CACHE", str(tmp_path))
    with pytest.raises(BuildError, match=r"does not accept the program: .*from_the_future"):
        choose_engine("auto").executable("model { target += from_the_future(1); }", Progress())
    assert choose_engine("auto").failed_build.cause() is None


@pytest.mark.cmdstan
def test_a_comma_in_the_temporary_and_cache_folders_stops_nothing(tmp_path, monkeypatch):
    (folder := tmp_path / "Statistics, Office of").mkdir()
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setenv("SAE_STAN_CACHE", str(folder / "cache"))
    samples = choose_engine("cmdstan").sample(TRIAL_PROGRAM, {}, Sampling(2, 500, 200, seed=1), Progress())
    assert 0.8 < samples.variables["x"].std() < 1.2


def test_the_count_of_cores_respects_a_containers_quota(tmp_path, monkeypatch):
    quota = "/sys/fs/cgroup/cpu.max"
    (tmp_path / "cpu.max").write_text("250000 100000")
    exists, real_open = os.path.exists, open
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)))
    monkeypatch.setattr(os.path, "exists", lambda path: path == quota or exists(path))
    monkeypatch.setattr(
        "builtins.open",
        lambda path, *rest, **named: real_open(tmp_path / "cpu.max" if path == quota else path, *rest, **named),
    )
    assert available_cores() == 3
