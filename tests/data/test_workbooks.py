"""What a workbook shows, but does not store in each cell."""

import io
import re
import zipfile
from datetime import datetime

import openpyxl
import pytest
from openpyxl.utils.datetime import MAC_EPOCH

from pivot_actors.data import DatasetSource, compare_with_training, fit_columns, read_labels, read_table
from tests.data.samples import parsed, refused, seconds
from tests.data.xls import xls_bytes


def xlsx_bytes(rows, merged=(), epoch=None):
    book = openpyxl.Workbook()
    book.epoch = epoch or book.epoch
    for row in rows:
        book.active.append(row)
    for top, bottom, left, right in merged:
        book.active.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()


def with_results(content, *results):
    """The workbook, as if these were the stored results of its formulas."""
    out, waiting = io.BytesIO(), iter(results)
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(out, "w") as copy:
        for name in source.namelist():
            copy.writestr(name, re.sub(rb"<v ?/>|<v></v>", lambda _: b"<v>%d</v>" % next(waiting), source.read(name)))
    return out.getvalue()


@pytest.mark.parametrize("save", [xlsx_bytes, xls_bytes])
def test_each_cell_of_a_merged_range_has_its_value(read, save):
    rows = [["Sales"], ["region", "a", "b"], ["north", 1, 2], [None, 3], ["south", 5, 6], [None, 7, 8], [None, 9, 9]]
    merged = [(0, 0, 0, 2), (2, 3, 0, 0), (3, 3, 1, 2), (4, 5, 0, 0)]
    assert parsed(read(save(rows, merged))) == {
        "region": ("category", ["north", "north", "south", "south", None]),
        "a": ("number", [1, 3, 5, 7, 9]),
        "b": ("number", [2, 3, 6, 8, 9]),
    }


def test_a_name_that_is_merged_over_both_header_rows(read):
    rows = [["id", "2024"], [None, "a", "b"], *([f"c{number}", number, 2] for number in range(4))]
    assert read(xlsx_bytes(rows, [(0, 1, 0, 0), (0, 0, 1, 2)]), id="id").columns == ("a", "b")


def test_formulas_that_were_never_calculated_are_named(read):
    content = xlsx_bytes([["a", "twice"], [1, "=2*A2"], [2, "=2*A3"]])
    columns, warnings = fit_columns(read(with_results(content, 2, 4)), ["twice"], 8)
    assert not warnings
    for table in (read(content), read(with_results(content, 0, 0))):
        (warning,) = fit_columns(table, table.columns, 8)[1]
        assert "'twice'" in warning and "never calculated" in warning
        assert "never calculated" in compare_with_training(table, columns)[0]
    with refused("row 2", "never calculated"):
        read_labels(read(content), "twice", None)


def test_dates_that_lost_their_format(read, tmp_path):
    rows = [["order_date", "x", "salary"], [45366, datetime(2024, 3, 15), 45366], [45367, 45367, 45367]]
    dates = ("date", [seconds(2024, 3, 15), seconds(2024, 3, 16)])
    expected = {"order_date": dates, "x": dates, "salary": ("number", [45366, 45367])}
    assert parsed(read(xlsx_bytes(rows))) == expected
    assert parsed(read(xlsx_bytes(rows, epoch=MAC_EPOCH)))["order_date"][1][0] == seconds(2028, 3, 16)
    read(xlsx_bytes(rows)).write_csv(tmp_path / "out.csv")
    assert parsed(read_table(DatasetSource(path=tmp_path / "out.csv"))) == expected
