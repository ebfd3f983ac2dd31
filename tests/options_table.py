"""The manual's table of options by model. `python -m tests.options_table` writes it."""

from dataclasses import fields
from pathlib import Path

from sae_stan.families import FAMILIES
from sae_stan.options.declaring import dashed

PAGE = Path(__file__).parents[1] / "docs" / "populations.md"
MARK = "<!-- Written by `python -m tests.options_table`. -->\n"


def _models_with(family, option):
    if option not in {member.name for member in fields(family.request)}:
        return ""
    return ", ".join(f"`{model.name}`" for model in family.models if option in model.supports) or "all"


def current_page():
    options = dict.fromkeys(member.name for family in FAMILIES.values() for member in fields(family.request)[1:])
    rows = [["option", *(f"`fit {name}`" for name in FAMILIES)], ["---"] * (1 + len(FAMILIES))]
    rows += [[f"`{dashed(name)}`", *(_models_with(each, name) for each in FAMILIES.values())] for name in options]
    table = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    return f"{PAGE.read_text(encoding='utf-8').split(MARK)[0]}{MARK}\n{table}"


if __name__ == "__main__":
    PAGE.write_text(current_page(), encoding="utf-8")
