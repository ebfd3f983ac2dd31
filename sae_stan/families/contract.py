"""All that the rest of the package knows of a family. Imports nothing heavy, so that `--help` is quick."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, TypeAlias

from sae_stan.arguments import declared, required
from sae_stan.errors import InputError, suggestion

if TYPE_CHECKING:
    import pandas as pd
    from numpy.random import Generator

    from sae_stan.arrays import Floats
    from sae_stan.canvas import Picture
    from sae_stan.results.advice import Advice
    from sae_stan.results.layout import Layout
    from sae_stan.results.posterior import Posterior
    from sae_stan.results.result import Result
    from sae_stan.tables.inputs import Inputs, Source

StanDraws: TypeAlias = "Mapping[str, Floats]"  # each variable as (draw, ...), the chains one after another


@dataclass(frozen=True, kw_only=True)
class Request:
    """What the user asks of a family. A subclass declares each option, and its flag follows from that."""

    data: Source = required("The main table.", is_table=True)

    def options(self) -> dict[str, Any]:
        return {member.name: getattr(self, member.name) for member in fields(self)}

    def area_column(self) -> str:
        column = getattr(self, "area", None)
        if column is None:
            raise InputError("--label and --boundaries describe areas, so they need --area.")
        return column

    def mentions(self) -> str:
        """A text that holds the name of every column that the options use."""
        return " ".join(str(value) for name, value in self.options().items() if name not in self.tables())

    def tables(self) -> dict[str, Source]:
        """The tables that were given, by role."""
        roles = [member.name for member in fields(self) if getattr(declared(member), "is_table", False)]
        return {role: getattr(self, role) for role in roles if getattr(self, role) is not None}


@dataclass(frozen=True)
class Model:
    family: str
    name: str
    summary: str  # one line, for `sae-stan models`
    description: str  # the model in words, for the program's heading and the report
    equations: Sequence[str]  # for the program's heading, since the code below it is reparameterised
    choices: Mapping[str, object]  # what the template branches on
    aliases: tuple[str, ...] = ()
    # Choices that the data decide. A variant may also replace `equations`.
    variants: Mapping[str, Mapping[str, object]] = field(default_factory=dict)
    template: str | None = None  # where it is not the family's own


@dataclass(frozen=True)
class Tuning:
    """The sampler settings that a model needs, used where the user sets none."""

    draws: int = 1000
    warmup: int = 500
    thin: int = 1
    target_acceptance: float = 0.8
    max_depth: int = 10
    dense_metric: bool = False
    start_radius: float = 2.0  # chains start uniformly within this distance of zero, unconstrained
    # No longer run is made if passing would take more iterations than this, over all the chains.
    most_iterations: int | None = None


@dataclass(frozen=True)
class Problem:
    """What a family hands to the pipeline. It knows no engine."""

    model: Model
    response: str  # what is estimated, in the user's words, for titles and axes
    stan_data: Mapping[str, Any]
    layout: Layout
    predict: Callable[[StanDraws, Generator], Posterior]
    advice: Advice
    variant: str | None = None
    tuning: Tuning = field(default_factory=Tuning)
    start: Callable[[Generator], Mapping[str, Any]] | None = None  # a value for every parameter, for one chain
    # Where `stan_data` holds an approximation: a closer one, to be sampled once if the posterior has `failures`.
    more_exact: Callable[[], Problem] | None = None


@dataclass(frozen=True)
class Trial:
    """One simulated data set, and what a fit of it should find."""

    arguments: Mapping[str, Any]  # the fields of the family's request
    truth: pd.DataFrame  # one column a quantity; indexed by area, or by area and period
    model: str | None = None  # None leaves the choice to the family


@dataclass(frozen=True)
class Trials:
    """A family's part in the studies, as simulators by the name of their scenario. Each must pickle."""

    calibration: Mapping[str, Callable[[Generator], Trial]]  # data from the model itself
    stress: Mapping[str, Callable[[Generator], Trial]]  # data that the default model does not fit


def _as_given(_inputs: Inputs, request: Request) -> Request:
    return request


@dataclass(frozen=True)
class Family:
    """Its functions import the family's mathematics only when they are called."""

    name: str
    help: str  # of its command: one line, and an example
    request: type[Request]
    models: Sequence[Model]  # the usual default first
    # With no model named, the family chooses one once it has seen the data. Raises every `InputError`.
    prepare: Callable[[Inputs, Model | None, Any], Problem]
    pictures: Callable[[Result], Mapping[str, Picture | None]]
    trials: Callable[[], Trials]
    # Under --by: the request with whatever must come from the whole sample settled, once its tables are read.
    for_all_groups: Callable[[Inputs, Any], Request] = _as_given

    def model(self, name: str | None) -> Model | None:
        return None if name is None else find_model(self.models, name)


def find_model(models: Sequence[Model], name: str) -> Model:
    for model in models:
        if str(name).lower() in (model.name, *model.aliases):
            return model
    names = [model.name for model in models]
    raise InputError(
        f"The {models[0].family} family has no model '{name}'.{suggestion(str(name), names)} "
        f"Choose from {', '.join(names)}."
    )
