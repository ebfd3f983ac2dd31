"""All that the rest of the package knows of a family. Imports nothing heavy, so that `--help` is quick."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeAlias

from sae_stan.errors import InputError, suggestion
from sae_stan.options.declaring import dashed, declared
from sae_stan.options.fitting import Settings
from sae_stan.options.survey import Request

if TYPE_CHECKING:
    from numpy.random import Generator

    from sae_stan.arrays import Floats
    from sae_stan.canvas import Picture
    from sae_stan.results.advice import Advice
    from sae_stan.results.layout import Layout
    from sae_stan.results.posterior import Posterior
    from sae_stan.results.result import Result

StanDraws: TypeAlias = "Mapping[str, Floats]"  # each variable as (draw, ...), the chains one after another


@dataclass(frozen=True)
class Model:
    family: str
    name: str
    summary: str  # one line, for `sae-stan models`
    description: str  # the model in words, for the program's heading and the report
    equations: Sequence[str]  # for the program's heading, since the code below it is reparameterised
    choices: Mapping[str, object]  # the `template`, what that branches on, and whether `moves` follow Stan
    aliases: tuple[str, ...] = ()
    # Choices that the data decide. A variant may also replace `equations`.
    variants: Mapping[str, Mapping[str, object]] = field(default_factory=dict)
    supports: tuple[str, ...] = ()  # of the options that only some of the family's models take
    needs: tuple[tuple[str, ...], ...] = ()  # options, of which one from each group must be given
    plain: str | None = None  # its template in templates/plain/FAMILY, if it has a plain program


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
class PlainInput:
    """What a model's plain program needs of one fit."""

    data: Mapping[str, Any]  # on the user's scale
    names: Mapping[str, Sequence[str]]  # of the elements of its vectors, such as `beta`
    extras: Collection[str] = ()  # the pieces that the fit's options add to the program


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
    # Where `stan_data` holds an approximation: a closer one, to be sampled once if the posterior has `failures`.
    more_exact: Callable[[], Problem] | None = None
    plain: Callable[[], PlainInput] | None = None  # asked only of a model that has a plain program


@dataclass(frozen=True)
class Family:
    """Its mathematics is in the modules `prepare` and `figures` of its package, which are imported only when used."""

    name: str
    help: str  # of its command: one line, and an example
    request: type[Request]
    models: Sequence[Model]  # the usual default first
    # From the request, and whether there are boundaries. None leaves the choice until the data have been seen.
    default_model: Callable[[Any, bool], str | None]

    def prepare(self, survey: Any, model: Model | None, request: Request) -> Problem:
        """Raises every `InputError` that the readers have not."""
        return import_module(f"sae_stan.families.{self.name}.prepare").prepare(survey, model, request)

    def pictures(self, result: Result) -> Mapping[str, Picture | None]:
        return import_module(f"sae_stan.families.{self.name}.figures").pictures(result)

    def model(self, name: str) -> Model:
        for model in self.models:
            if str(name).lower() in (model.name, *model.aliases):
                return model
        names = [model.name for model in self.models]
        raise InputError(
            f"The {self.name} family has no model '{name}'.{suggestion(str(name), names)} "
            f"Choose from {', '.join(names)}."
        )

    def choose_model(self, request: Request, settings: Settings, notices: list[str]) -> Model | None:
        """The model that was named, or that the options call for, once it is known to suit them."""
        has_boundaries = settings.boundaries is not None
        name = settings.model or self.default_model(request, has_boundaries)
        if name is None:
            return None
        model = self.model(name)
        given = {option for option, value in request.options().items() if value is not None}
        for member in fields(request):
            option = declared(member)
            supporters = [each.name for each in self.models if member.name in each.supports]
            if option and member.name in given and supporters and model.name not in supporters:
                lack = f"The model '{model.name}' takes no {dashed(member.name)}. These do: {', '.join(supporters)}."
                if not option.can_go_unused:
                    raise InputError(f"{lack} {option.otherwise}".strip())
                notices.append(f"{dashed(member.name)} is not used. {lack}")
        for choices in model.needs:
            if given.isdisjoint(choices) and not (has_boundaries and "boundaries" in choices):
                others = ", ".join(each.name for each in self.models if choices not in each.needs)
                raise InputError(
                    f"The model '{model.name}' needs {' or '.join(map(dashed, choices))}. These do not: {others}."
                )
        return model

    def split(self, keywords: Mapping[str, Any]) -> tuple[Request, Settings]:
        """The keywords of a `fit_*` function, as the family's own and the shared ones."""
        own = {member.name for member in fields(self.request)}
        request = self.request(**{name: value for name, value in keywords.items() if name in own})
        return request, Settings.from_options({name: value for name, value in keywords.items() if name not in own})
