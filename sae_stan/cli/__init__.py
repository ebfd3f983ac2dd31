"""The `sae-stan` command. It holds no statistics, and imports the package's heavy parts only to run."""

from __future__ import annotations

import atexit
import gc
import io
import signal
import sys
import warnings
from types import FrameType
from typing import Any

import click

import sae_stan
from sae_stan.cli.direct import direct
from sae_stan.cli.doctor import doctor
from sae_stan.cli.fit import fit
from sae_stan.cli.information import code, examples, models
from sae_stan.cli.output import Status
from sae_stan.cli.publication import aggregate, benchmark, compare, rank
from sae_stan.cli.studies import reproduce, simulate

_OBJECTS_BETWEEN_COLLECTIONS = 50_000


class _Commands(click.Group):
    """Turns each foreseen failure into one message and its exit status."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", sae_stan.ConvergenceWarning)  # the verdict says it
                return super().invoke(ctx)
        except sae_stan.InputError as error:
            status = Status.BAD_INPUT
            message = f"Error: {error}"
        except sae_stan.RunError as error:
            status = Status.FAILED
            message = f"Error: {error}"
        except BrokenPipeError:
            raise  # click ends quietly when the reader of a pipe has gone
        except OSError as error:
            status = Status.FAILED
            message = f"Error: {error}"
        except MemoryError:
            status = Status.FAILED
            message = "Error: out of memory. Try fewer --draws, or fit a part with --where."
        except KeyboardInterrupt:
            status = Status.FAILED
            message = "Interrupted. Earlier results are as they were."
        click.echo(message, err=True)
        raise click.exceptions.Exit(status)


@click.group(
    cls=_Commands,
    commands=[direct, fit, compare, aggregate, benchmark, rank, simulate, reproduce, models, code, examples, doctor],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(sae_stan.__version__, prog_name="sae-stan")
def cli() -> None:
    """Bayesian small area estimation with Stan.

    Exit status: 0 done; 2 bad input; 3 results given, but the convergence checks failed; 1 anything else.

    \b
    Example:
      sae-stan examples data
      sae-stan fit unit data/corn.csv --formula "corn_ha ~ corn_pixels + soy_pixels" \\
          --area county --population data/corn_counties.csv --size segments
    """


def _stop_as_on_ctrl_c(_number: int, frame: FrameType | None) -> None:
    handler = signal.getsignal(signal.SIGINT)  # the embedded engine installs its own while it samples
    (handler if callable(handler) else signal.default_int_handler)(signal.SIGINT, frame)


def main() -> None:
    signal.signal(signal.SIGTERM, _stop_as_on_ctrl_c)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A file or a pipe gets UTF-8, whatever the code page. A console may lack the letters of an area's name.
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    # The imports make many objects and little garbage, so collecting it often would only slow the start.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    cli(prog_name="sae-stan")
