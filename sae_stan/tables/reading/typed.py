"""Read the formats that state their own column types: Parquet, Stata, SAS and SPSS."""

from __future__ import annotations

import importlib
import io
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from sae_stan.errors import InputError, RunError
from sae_stan.tables.reading.instructions import Instructions

_READERS = {"Stata": "read_dta", "SPSS": "read_sav", "SAS": "read_sas7bdat", "SAS transport": "read_xport"}


def read_parquet(content: bytes, instructions: Instructions) -> pd.DataFrame:
    parquet = library("pyarrow.parquet", "a Parquet file", instructions)
    with reported("Parquet", instructions):
        file = parquet.ParquetFile(io.BytesIO(content))
        instructions.check_size(rows=file.metadata.num_rows, columns=file.metadata.num_columns)
        # Long whole-number codes would lose digits as floats.
        return file.read(use_threads=False).to_pandas(integer_object_nulls=True, use_threads=False)


def read_statistical(
    kind: str, content: bytes, path: Path | None, instructions: Instructions
) -> tuple[pd.DataFrame, dict[str, dict[Any, str]]]:
    """The data and the value labels by column. `path` is a file that holds just `content`, if one does."""
    pyreadstat = library("pyreadstat", f"a {kind} file", instructions)
    read = getattr(pyreadstat, _READERS[kind])
    if kind == "SAS transport" and len(content) % 80:  # the format has no row count to check against
        raise instructions.damaged("a SAS transport file", "its last record is cut short")
    encoding = instructions.option("encoding", plain=False)
    with _on_disk(content, path) as file, reported(f"a {kind} file", instructions):
        _, about = read(str(file), metadataonly=True, encoding=encoding)
        instructions.check_size(rows=about.number_rows or 0, columns=about.number_columns or 0)
        frame, _ = read(str(file), encoding=encoding)
        if len(frame) < (about.number_rows or 0):
            raise instructions.damaged(f"a {kind} file", f"it ends after {len(frame):,} of {about.number_rows:,} rows")
        labels = dict(about.variable_value_labels)
        if kind == "SAS" and path and (catalog := _catalog(path)):
            formats = pyreadstat.read_sas7bcat(str(catalog), encoding=encoding)[1].value_labels
            labels = {name: formats[used] for name, used in about.variable_to_label.items() if used in formats}
            instructions.remarks.append(f"took value labels from {catalog.name}")
    return frame, labels


def _catalog(path: Path) -> Path | None:
    """SAS keeps value labels in a file of their own."""
    return next(filter(Path.is_file, (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))), None)


def library(module: str, kind: str, instructions: Instructions) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise instructions.error(f"reading {kind} needs {package}. Install it with: pip install {package}") from None


@contextmanager
def _on_disk(content: bytes, path: Path | None) -> Iterator[Path]:
    if path:
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="sae-stan-", ignore_cleanup_errors=True) as folder:
        copy = Path(folder, "table")
        try:
            copy.write_bytes(content)
        except OSError as error:
            raise RunError(f"Cannot write a temporary file in {folder}: {error.strerror}.") from None
        yield copy


@contextmanager
def reported(kind: str, instructions: Instructions) -> Iterator[None]:
    """The libraries raise many kinds of error on a damaged file, and warn of what they mend."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            yield
        except (InputError, MemoryError):
            raise
        except Exception as error:
            if "encoding" in instructions.asked and (isinstance(error, UnicodeError) or "encoding" in str(error)):
                raise instructions.error(
                    f"its text is in another encoding. Name it with {instructions.flag('encoding', 'NAME')}."
                ) from None
            raise instructions.damaged(kind, error) from None
    instructions.remarks.extend(str(warning.message) for warning in caught if warning.category is UserWarning)
