"""Commands that fit nothing: `models`, `code` and `examples`."""

from __future__ import annotations

import shutil
from pathlib import Path

import click

from sae_stan import resources
from sae_stan.errors import InputError, some
from sae_stan.families import FAMILIES


@click.command()
@click.argument("family", required=False, type=click.Choice(list(FAMILIES)))
def models(family: str | None) -> None:
    """List the models of every family, or of one.

    \b
    Example:
      sae-stan models unit
    """
    for name in [family] if family else FAMILIES:
        click.echo(name)
        for model in FAMILIES[name].models:
            aliases = f" (also: {', '.join(model.aliases)})" if model.aliases else ""
            click.echo(f"  {model.name:21}{model.summary}{aliases}")


@click.command()
@click.argument("family", type=click.Choice(list(FAMILIES)))
@click.option("--model", metavar="NAME", help="By default, the family's default.")
@click.option("--variant", metavar="NAME", help="The form for special data, such as one-source.")
@click.option("--plain", is_flag=True, help="The model as its paper writes it, to read or to change.")
def code(family: str, model: str | None, variant: str | None, plain: bool) -> None:
    """Print a model's Stan program.

    \b
    Example:
      sae-stan code unit --model mixture --plain
    """
    from sae_stan.fitting.programs import render, render_plain

    chosen = FAMILIES[family].model(model) if model else FAMILIES[family].models[0]
    click.echo((render_plain if plain else render)(chosen, variant), nl=False)


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
def examples(folder: Path) -> None:
    """Copy the example data into a folder.

    \b
    Example:
      sae-stan examples data
    """
    files = sorted(path for path in resources.DATA.iterdir() if path.is_file())
    try:
        present = [path for path in files if (folder / path.name).exists()]
        changed = [path.name for path in present if (folder / path.name).read_bytes() != path.read_bytes()]
        if changed:
            raise InputError(f"{folder} holds other files named {some(changed)}. Choose another folder.")
        folder.mkdir(parents=True, exist_ok=True)
        for path in set(files) - set(present):
            shutil.copyfile(path, folder / path.name)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from error
    click.echo("\n".join(str(folder / path.name) for path in files))
