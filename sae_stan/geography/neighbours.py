"""Which areas are neighbours: from their shapes, or from a table of pairs."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from sae_stan.arrays import Integers, Mask
from sae_stan.errors import InputError, counted, some
from sae_stan.geography.boundaries import Boundaries, Shapes
from sae_stan.options.survey import PublishedOptions
from sae_stan.tables.areas import with_near_matches
from sae_stan.tables.inputs import Inputs
from sae_stan.tables.reading.content import STANDARD_INPUT
from sae_stan.tables.table import Table

# Outlines this close, as a share of a typical area's width, are in contact. Files seldom make borders meet exactly.
_CONTACT = 0.001


@dataclass(frozen=True)
class Neighbours:
    areas: int
    pairs: Integers  # (pair, 2): each pair of positions once, the smaller first

    @classmethod
    def from_links(cls, areas: int, links: Integers) -> Neighbours:
        """Links may repeat, run either way, or join an area to itself."""
        return cls(areas, np.unique(np.sort(links[links[:, 0] != links[:, 1]], axis=1), axis=0))

    @cached_property
    def adjacency(self) -> sparse.csr_matrix:
        one_way = sparse.csr_matrix((np.ones(len(self.pairs)), tuple(self.pairs.T)), (self.areas, self.areas))
        return one_way + one_way.T

    @cached_property
    def component(self) -> Integers:
        """For each area, the number of the group of areas that it is connected with."""
        return csgraph.connected_components(self.adjacency)[1]

    @property
    def is_island(self) -> Mask:
        return np.bincount(self.pairs.ravel(), minlength=self.areas) == 0


def read_neighbours(
    inputs: Inputs, request: PublishedOptions, boundaries: Boundaries | None, codes: Sequence[str]
) -> Neighbours:
    """A list of pairs goes before the boundaries, which then only draw the maps."""
    if request.neighbours is None:
        assert boundaries is not None
        return neighbours_in_contact(boundaries.of(codes))
    return listed_neighbours(inputs.read("neighbours", request.neighbours), codes, _areas_set_aside(inputs, request))


def _areas_set_aside(inputs: Inputs, request: PublishedOptions) -> set[str] | None:
    """The areas that the tables have before `--where`. None if they cannot be read again, as in a group of a batch."""
    if not inputs.where:
        return set()
    sources = {role: source for role, source in request.tables().items() if role != "neighbours"}
    if any(isinstance(source, Table) or str(source) == STANDARD_INPUT for source in sources.values()):
        return None
    unselected = Inputs(inputs.reading)
    return {code for role, source in sources.items() for code in unselected.read(role, source).codes(request.area)}


def neighbours_in_contact(shapes: Shapes) -> Neighbours:
    """Areas that share a border or a corner."""
    import shapely

    typical_width = np.median(np.sqrt(np.bincount(shapes.area, shapely.area(shapes.polygons))))
    touching = shapely.STRtree(shapes.polygons).query(shapes.polygons, "dwithin", _CONTACT * typical_width)
    neighbours = Neighbours.from_links(len(shapes.codes), shapes.area[touching.T])
    if not len(neighbours.pairs):
        raise InputError(
            f"{shapes.source}: no two areas touch, so none has a neighbour. List the pairs with --neighbours, "
            "or choose a model without space."
        )
    return neighbours


def listed_neighbours(table: Table, codes: Sequence[str], elsewhere: Collection[str] | None = ()) -> Neighbours:
    """Pairs of codes, one pair a row. Pairs with an area `elsewhere` are left out; with None, any area may be so."""
    columns = _pair_columns(table)
    if set(columns) <= set(codes):
        raise InputError(f"{table.name}: its first row is a pair of areas. Put the header area,neighbour above it.")
    named = np.column_stack([table.codes(column) for column in columns])
    outside = sorted({code for code in named.ravel() if isinstance(code, str)} - set(codes))
    unknown = [] if elsewhere is None else [code for code in outside if code not in elsewhere]
    if unknown:
        raise InputError(
            f"{table.name} names areas that are in no other table: {with_near_matches(unknown, codes)}. "
            "Make the codes agree, or give each such area a row with an empty estimate."
        )
    if outside:
        table.notify(f"left out the pairs of areas that are not in this fit: {with_near_matches(outside, codes)}.")
    links = pd.Index(codes, dtype=object).get_indexer(named.ravel()).reshape(-1, 2)
    links = links[(links >= 0).all(axis=1)]
    neighbours = Neighbours.from_links(len(codes), links)
    if not len(neighbours.pairs):
        raise InputError(f"{table.name} has no pair of neighbours among the areas. Choose a model without space.")

    to_itself = links[:, 0] == links[:, 1]
    directed = np.unique(links[~to_itself], axis=0)
    mended = [
        f"{counted(int(count), noun)} {remedy}"
        for count, noun, remedy in (
            (2 * len(neighbours.pairs) - len(directed), "one-way pair", "taken both ways"),
            ((~to_itself).sum() - len(directed), "repeated pair", "counted once"),
            (to_itself.sum(), "pair", "of an area with itself left out"),
        )
        if count
    ]
    if mended:
        table.notify(f"{'; '.join(mended)}.")
    return neighbours


def _pair_columns(table: Table) -> list[str]:
    named = [table.find("area"), table.find("neighbour") or table.find("neighbor")]
    if all(named):
        return [str(name) for name in named]
    if len(table.columns) != 2:
        raise InputError(
            f"{table.name} must list one pair of area codes a row: in two columns, or in columns named 'area' and "
            f"'neighbour'. Its columns are {some(table.columns)}."
        )
    return table.columns
