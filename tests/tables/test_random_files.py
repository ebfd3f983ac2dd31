"""Random tables in random dialects read back equal, and damaged ones never end in a traceback."""

import contextlib
import csv
import gzip
import io
import random

import numpy as np
import pytest

from sae_stan.errors import InputError

AREAS = ["01001", "NA", "São Tomé", "Lake, East", 'The "Fens"', "O'Brien", "a;b", "1.10", "Zürich", "De Soto"]
NAMES = ["income", "mean age", "Größe", "rate (%)", "x_1", "y, total"]
TITLES = ["Table 3", "Survey of farms, 2020", "# exported", "Unit: hectares", ""]
NOTES = ["Source: national survey, 2020", "* provisional", "Note: rounded; see text"]


def written(number, mark, group):
    return f"{number:,}".translate(str.maketrans({",": group, ".": mark}))


def random_file(rng):
    count = rng.choice([3, 12, 40, 260])
    names = rng.sample(NAMES, rng.randint(1, 4))
    areas = ["Kano", *rng.choices(AREAS, k=count - 1)]
    numbers = {}
    for name in names:
        digits, scale = rng.choice([None, 1, 3, 5]), 10 ** rng.randint(0, 7)
        values = [round(rng.uniform(-1, 1) * scale, digits) for _ in range(count - 2)]
        numbers[name] = [0.5, 7, *(np.nan if rng.random() < 0.1 else value for value in values)]
    mark = rng.choice(".,")
    group, gap = (
        rng.choice(["", "", " ", "." if mark == "," else ","]),
        rng.choice(["", "NA", ".", "-", "(X)"]),
    )
    rows = [["area", *names]]
    for index, area in enumerate(areas):
        values = [numbers[name][index] for name in names]
        rows.append([area, *(gap if np.isnan(value) else written(value, mark, group) for value in values)])
    if rng.random() < 0.3:
        rows = [[*row, ""] for row in rows]
    if rng.random() < 0.3:
        rows = [[title] for title in rng.sample(TITLES, 2)] + rows
    if rng.random() < 0.3:
        rows += [[], [rng.choice(NOTES)]]
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=rng.choice(",;\t|"),
        lineterminator=rng.choice(["\n", "\r\n", "\r"]),
        quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ).writerows(rows)
    return (
        text.getvalue().encode(rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16", "cp1252"])),
        areas,
        numbers,
    )


@pytest.mark.parametrize("seed", range(8))
def test_a_random_table_reads_back_equal(read, seed):
    rng = random.Random(seed)
    for _ in range(25):
        content, areas, numbers = random_file(rng)
        table = read(gzip.compress(content) if rng.random() < 0.2 else content)
        assert table.columns == ["area", *numbers], content[:300]
        assert table.codes("area").tolist() == areas, content[:300]
        for name, values in numbers.items():
            np.testing.assert_allclose(table.numbers(name), values, rtol=1e-14, err_msg=str(content[:300]))


@pytest.mark.parametrize("seed", range(8))
def test_a_mangled_file_is_read_or_refused_in_one_line(read, seed):
    rng = random.Random(seed)
    pieces = [
        b"",
        b"\n",
        b"\r",
        b'"',
        b",",
        b";",
        b"\t",
        b" ",
        b".",
        b"%",
        b"-",
        b"e9",
        b"\xff",
        b"\0",
        b"\n\n",
    ]
    for _ in range(40):
        content = bytearray(random_file(rng)[0])
        for _ in range(rng.randint(1, 6)):
            at = rng.randrange(min(len(content), rng.choice([60, 10**6])) + 1)
            content[at : at + rng.choice([0, 0, 1, 5, 50, 10**6])] = rng.choice(pieces)
        options = rng.choice([{}, {}, {}, {"header_row": 2}, {"separator": "space"}, {"decimal": ","}])
        try:
            table = read(bytes(content), drop_missing=rng.random() < 0.5, **options)
        except InputError as error:
            assert "área data.csv" in str(error) and "\n" not in str(error)
            continue
        for name in table.columns:
            with contextlib.suppress(InputError):
                assert len(table.codes(name)) == len(table) > 0
                assert table.is_factor(name) or not np.isinf(table.numbers(name)).any()
