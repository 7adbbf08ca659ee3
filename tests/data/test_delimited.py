import bz2
import codecs
import csv
import gzip
import io
import lzma
import unicodedata
import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from pivot_actors.data import DatasetSource, fit_columns, read_table
from pivot_actors.data.readers import delimited
from pivot_actors.data.readers.files import Contents
from pivot_actors.data.sheet import as_text
from pivot_actors.data.source import Settings
from pivot_actors.errors import InputError
from tests.data.samples import EXPECTED, HEADER, ROWS, parsed, refused, text

CLEAN = text()


def zipped(content):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("table.csv", content)
    return out.getvalue()


SAVED_AS = {
    "clean": CLEAN,
    **{f"separator {mark!r}": text(separator=mark) for mark in ";\t|"},
    **{f"line end {end!r}": text(end=end) for end in ("\r\n", "\r", "\r\r\n")},
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le")},
    "big-endian mark": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "all quoted": text(quoting=csv.QUOTE_ALL),
    "no last line end": CLEAN.rstrip(),
    "sep line": "sep=:\r\n" + text(separator=":"),
    "title": "Members, by city\n\n" + text(separator=";"),
    "padded title": "Members,,,,,\nExported:,2024-05-01,,,,\n,,,,,\n" + CLEAN,
    "comments": '# made by "export\n# version 2\n' + CLEAN,
    "two headers": ",X1,X2,X3,X4,Y\n" + CLEAN,
    "empty rows": text([[], HEADER, [], *ROWS[:2], [""] * 6, *ROWS[2:], [], []]),
    "rows of spaces": CLEAN.replace("\n", "\n  \n"),
    "empty columns": text([["", *row, "", ""] for row in (HEADER, *ROWS)]),
    "separator after rows": text([HEADER, *([*row, ""] for row in ROWS)]),
    "separator after header": text([[*HEADER, ""], *ROWS]),
    "padded cells": text([[f" {cell}\N{NO-BREAK SPACE}" for cell in row] for row in (HEADER, *ROWS)]),
    "padded quotes": text(quoting=csv.QUOTE_ALL).replace('","', '" , "'),
    "tabs after commas": text(quoting=csv.QUOTE_ALL).replace('","', '",\t"'),
    "decimal comma": text(separator=";").replace("1234.5", "1.234,5").replace("0.25", "0,25"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_every_way_of_saving_gives_the_clean_result(read, form):
    assert parsed(read(SAVED_AS[form], id="id")) == EXPECTED


@pytest.mark.parametrize("form", ["title", "padded title", "two headers"])
def test_the_header_is_found_without_the_help_of_an_id(read, form):
    assert read(SAVED_AS[form]).columns == tuple(HEADER)


def test_western_windows_is_assumed_and_said_unless_the_guess_matters(read):
    table = read(CLEAN.encode("cp1252"), id="id")
    assert parsed(table) == EXPECTED and "read as cp1252" in fit_columns(table, ["count"], 8)[1][0]
    assert not read(CLEAN.encode("cp1252"), encoding="cp1252").notes
    assert parsed(read(CLEAN.encode("cp850"), id="id", encoding="cp850")) == EXPECTED
    assert parsed(read(CLEAN.encode("utf-8-sig"), id="id", encoding="cp850")) == EXPECTED
    accented_id = "id,x\nmäßig,1\n".encode("cp1252")
    with refused("line 2", "mäßig", 'encoding = "cp1252"', secret="ig"):
        read(accented_id, id="id")
    assert read(accented_id, id="id", encoding="cp1252").ids == ["mäßig"]
    for content in ("x,y\nМосква,1\n".encode("cp1251"), "x,y\n東京都,1\n".encode("cp932"), "x,y\né,é".encode()[:-1]):  # noqa: RUF001
        with refused("line 2", "`encoding`"):
            read(content)


def test_files_without_a_header(read):
    with refused("line 1", "header = false"):
        read(text(ROWS))
    assert parsed(read(text(ROWS), id="id", names=HEADER)) == EXPECTED
    assert read("1,2\n3,4\n", header=False).text("column_2") == ["2", "4"]
    assert read("a,b\n3,4\n", header_row=1, names=["x", "y"]).text("y") == ["4"]
    assert read("0,1,label\n5,6,a\n7,9,b\n").columns == ("0", "1", "label")
    assert read("10,20\n5,6\n", header_row=1).columns == ("10", "20")


def test_two_rows_of_names_need_a_setting(read):
    content = "height,weight\ncm,kg\n170,60\n180,80\n"
    with refused("header_row = 2", "first_row = 3"):
        read(content)
    assert read(content, header_row=1, first_row=3).text("height") == ["170", "180"]
    assert read(content, header_row=2).columns == ("cm", "kg")


def test_footers(read):
    with refused("line 6", "skip_footer"):
        read(CLEAN + "(4 rows)\n")
    with refused("line 4", "total", "skip_footer"):
        read("name,x\na,1\nb,2\nTotal,3\n")
    assert read("name,x\na,1\nb,2\ntotal,9\n").rows == 3
    assert parsed(read(CLEAN + "(4 rows)\n\n", id="id", skip_footer=1)) == EXPECTED


@pytest.mark.parametrize("padding", ["", " "], ids=["arrow", "row by row"])
def test_an_error_names_the_line_after_titles_gaps_and_quoted_line_ends(read, padding):
    table = read(f'Title\r\nnote,x\r\n{padding}"two\r\nlines",1\r\n\r\nb,2\r\nc,3\r\nd,oops\r\n')
    assert table.text("note")[0] == "two\nlines"
    with refused("private0.csv, line 8, column 'x'", "'oops'", secret="oops"):
        parsed(table.take([3, 2, 1]))


@pytest.mark.parametrize(
    ("content", "parts"),
    [
        ("a,b,c\n1,2,3\n4,5\n6,7,8\n", ["line 3", "2 cells", "column 'c'"]),
        ("a,b\n1,2\n4,5,6\n6,7\n", ["line 3", "3 cells"]),
        ("a,b\n1,2,3,4,5\n", ["line 2", "5 cells"]),
        ('a,b\n1,x\n2,"y\n3,z\n', ["line 3", "column 2", "quote"]),
        ("a,b,a\n1,2,3\n", ["more than one column named 'a'"]),
        ("", ["is empty"]),
        ("\n \n", ["is empty"]),
        ("a,b\n", ["no rows"]),
        ("a,b\n1,2\n3,\0\n", ["line 3", "NUL"]),
        ('[{"a": 1}]', ["JSON"]),
        (bytes(range(256)) * 4, ["binary"]),
        (gzip.compress(CLEAN.encode())[:-12], ["truncated", "gzip"]),
        (CLEAN.encode("utf-16")[:-1], ["not utf-16"]),
    ],
    ids=lambda value: value[-1] if isinstance(value, list) else "",
)
def test_faults_are_named(read, content, parts):
    with refused("private0.csv", *parts):
        read(content)


def test_paths_that_are_not_files(tmp_path):
    with refused("private.csv", "No such file"):
        read_table(DatasetSource(path=tmp_path / "private.csv"))
    with refused("directory"):
        read_table(DatasetSource(path=tmp_path))


def test_columns_lined_up_with_spaces(read):
    table = read('  x  name\n 1.5  "a b" \n10   c\n')
    assert parsed(table) == {"x": ("number", [1.5, 10]), "name": ("category", ["a b", "c"])}


def test_single_columns(read):
    assert read("city\nNew York\nRome\n").text("city") == ["New York", "Rome"]
    assert parsed(read("x\n1,5\n2,5\n", separator=";")) == {"x": ("number", [1.5, 2.5])}


def test_settings_are_checked(read):
    for wrong in ({}, {"url": "sqlite://"}, {"path": "a", "url": "b", "query": "c"}):
        with pytest.raises(ValidationError, match="either path"):
            DatasetSource(**wrong)
    for wrong in ({"separator": "ab"}, {"encoding": "hex"}, {"class_weights": {"a": -1}}, {"id": "a", "drop": ["a"]}):
        with pytest.raises(ValidationError):
            DatasetSource(path="a", **wrong)
    with refused("`sheet` does not apply"):
        read(CLEAN, sheet="x")
    with refused("no column 'cty'", "did you mean 'city'"):
        read(CLEAN, drop=["cty"])
    assert read("a,b,a\n1,2,3\n", drop=["a"]).columns == ("b",)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.text(',,"\n\n\r ab1', max_size=24))
def test_both_readers_agree(body):
    contents = Contents.of_bytes(f"x,y\n{body}".encode())

    def outcome():
        try:
            sheet = delimited.delimited_sheet("t", contents, Settings(separator=",", header_row=1))
        except InputError as error:
            return str(error)
        return sheet.lines.tolist(), {name: as_text(cells).to_pylist() for name, cells in sheet.cells.items()}

    fast = outcome()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "regular_columns", lambda *_: None)
        assert outcome() == fast
