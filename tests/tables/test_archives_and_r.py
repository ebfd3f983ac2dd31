"""Archives and R's files, and the limits on what they unpack to."""

import bz2
import gzip
import io
import lzma
import struct
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest
import rdata

from sae_stan import limits
from sae_stan.errors import InputError
from sae_stan.tables.reading import archives

TABLE = b"area,y\n01,1.5\n02,2.5\n"


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


PACKERS = {"gzip": gzip.compress, "bzip2": bz2.compress, "xz": lzma.compress, "zip": lambda x: zipped({"a.csv": x})}


@pytest.fixture(params=PACKERS)
def pack(request):
    return PACKERS[request.param]


def test_packed_tables_whole_and_cut_short(read, pack, monkeypatch):
    assert read(pack(TABLE)).numbers("y").tolist() == [1.5, 2.5]
    monkeypatch.setattr(archives, "_HELD_UNMEASURED", 8)
    assert read(pack(TABLE)).numbers("y").tolist() == [1.5, 2.5]
    with pytest.raises(InputError, match="damaged"):
        read(pack(TABLE)[:-12])


@pytest.mark.parametrize("limit", ["FILE_BYTES", "FREELY_UNPACKED_BYTES"])
def test_an_archive_past_a_limit_is_refused_without_being_held(read, pack, monkeypatch, limit):
    content = pack(bytes(4_000_000)) if pack is not lzma.compress else lzma.compress(bytes(4_000_000), preset=0)
    monkeypatch.setattr(limits, limit, 3_000_000)
    monkeypatch.setattr(archives, "_HELD_UNMEASURED", 1 << 16)
    monkeypatch.setattr(archives, "_BLOCK", 1 << 16)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="3,000,000 bytes"):
            read(content)
        assert tracemalloc.get_traced_memory()[1] < 1_500_000
    finally:
        tracemalloc.stop()


def test_the_table_is_told_from_what_comes_with_it(read):
    others = {
        "B19013-Column-Metadata.csv": TABLE,
        "__MACOSX/._B19013-Data.csv": "x",
        "guide.pdf": "%PDF-",
        "hinweise.txt": "Revised in 2020.\nSee page 3, or write to us at box 12.\n",
    }
    table = read(zipped({"download/B19013-Data.csv": gzip.compress(TABLE), **others}))
    assert len(table) == 2 and "read download/B19013-Data.csv" in table.notices[0]


def test_several_tables_in_a_zip_need_a_choice(read):
    content = zipped({"2019.csv": TABLE, "new/2020.txt": TABLE + b"03,1\n"})
    with pytest.raises(InputError, match=r"several tables: 2019\.csv, new/2020\.txt. Choose one with --sheet"):
        read(content)
    assert len(read(content, sheet="2020.txt")) == 3


def test_the_types_of_an_r_data_frame(read, tmp_path):
    frame = pd.DataFrame(
        {
            "kind": pd.Categorical(["b", None, "a"]),
            "name": pd.array(["Łódź", None, "NA"], dtype="string[python]"),
            "count": pd.array([1, None, 3], dtype="Int32"),
            "flag": pd.array([True, None, False], dtype="boolean"),
        },
        index=pd.Index(["x", "y", "z"], dtype=object),
    )
    rdata.write_rds(tmp_path / "a.rds", frame, compression="xz")
    table = read(tmp_path / "a.rds")
    assert table.codes("column 1").tolist() == ["x", "y", "z"]
    assert table.is_factor("kind") and table.labels("kind").tolist() == ["b", None, "a"]
    assert table.codes("name").tolist() == ["Łódź", None, "NA"]
    np.testing.assert_array_equal(table.numbers("count"), [1, np.nan, 3])
    np.testing.assert_array_equal(table.numbers("flag"), [1, np.nan, 0])


def test_a_workspace_needs_one_data_frame_or_a_choice(read, tmp_path):
    rdata.write_rda(tmp_path / "a.rda", {"a": pd.DataFrame({"y": [1.0]}), "b": pd.DataFrame({"y": [2.0]}), "n": 3})
    with pytest.raises(InputError, match="several data frames: a, b"):
        read(tmp_path / "a.rda")
    assert read(tmp_path / "a.rda", sheet="b").numbers("y").tolist() == [2]
    rdata.write_rds(tmp_path / "a.rds", np.arange(3.0))
    with pytest.raises(InputError, match="no data frame"):
        read(tmp_path / "a.rds")


def integers(*values):
    return struct.pack(f">{len(values)}i", *values)


R_HEADING = b"X\n" + integers(2, 0x40000, 0x20300)
# The sequence 1:2e9, which R stores as its length, start and step.
HUGE_SEQUENCE = integers(238, 2, 1, 0x40009, 14) + b"compact_intseq" + integers(254, 14, 3)
HUGE_SEQUENCE += struct.pack(">3d", 2e9, 1, 1) + integers(254)


@pytest.mark.parametrize("body", [HUGE_SEQUENCE, integers(16, 2 * 10**9), integers(14, -1, 1, 0)], ids=range(3))
def test_a_huge_r_vector_is_refused_before_it_is_built(read, body):
    with pytest.raises(InputError, match="limit of 20,000,000 rows"):
        read(R_HEADING + body)
