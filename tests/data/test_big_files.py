"""A file of many blocks reads as it would in one piece."""

import gzip
import math
import random

import pytest

from pivot_actors.data import bin_columns
from pivot_actors.data.packed import PackedText
from pivot_actors.data.readers import body, files
from pivot_actors.errors import InputError
from pivot_actors.models.columns import ColumnCuts
from tests.data.samples import frame, parsed, refused, text

ROWS = [[f"c{row}", row - 200, row / 8, "plain"] for row in range(700)]


def content(late=(), **options):
    return text([["id", "count", "amount", "note"], *ROWS[:600], *late, *ROWS[600:]], **options)


ACCENT = content([["late", 1, 2, "Zürich"]])
IN_BLOCKS = {
    **{f"line end {end!r}": content(end=end) for end in ("\n", "\r\n", "\r", "\r\r\n")},
    **{name: ACCENT.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "cp1252")},
    "gzip": gzip.compress(content().encode()),
    "a late wide number": content([["late", 2**40, 1, ""]]),
    "a late padded number": content([["late", "007", 1, ""]]),
    "line ends in quotes": content([[f"late{row}", 1, 2, "a\nb\nc\nd\ne"] for row in range(400)]),
    "a repeated header": content([["id", "count", "amount", "note"]]),
    "a late irregular row": content([["late", 1, 2, "a", "", ""]]),
    "a ragged row": content([["late", 1]]),
    "spaces": content(separator=" "),
}
IN_ONE_PIECE = {
    "two encodings": content([["early", 1, 2, "é"]]).encode() + ACCENT.encode("cp1252").replace(b"c", b"d"),
    "a stray quote": content([["late", 1, 2, "a\n" * 3000]]).replace("c590", 'c5"'),
    "an open quote": content().replace("c590", '"c590'),
    "a NUL": content([["late", 1, 2, "x"]]).replace("late", "\0"),
}


def outcome(read, data, **settings):
    try:
        table = read(data, **settings)
    except InputError as error:
        return str(error).partition(".csv")[2]
    return table.digest(), table.column("id").sheet.lines.tolist(), len(table.notes)


@pytest.mark.parametrize("form", [*IN_BLOCKS, *IN_ONE_PIECE])
def test_blocks_change_nothing(read, monkeypatch, form):
    data = (IN_BLOCKS | IN_ONE_PIECE)[form]
    expected = outcome(read, data), outcome(read, data, skip_footer=2)
    if form in IN_BLOCKS:
        monkeypatch.setattr(files.Contents, "whole", None)
    for turn, size in enumerate(random.Random(0).sample(range(5000, 6000), 3)):
        monkeypatch.setattr(files, "BLOCK_BYTES", size)
        monkeypatch.setattr(body, "MOST_UNPACKED_BYTES", (0, size, 2**20)[turn])
        assert (outcome(read, data), outcome(read, data, skip_footer=2)) == expected


def test_packed_text_reads_as_any_other(read, monkeypatch):
    def everything():
        table = read(content([["late", "", "-999", "é" * 300]]), id="id", extra_blanks=["-999"])
        with refused("line 602", "'oops'") as stray:
            parsed(read(content([["late", 1, "oops", ""]])))
        with refused("exported twice"):
            read(content(ROWS[:1]), id="id")
        found = parsed(table), parsed(table.take([650, 600, 3])), table.digest(), str(stray.value).partition(".csv")[2]
        return found, type(table.column("amount").sheet.cells["amount"])

    plain, plain_type = everything()
    monkeypatch.setattr(files, "BLOCK_BYTES", 5000)
    monkeypatch.setattr(body, "MOST_UNPACKED_BYTES", 10_000)
    assert everything() == (plain, PackedText) and plain_type is not PackedText


def test_whole_numbers_take_little_room_and_keep_their_spelling(read):
    table = read("small,padded,signed\n" + "-128,007,-0\n127,8,1\n" * 500)
    assert table.column("small").cells.nbytes <= 1200
    assert [table.text(name)[0] for name in table.columns] == ["-128", "007", "-0"]


def test_many_rows_fall_into_the_bins_that_a_few_would():
    levels = [-math.inf, 0, 0.5, 1, 1.5, 7, math.inf, math.nan]
    column = ColumnCuts(name="x", kind="number", thresholds=(0.5, 1.5))
    assert bin_columns(frame(x=levels * 5000), [column], 2).tolist() == [[0, 0, 0, 1, 1, 2, 2, 3] * 5000]
