"""Conditions on Windows and on locked-down machines, each imitated here."""

import errno
import os
from pathlib import Path

import pytest
import stanli

from sae_stan import InputError, RunError, fit_unit
from sae_stan.engines import files, translated
from sae_stan.results.safe_writing import check_destination, whole_folder, write_whole
from tests.support import CORN, short_fit

RECORD = '{"format_version": 1, "files": ["estimates.csv"]}'


def save(out, text):
    with whole_folder(out, overwrite=True) as folder:
        (folder / "run.json").write_text(RECORD)
        (folder / "estimates.csv").write_text(text)


def contents(folder):
    return {path.name: (path / "estimates.csv").read_text() for path in folder.iterdir()}


@pytest.fixture
def refuse(monkeypatch):
    """Make renames fail as they do on Windows, whenever `held(source, target)` is true."""
    monkeypatch.setattr(files, "PAUSES", (0,) * len(files.PAUSES))

    def refuse(held):
        for name in ("rename", "replace"):

            def rename(source, target, real=getattr(os, name)):  # noqa: B008
                if held(Path(source), Path(target)):
                    raise PermissionError(errno.EACCES, "Access is denied")
                real(source, target)

            monkeypatch.setattr(os, name, rename)

    return refuse


def test_a_rename_that_is_refused_for_a_moment_is_tried_again(tmp_path, refuse):
    save(tmp_path / "run", "old")
    refusals = iter([True, True, False, True, True])
    refuse(lambda *_: next(refusals, False))
    save(tmp_path / "run", "new")
    assert contents(tmp_path) == {"run": "new"}


@pytest.mark.parametrize(
    ("held", "left"),
    [
        (lambda source, _: source.name == "run", {"run": "old", "run-new": "new"}),
        (lambda *_: True, {"run": "old", "run-new": "new"}),
        (lambda _, target: target.name == "run", {"run-earlier": "old", "run-new": "new"}),
    ],
    ids=["the old folder", "every folder", "the name"],
)
def test_a_rename_that_stays_refused_loses_neither_result(tmp_path, refuse, held, left):
    save(tmp_path / "run", "old")
    refuse(held)
    with pytest.raises(RunError) as caught:
        save(tmp_path / "run", "new")
    assert contents(tmp_path) == left
    assert all(str(tmp_path / name) in str(caught.value) for name in left)


def test_a_file_that_cannot_be_replaced_is_kept_beside_it(tmp_path, refuse):
    (tmp_path / "direct.csv").write_text("old")
    refuse(lambda _, target: target.name == "direct.csv")
    with pytest.raises(RunError, match=r"kept in .*direct-new\.csv"):
        write_whole(tmp_path / "direct.csv", b"new")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "direct.csv": "old",
        "direct-new.csv": "new",
    }


def test_a_folder_that_cannot_be_cleared_loses_nothing(tmp_path, monkeypatch):
    save(tmp_path / "run", "old")

    def denied(*_, **__):
        raise PermissionError(errno.EACCES, "Access is denied")

    with monkeypatch.context() as patch:
        patch.setattr(os, "unlink", denied)
        patch.setattr(os, "rmdir", denied)
        save(tmp_path / "run", "new")
    assert (tmp_path / "run" / "estimates.csv").read_text() == "new"


def test_an_open_file_is_found_before_sampling(tmp_path, monkeypatch):
    save(tmp_path / "run", "old")
    lock = tmp_path / "run" / "~$results.xlsx"
    lock.touch()
    with pytest.raises(InputError, match=r"results\.xlsx in .* is open in another program"):
        check_destination(tmp_path / "run", overwrite=True)
    lock.unlink()
    real_open = Path.open

    def held_by_excel(path, mode="r", *arguments, **options):
        if path.name == "estimates.csv" and "+" in mode:
            raise PermissionError(errno.EACCES, "Access is denied")
        return real_open(path, mode, *arguments, **options)

    monkeypatch.setattr(Path, "open", held_by_excel)
    with pytest.raises(InputError, match=r"estimates\.csv in .* is open in another program"):
        check_destination(tmp_path / "run", overwrite=True)


def test_a_drive_that_does_not_exist_is_bad_input(tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(InputError, match="no such drive"):
        patch.setattr(Path, "exists", lambda *_, **__: False)
        check_destination(tmp_path / "run", overwrite=False)


def test_a_blocked_translator_changes_no_number(tmp_path, monkeypatch):
    monkeypatch.setattr(translated, "ARCHIVE", tmp_path / "translated.zip")
    free = short_fit(fit_unit, **CORN, model="normal")
    translated.write_archive([free.program], tmp_path / "built.zip")

    def blocked(*_):
        raise RuntimeError("could not run the bundled Stan compiler: blocked by group policy")

    monkeypatch.setattr(stanli._lib, "stanli_has_embedded_stanc", lambda: 0)  # as on Windows
    monkeypatch.setattr(stanli, "_subprocess_mir", blocked)
    with pytest.raises(RunError, match=r"group policy.*built on another machine"):
        short_fit(fit_unit, **CORN, model="normal")
    (tmp_path / "built.zip").rename(translated.ARCHIVE)
    assert short_fit(fit_unit, **CORN, model="normal").estimates.equals(free.estimates)
    monkeypatch.setattr(translated, "version", lambda _: "a later release")
    assert short_fit(fit_unit, **CORN, model="normal").estimates.equals(free.estimates)
