"""Flags from the declared fields of a dataclass, and help that lists them under headings."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import MISSING, Field, fields
from typing import Any

import click

from sae_stan.options.declaring import HEADINGS, MANY_FITS, Option, dashed, declared
from sae_stan.options.fitting import SaveOptions, Settings
from sae_stan.options.reading import Reading

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


class Flag(click.Option):
    def __init__(self, *arguments: Any, heading: str, **details: Any) -> None:
        super().__init__(*arguments, **details)
        self.heading = heading


class GroupedCommand(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {heading: [] for heading in (*HEADINGS, "Help")}
        for parameter in self.get_params(ctx):
            record = parameter.get_help_record(ctx)
            if record is not None:
                heading = getattr(parameter, "heading", "Help")
                sections[heading].append(record)
        for heading, records in sections.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records)


def stack(*decorators: Decorator) -> Decorator:
    """One decorator that lists these options in this order."""

    def apply(command: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def flags_of(options: type, only: Iterable[str] | None = None, prefixes: dict[str, str] | None = None) -> Decorator:
    """Each reaches the command as the keyword of its field's name. `prefixes` go before some fields' help."""
    flags = []
    for member in fields(options):
        option = declared(member)
        if option is not None and (only is None or member.name in only):
            flags.append(_flag(member, option, (prefixes or {}).get(member.name, "") + option.help))
    return stack(*flags)


def _flag(member: Field[Any], option: Option, text: str) -> Decorator:
    if member.name == "data":
        return click.argument("data")
    name = dashed(member.name)
    details: dict[str, Any] = {"cls": Flag, "heading": option.heading, "help": text}
    if option.kind is bool and member.default:
        return click.option(dashed(f"no_{member.name}"), member.name, is_flag=True, callback=_negated, **details)
    if option.kind is bool:
        return click.option(name, is_flag=True, **details)
    if member.default is MISSING:
        details["required"] = True
    elif member.default:
        default = ",".join(map(str, member.default)) if isinstance(member.default, tuple) else member.default
        details |= {"default": default, "show_default": True}
    if option.repeatable and member.default is None:
        details["callback"] = _simplest
    kind = click.Choice(option.kind, case_sensitive=False) if isinstance(option.kind, tuple) else option.kind
    return click.option(name, type=kind, metavar=option.metavar, multiple=option.repeatable, **details)


def _negated(_context: click.Context, _flag: click.Parameter, given: bool) -> bool:
    return not given


def _simplest(_context: click.Context, _flag: click.Parameter, values: tuple[str, ...]) -> str | list[str] | None:
    return list(values) if len(values) > 1 else next(iter(values), None)


def many_fits_option(name: str, **details: Any) -> Decorator:
    return click.option(name, cls=Flag, heading=MANY_FITS, **details)


reading_options = flags_of(Reading)
quiet_option = flags_of(Settings, ["quiet"])
save_options = flags_of(Settings, SaveOptions.__annotations__)
worker_options = stack(
    many_fits_option("--jobs", type=int, metavar="N", help="Local processes for many fits. By default one a core."),
    many_fits_option("--scheduler", metavar="ADDRESS", help="Run many fits on this Dask cluster instead."),
)
