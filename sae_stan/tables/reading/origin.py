"""What a table remembers of its source, to interpret a column when it is asked for."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import pandas as pd

from sae_stan.tables.names import Names
from sae_stan.tables.numerals import Convention
from sae_stan.tables.reading.value_labels import ValueLabels


@dataclass(frozen=True)
class Origin:
    role: str = "data"
    convention: Convention = field(default_factory=Convention)
    value_labels: Mapping[str, ValueLabels] = field(default_factory=dict)
    names: Names = field(default_factory=Names)
    header_hint: str = ""  # for a name that is not found, when the header may be the wrong row
    declares_factors: bool = True  # a categorical column is the user's choice, not a way to store text
    # For text that was parsed straight to floats: the whole column as it was written.
    spellings: Mapping[str, Callable[[], pd.Series]] = field(default_factory=dict)
    # The columns that were left in the file, each with its last cell. They are empty in the frame, and have a spelling.
    unread: Mapping[str, str | None] = field(default_factory=dict)
    # The codes of --missing by column, with those for every numeric column under None.
    missing: Mapping[str | None, tuple[str, ...]] = field(default_factory=dict)
    unselected: tuple[str, ...] = ()  # the columns of --where that the table lacks
    is_piece: bool = False  # one of the tables that another was split into
