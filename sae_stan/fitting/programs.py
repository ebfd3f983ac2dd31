"""Render the Stan program of each model from the templates and the function library."""

from __future__ import annotations

import re
import sys
import textwrap
from pathlib import Path
from typing import Any

import jinja2

from sae_stan import resources
from sae_stan.errors import InputError
from sae_stan.families import all_models
from sae_stan.families.contract import Model


def render(model: Model, variant: str | None = None) -> str:
    """A self-contained program, holding just the library functions that it calls."""
    if variant is not None and variant not in model.variants:
        known = ", ".join(model.variants) or "none"
        raise InputError(f"Model '{model.name}' has no variant '{variant}'. Its variants: {known}.")
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(resources.TEMPLATES / "stan"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["with_functions"] = lambda body: functions_block(body) + body
    choices: dict[str, Any] = {
        "equations": model.equations,
        **model.choices,
        **(model.variants[variant] if variant else {}),
    }
    heading = f"sae-stan, {model.family} family, model '{model.name}'" + (f" ({variant})" if variant else "")
    equations = [f"  {line}" for line in choices.pop("equations")]
    comment = [f"{heading}.", *textwrap.wrap(model.description, 96), "", *equations, ""]
    if choices.get("moves"):
        comment += [
            f"The draws then go through sae_stan.families.{model.family}.moves, which repeats these priors.",
            "",
        ]
    return environment.get_template(f"{model.family}/{choices['template']}.stan.j2").render(comment=comment, **choices)


def functions_block(code: str) -> str:
    """The `functions` block that `code` needs, each function after those that it calls."""
    library = {path.stem: path for path in (resources.STAN / "functions").rglob("*.stan")}
    needed: dict[str, str] = {}

    def collect(text: str, within: str) -> None:
        for name in re.findall(r"(\w+)\(", re.sub(r"//.*", "", text)):
            if name in library and name != within and name not in needed:
                source = library[name].read_text(encoding="utf-8")
                collect(source, name)
                needed[name] = source

    collect(code, "")
    return "functions {\n" + textwrap.indent("\n".join(needed.values()), "  ") + "}\n" if needed else ""


def every_program() -> dict[str, str]:
    """Each variant of each model, by file name."""
    return {
        "_".join(filter(None, (model.family, model.name, variant))).replace("-", "_") + ".stan": render(model, variant)
        for model in all_models()
        for variant in (None, *model.variants)
    }


def write_programs(folder: Path) -> None:
    programs = every_program()
    folder.mkdir(parents=True, exist_ok=True)
    for stale in folder.glob("*.stan"):
        if stale.name not in programs:
            stale.unlink()
    for name, program in programs.items():
        (folder / name).write_text(program, encoding="utf-8", newline="\n")


if __name__ == "__main__":
    write_programs(Path(sys.argv[1]))
