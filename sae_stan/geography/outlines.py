"""A map's outlines, in whole pixels: all that a result keeps of the boundaries. Drawing them needs no extra library."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass

import numpy as np

from sae_stan.arrays import Integers

OUTLINES_FILE = "outlines.json"


@dataclass(frozen=True)
class Outlines:
    """The origin is at the top left, as in SVG."""

    width: int
    height: int
    paths: Mapping[str, str]  # by area code, the larger areas first, so that none hides a smaller one
    insets: Sequence[Sequence[int]]  # the frame of each far part: left, top, width and height

    def to_bytes(self) -> bytes:
        return json.dumps(asdict(self), ensure_ascii=False).encode()

    @classmethod
    def from_bytes(cls, content: bytes) -> Outlines:
        return cls(**json.loads(content))


def path_of(rings: Sequence[Integers]) -> str:
    """Rings of (x, y) as an SVG path: each one's first point, and then its steps."""
    pieces = []
    for ring in rings:
        steps = " ".join(map(str, np.diff(ring, axis=0).ravel()))
        pieces.append(f"M{ring[0, 0]} {ring[0, 1]}l{steps}z")
    return "".join(pieces).replace(" -", "-")


def rings_of(path: str) -> list[Integers]:
    numbers = (piece.replace("l", " ").replace("-", " -").strip("z").split() for piece in path.split("M")[1:])
    return [np.array(ring, dtype=int).reshape(-1, 2).cumsum(axis=0) for ring in numbers]
