"""How a survey was drawn, as the user states it. Light enough for `--help` to import."""

from __future__ import annotations

from dataclasses import dataclass

from sae_stan.errors import InputError

LONELY_RULES = ("adjust", "average", "certainty")
METHODS = ("brr", "fay", "jk1", "jkn", "sdr", "bootstrap")
CENTRES = ("estimate", "replicates")


@dataclass(frozen=True)
class Linearisation:
    """Standard errors from the strata and clusters."""

    strata: str | None
    clusters: tuple[str, ...]  # a column for each stage
    corrections: tuple[str, ...]  # for each stage, the column that counts the population's units
    lonely: str | None

    def __post_init__(self) -> None:
        _require_choice("--lonely", self.lonely, LONELY_RULES)
        for flag, columns in (("--cluster", self.clusters), ("--fpc", self.corrections)):
            if len(columns) > 2:
                raise InputError(f"{flag} takes one column, or two as A,B for two stages, not {len(columns)}.")
        if len(self.corrections) == 2 and not self.clusters:
            raise InputError("Two --fpc columns describe two stages, so --cluster must name the first stage's units.")


@dataclass(frozen=True)
class Replication:
    """Standard errors from replicate weights."""

    prefix: str
    method: str | None
    rho: float | None
    has_multipliers: bool
    centre: str | None

    def __post_init__(self) -> None:
        if self.method is None:
            raise InputError(f"--replicates needs the --method that made the weights: {', '.join(METHODS)}.")
        _require_choice("--method", self.method, METHODS)
        _require_choice("--centre", self.centre, CENTRES)
        for flag, given, method in (
            ("--rho", self.rho is not None, "fay"),
            ("--multipliers", self.has_multipliers, "jkn"),
        ):
            if given and self.method != method:
                raise InputError(f"{flag} belongs to --method {method}, and has no meaning with {self.method}.")
            if not given and self.method == method:
                raise InputError(f"--method {method} needs {flag}. The survey's documentation gives it.")
        if self.rho is not None and not 0 <= self.rho < 1:
            raise InputError(f"--rho must be at least 0 and below 1, such as 0.5, not {self.rho}.")


def require_one_method(linearisation: dict[str, object], replication: dict[str, object]) -> None:
    """Each mapping holds the options of one way to get standard errors, with None for those not given."""
    design_flags = [f"--{name}" for name, value in linearisation.items() if value is not None]
    replicate_flags = [f"--{name}" for name, value in replication.items() if value is not None]
    if design_flags and replicate_flags:
        raise InputError(
            f"Standard errors come either from the design ({', '.join(design_flags)}) or from replicate weights "
            f"({', '.join(replicate_flags)}), which already hold the design. Give the options of one method."
        )
    if replicate_flags and replication["replicates"] is None:
        raise InputError(f"{replicate_flags[0]} describes replicate weights, so it needs --replicates PREFIX.")


def _require_choice(flag: str, value: str | None, allowed: tuple[str, ...]) -> None:
    if value is not None and value not in allowed:
        raise InputError(f"{flag} must be one of {', '.join(allowed)}, not '{value}'.")
