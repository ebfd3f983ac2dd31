"""Parse R's serialised objects with `rdata`, which runs none of them, refusing any vector past the limits."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from rdata.parser import DEFAULT_ALTREP_MAP, RObjectType

# The public functions offer no place to look at a vector's length before it is built. Hence the narrow pin.
from rdata.parser._parser import RObjectInfo
from rdata.parser._xdr import ParserXDR

from sae_stan.tables.reading.instructions import Instructions


class BoundedParser(ParserXDR):
    def __init__(self, content: bytes, instructions: Instructions) -> None:
        heading = re.match(rb"(RDX[23]\n)?X\n", content)
        assert heading is not None
        constructors = {
            **DEFAULT_ALTREP_MAP,
            b"compact_intseq": self._sequence,
            b"compact_realseq": self._sequence,
            b"deferred_string": DEFAULT_ALTREP_MAP[b"wrap_real"],  # numbers that R has yet to turn into text
        }
        super().__init__(memoryview(content)[heading.end() :], expand_altrep=True, altrep_constructor_dict=constructors)
        self._request = instructions
        self._file_size = len(content)
        self._expanded_size = 0

    def _length(self) -> int:
        length = self.parse_int()
        self._request.check_size(rows=length % 2**32)  # R writes -1 before a length past 2^31
        return length

    def _parse_array(self, dtype: Any) -> Any:
        length = self._length()
        values = self._parse_array_values(dtype, length)
        if len(values) < length:
            raise EOFError("it is cut short")
        return values

    def _parse_vector_value(self, reference_list: Any, bytecode_rep_list: Any = None) -> list[Any]:
        """A text that repeats is held once: each takes some hundreds of bytes."""
        elements = []
        texts: dict[tuple[int, bytes], Any] = {}
        for _ in range(self._length()):
            element = self.parse_R_object(reference_list, bytecode_rep_list)
            if element.info.type == RObjectType.CHAR:
                element = texts.setdefault((element.info.gp, element.value), element)
            elements.append(element)
        return elements

    def _sequence(self, state: Any) -> tuple[RObjectInfo, Any]:
        """R stores 1:n in three numbers, however large n is."""
        length, start, step = state.value
        self._request.check_size(rows=int(length))
        self._expanded_size += 8 * max(int(length), 0)
        self._request.check_unpacked(self._expanded_size, self._file_size)
        kind = RObjectInfo(type=RObjectType.REAL, object=False, attributes=False, tag=False, gp=0, reference=0)
        return kind, start + step * np.arange(int(length))
