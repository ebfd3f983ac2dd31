import csv
import gzip
import io
from functools import partial

import pytest

from sae_stan import limits
from sae_stan.errors import InputError
from sae_stan.tables.inputs import Inputs

CLEAN = "area,y,n\n01001,1.5,10\nNA,2.25,20\nCórdoba,-3,30\n"
HEAD, BODY = CLEAN.split("\n", 1)


def assert_clean(table):
    assert table.columns == ["area", "y", "n"]
    assert table.codes("area").tolist() == ["01001", "NA", "Córdoba"]
    assert table.numbers("y").tolist() == [1.5, 2.25, -3]
    assert table.numbers("n").tolist() == [10, 20, 30]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.rstrip(),
        CLEAN + "\n\n",
        *(CLEAN.replace(",", separator) for separator in (";", "\t", "|", " , ")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", ",\n")),
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        CLEAN.replace("ó", "o\u0301"),
        gzip.compress(CLEAN.encode(), mtime=0),  # a timestamp would give each worker its own test ID
        "".join(f",{line}\n" for line in CLEAN.splitlines()),
    ],
)
def test_ordinary_forms_read_alike_and_without_remark(read, content):
    table = read(content)
    assert_clean(table)
    assert table.notices == []


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (CLEAN.encode("cp1252"), "encoding cp1252, which gives 'Córdoba'"),
        (CLEAN.replace(",", "   "), "split it at spaces"),
        (CLEAN.replace(",", ";").replace(".", ","), "commas as decimal marks"),
        ("sep=;\n" + CLEAN.replace(",", ";"), "row 2 as the header"),
        ("Table 1\n\n" + CLEAN, "skipped 1 row above it"),
        ("Table 1,,\n,,\n" + CLEAN, "row 3 as the header"),
        ("Corn yields, Iowa, 1978\n" + CLEAN, "row 2 as the header"),
        ("Corn yields, Iowa, by county\n\n" + CLEAN, "row 3 as the header"),
        ("".join(f"key {n},{n}\n" for n in range(500)) + CLEAN, "skipped 500 rows"),
        (f"{HEAD}\nArea name,Mean yield,Sample size\n{BODY}", "row 2, a second header"),
        (f"{HEAD}\n,ha,ha\n{BODY}", "row 2, a second header"),
        (CLEAN.replace("\nNA", "\n\n,,\nNA"), "2 empty rows"),
        (CLEAN.replace("\nNA", f"\n{HEAD}\nNA"), "repeated header in row 3"),
        (f"```csv\n{CLEAN}```\n", "1 row of notes"),
        (CLEAN + "Source: Census Bureau, 2020\n", "1 row of notes"),
        (CLEAN + ",,\n* provisional,,\nRevised,,\n", "2 rows of notes"),
        (CLEAN + "\nPrepared by the survey unit\n", "from row 6"),
    ],
)
def test_what_is_skipped_or_guessed_is_said_in_one_line(read, content, said):
    table = read(content)
    assert_clean(table)
    (notice,) = table.notices
    assert said in notice
    assert "\n" not in notice


@pytest.mark.parametrize("last", ["Total,0.75,60", "Kano,,", "De Soto,,", "Kano", "\nKano,1,2", "Kano,-,**"])
def test_a_last_row_that_may_be_data_is_kept(read, last):
    assert read(CLEAN + last).codes("area").tolist()[3:] == [last.strip().split(",")[0]]


@pytest.mark.parametrize(
    "first",
    [
        "Kano,withheld,withheld",
        "Kano,<5,250+",
        "Kano,-,**",
        "Kano,,",
        "Kano,x,3",
        "Kano,N,*****",
        "Bay area,lost,lost",
    ],
)
def test_a_first_row_that_may_be_data_is_kept(read, first):
    assert read(f"{HEAD}\n{first}\n{BODY}").codes("area").tolist() == [first.split(",")[0], "01001", "NA", "Córdoba"]


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("area,2019,2020\nA,1,2\nB,3,4\n", ["area", "2019", "2020"]),
        ('"",area,y\n1,A,2\n2,B,4\n', ["column 1", "area", "y"]),
        ('"",y\nA,2\nB,4\n', ["column 1", "y"]),
        ("area,,y\nA,1,2\nB,3,4\n", ["area", "column 2", "y"]),
        (",Values\narea,y\nA,1\nB,2\n", ["area", "y"]),
        ("area,kind\nA,x\nB,y\n", ["area", "kind"]),
        ("area name\nNew York\nDe Soto\n", ["area name"]),
        ("area,codes,y\nA,1;2;3,4\nB,4;5;6,7\n", ["area", "codes", "y"]),
        ("Source,Census\nYear,2020\n\narea,y\nA,1\nB,2\n", ["area", "y"]),
    ],
)
def test_unusual_headers(read, content, columns):
    table = read(content)
    assert (table.columns, len(table)) == (columns, 2)


@pytest.mark.parametrize(
    ("encoding", "names"),
    [("cp1250", ["Łódź", "Kraków", "Poznań", "Gdańsk"]), ("cp1251", ["Москва", "Казань", "Пермь", "Омская"])],
)
def test_other_code_pages(read, encoding, names):
    content = ("area,y\n" + "".join(f"{name},1\n" for name in names)).encode(encoding)
    assert read(content).codes("area").tolist() == names
    assert read(content, encoding=encoding).notices == []


def test_a_total_row_is_pointed_out(read):
    assert "kept the last row ('Total') as data" in read(CLEAN + "Total,0.75,60\n").notices[0]


def test_a_short_row_is_named(read):
    table = read(CLEAN.replace(",20", ""))
    assert table.codes("n").tolist() == ["10", None, "30"]
    assert "row 3, shorter than the header" in table.notices[0]


def test_a_huge_unused_cell_is_read_and_the_global_limit_restored(read, request):
    # Set here, since a limit that an earlier read left raised would look restored.
    request.addfinalizer(partial(csv.field_size_limit, csv.field_size_limit(100_000)))
    assert read(f"y,shape\n1,{'x' * 200_000}\n2,z\n").numbers("y").tolist() == [1, 2]
    assert csv.field_size_limit() == 100_000


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (" \n,,\n", "is empty"),
        (HEAD, "no data rows"),
        (CLEAN.replace("2.25", "2,25"), "row 3 has 4.*--separator data=MARK"),
        (CLEAN.replace("\n", ",\n").replace("2.25", "2,25"), "row 3 has 5"),
        ("area,y\nA,1,5\nB,2,5\nC,3,5\n", "row 2 has 3"),
        (CLEAN.replace("NA", '"NA'), "line 3 opens a quotation mark"),
        (CLEAN.replace("NA", '"NA').replace("Có", '"Có'), "line 3 opens a quotation mark"),
        (CLEAN.encode() + b"Le\xf3n,1,2\n", "line 5 is not utf-8.*--encoding data=NAME"),
        (bytes(range(256)), "binary"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "gzip.*damaged"),
        ("<html><table></table></html>", "web page"),
        ('[{"area": 1}]', "JSON"),
    ],
)
def test_refusals_name_the_file_and_the_cause(read, content, message):
    with pytest.raises(InputError, match=f"área data.csv: .*{message}"):
        read(content)


def test_paths_that_hold_no_table(read, tmp_path):
    (tmp_path / "corn.csv").write_text("y\n1\n")
    with pytest.raises(InputError, match=r"no such file\. Did you mean 'corn\.csv'"):
        read(tmp_path / "corm.csv")
    with pytest.raises(InputError, match="is a folder"):
        read(tmp_path)
    with pytest.raises(InputError, match=r"cannot be opened|no such file"):
        read(tmp_path / "corn.csv" / "inner")
    with pytest.raises(InputError, match="path or a pandas data frame, not list"):
        read([1, 2])


def test_standard_input_serves_one_table(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CLEAN.encode()))))
    inputs = Inputs()
    assert_clean(inputs.read("data", "-"))
    assert inputs.record["data"]["name"] == "standard input"
    with pytest.raises(InputError, match="both the data and the population"):
        inputs.read("population", "-")


@pytest.mark.parametrize(
    ("limit", "most", "content", "noun"),
    [
        ("ROWS", 2, CLEAN, "rows"),
        ("COLUMNS", 2, CLEAN, "columns"),
        ("FILE_BYTES", 20, CLEAN, "bytes"),
        ("FILE_BYTES", 500, gzip.compress(CLEAN.encode() * 100, mtime=0), "bytes"),
    ],
)
def test_limits(read, monkeypatch, limit, most, content, noun):
    monkeypatch.setattr(limits, limit, most)
    with pytest.raises(InputError, match=f"limit of {most} {noun}"):
        read(content)
