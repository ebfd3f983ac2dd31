"""What a fit tells its user to try next. Each text suits that fit: it names no option that is already on."""

from __future__ import annotations

from dataclasses import dataclass

from sae_stan.results.ranges import Range


@dataclass(frozen=True)
class Advice:
    total: str  # the model's values lie above or below the data
    more_varied: str  # left-out observations miss their intervals
    less_varied: str  # they lie far closer than predicted
    spread_by_level: str  # their spread changes with the prediction
    spread_by_precision: str  # or with the precision that the model takes them to have
    curve: str
    range: Range | None = None  # that the response keeps to, and the model need not

    @classmethod
    def alike(cls, remedy: str) -> Advice:
        """One remedy for every failed check."""
        return cls(remedy, remedy, remedy, remedy, remedy, remedy)


ADD_A_CURVE = "Add a squared term such as I(x ** 2) to the formula, or an interaction such as x:z."
