"""Render the Stan program of each model from the templates and the function library."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import jinja2

from sae_stan import resources
from sae_stan.errors import InputError
from sae_stan.families import FAMILIES, all_models
from sae_stan.families.contract import Model

_SCALES = ("log", "logit", "arcsine", "box-cox")
_HOW_TO_READ = "A parameter with no stated prior has a flat one. An offset or multiplier only helps the sampler."


def render(model: Model, variant: str | None = None) -> str:
    """A self-contained program, holding just the library functions that it calls."""
    choices = _choices(model, variant)
    comment = [f"{_title(model, variant)}.", *textwrap.wrap(model.description, 96), "", *choices.pop("equations"), ""]
    if choices.get("moves"):
        comment += [
            f"The draws then go through sae_stan.families.{model.family}.moves, which repeats these priors.",
            "",
        ]
    return _template("stan", model, choices["template"]).render(comment=comment, **choices)


def render_plain(model: Model, variant: str | None = None, extras: Collection[str] = ()) -> str:
    """The same model as its paper writes it, with no more done for the sampler than it needs."""
    if model.plain is None:
        raise InputError(no_plain_program(model))
    choices = _choices(model, variant)
    comment = [f"{_title(model, variant)}, written plainly.", *choices.pop("equations"), _HOW_TO_READ]
    comment += [
        f"y is on the {scale} scale, and so is every parameter and prior." for scale in _SCALES if scale in extras
    ]
    body = _template("plain", model, model.plain).render(variant=variant, extras=extras, **choices)
    return "".join(f"// {line}\n" for line in comment) + re.sub(r"(?m)^\n", "", body)  # macros leave blank lines


def no_plain_program(model: Model) -> str:
    having = ", ".join(each.name for each in FAMILIES[model.family].models if each.plain)
    return f"The model '{model.name}' has no plain program. In the {model.family} family these have one: {having}."


def _choices(model: Model, variant: str | None) -> dict[str, Any]:
    if variant is not None and variant not in model.variants:
        known = ", ".join(model.variants) or "none"
        raise InputError(f"Model '{model.name}' has no variant '{variant}'. Its variants: {known}.")
    choices: dict[str, Any] = {"equations": model.equations, **model.choices, **model.variants.get(variant or "", {})}
    return choices | {"equations": [f"  {line}" for line in choices["equations"]]}


def _title(model: Model, variant: str | None) -> str:
    return f"sae-stan, {model.family} family, model '{model.name}'" + (f" ({variant})" if variant else "")


def _template(kind: str, model: Model, name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(resources.TEMPLATES / kind),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["with_functions"] = lambda body: functions_block(body) + body
    return environment.get_template(f"{model.family}/{name}.stan.j2")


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


def every_program(plain: bool = False) -> dict[str, str]:
    """Each variant of each model, by file name."""
    programs = {}
    for model in (model for model in all_models() if model.plain or not plain):
        for variant in (None, *model.variants):
            name = "_".join(filter(None, (model.family, model.name, variant))).replace("-", "_")
            programs[f"{name}.stan"] = (render_plain if plain else render)(model, variant)
    return programs


def write_programs(folder: Path, programs: Mapping[str, str]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for stale in folder.glob("*.stan"):
        if stale.name not in programs:
            stale.unlink()
    for name, program in programs.items():
        (folder / name).write_text(program, encoding="utf-8", newline="\n")


if __name__ == "__main__":
    write_programs(resources.STAN / "programs", every_program())
    write_programs(resources.STAN / "plain", every_program(plain=True))
