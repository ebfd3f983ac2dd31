"""The commands that repeat a run, rebuilt from its record."""

from __future__ import annotations

import os
import re
import shlex
from collections.abc import Iterator, Mapping
from typing import Any

from sae_stan.options.declaring import CHAINS, CV_CUTOFFS, LEVEL, dashed
from sae_stan.options.reading import READ_OPTIONS

_USUAL = {"chains": CHAINS, "level": LEVEL, "cv_cutoffs": list(CV_CUTOFFS)}


def repeat_commands(run: Mapping[str, Any]) -> list[list[str]]:
    """The words of each command: the fit, and then each step taken from it."""
    options = {name: value for name, value in run["options"].items() if value != _USUAL.get(name)}
    folder = "run"
    options |= {"model": run["model"], "engine": run["engine"], "seed": run["seed"], "out": folder}
    commands = [["sae-stan", "fit", run["family"], options.pop("data"), *_flags(options)]]
    for step in run.get("derived", []):
        source = folder
        folder = f"{folder}-{step['command']}"
        commands.append(["sae-stan", step["command"], source, *_flags(step["options"] | {"out": folder})])
    return commands


def as_shell(commands: list[list[str]]) -> str:
    return "\n".join(" ".join(map(_quoted, words)) for words in commands)


def _quoted(word: str) -> str:
    """Double quotes, which cmd.exe needs, unless they would let another shell read the word as more than text."""
    if re.fullmatch(r"[\w.,:/=@+-]+", word):
        return word
    if os.name != "nt" and re.search(r'["$`]|!(?!=)|\\\\|\\$', word):
        return shlex.quote(word)
    return '"' + word.replace('"', '""') + '"'


def _flags(options: Mapping[str, Any]) -> Iterator[str]:
    for name, value in options.items():
        flag = dashed(name)
        if isinstance(value, Mapping):
            value = [f"{key}={item}" for key, item in value.items()]
        if value is True:
            yield flag
        elif isinstance(value, list) and name in ("where", *READ_OPTIONS):
            for item in value:
                yield from (flag, str(item))
        elif value is not None and value is not False and value != []:
            yield from (flag, ",".join(map(str, value)) if isinstance(value, list) else str(value))
