"""What one table is to be read with, and how the reader speaks of it."""

from __future__ import annotations

from dataclasses import dataclass, field

from sae_stan import limits
from sae_stan.errors import InputError
from sae_stan.options.reading import Reading, flag


@dataclass(frozen=True)
class Instructions:
    name: str
    role: str
    reading: Reading
    remarks: list[str] = field(default_factory=list)  # what was skipped or guessed
    asked: set[str] = field(default_factory=set)  # the options that this kind of table takes
    used_up: set[str] = field(default_factory=set)

    def use_up(self, option: str) -> None:
        """An option that chose a file in an archive is not for that file too."""
        self.asked.add(option)
        self.used_up.add(option)

    def option(self, option: str, *, plain: bool = True) -> str | None:
        """The user's value for this table. Without `plain`, only a value that names its role counts."""
        if option in self.used_up or (not plain and self.role not in self.reading.given(option)):
            return None
        self.asked.add(option)
        return self.reading.value(option, self.role)

    def flag(self, option: str, value: str) -> str:
        return flag(option, self.role, value)

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.name}: {problem}")

    def damaged(self, kind: str, cause: object) -> InputError:
        reason = " ".join(str(cause).split())[:120].rstrip(".")
        return self.error(f"cannot be read as {kind} ({reason}). It may be damaged: save or fetch it again.")

    def check_unpacked(self, size: int, packed_size: int) -> None:
        self.check_size(size=size)
        if size > max(limits.FREELY_UNPACKED_BYTES, limits.PACKING_RATIO * packed_size):
            raise self.error(
                f"unpacks to more than {limits.FREELY_UNPACKED_BYTES:,} bytes and {limits.PACKING_RATIO} times its "
                "own size, which is the limit. If it is a real table, unpack it or save it as CSV first."
            )

    def check_size(self, *, rows: int = 0, columns: int = 0, size: int = 0) -> None:
        for count, most, noun in (
            (rows, limits.ROWS, "rows"),
            (columns, limits.COLUMNS, "columns"),
            (size, limits.FILE_BYTES, "bytes"),
        ):
            if count > most:
                raise self.error(
                    f"holds more than the limit of {most:,} {noun}. "
                    "Keep only the rows and columns that the model needs."
                )
