"""Dates, clock times and spans, as databases and statistics tools write them."""

import datetime as dt

import pandas as pd
import pytest

from pivot_actors.data import DatasetSource, bin_columns, compare_with_training, fit_columns, read_table
from pivot_actors.models.columns import ColumnCuts
from tests.data.samples import frame, parsed, refused, seconds, text, values

DAY = 86400


@pytest.fixture
def column(read):
    def column(cells, name="x", **settings):
        return read(text([["k", name], *(["a", cell] for cell in cells)], ";"), **settings).select([name])

    return column


def fitted(table):
    (cuts,), warnings = fit_columns(table, table.columns, 8)
    return cuts, warnings


@pytest.mark.parametrize(
    "cell",
    [
        *("06FEB2022:23:09:33", "06FEB22:23:09:33.000", "06feb2022 23:09:33", "06-FEB-22 11.09.33.000000 PM"),
        *("2022-02-06-23.09.33.000000", "Feb  6 2022 11:09:33:000PM", "2022-02-07 00:09:33.0000000 +01:00"),
        *("2022-02-07 00:03:01+00:53:28", "20220206T230933Z", "06/Feb/2022:16:09:33 -0700"),
        "2022-02-06 23:09:33.000000000",
    ],
)
def test_timestamps(column, cell):
    assert parsed(column([cell, ".a"])) == {"x": ("date", [seconds(2022, 2, 6, 23, 9, 33), None])}


def test_quarters_open_ends_and_zero_dates(column):
    cells = ["2022Q3", "Q3 2022", "infinity", "-infinity", "0000-00-00", "0000-00-00 00:00:00"]
    july = seconds(2022, 7, 1)
    assert parsed(column(cells))["x"] == ("date", [july, july, seconds(9999, 12, 31), seconds(1, 1, 1), None, None])


TIMES = {
    **{"14:52": 53520, "14:52:07.5": 53527.5, "2:52 PM": 53520, "12:05:00 am": 300, "00:30:00+02": 81000},
    **{"-838:59:59": -3020399, "0 days 00:01:30": 90, "-1 days +23:59:00": -60, "-1 day, 23:59:00": -60},
    **{"3 days": 3 * DAY, "1 year 2 mons 3 days 00:00:04": 428 * DAY + 4, "-1 days -00:01:00": -DAY - 60},
    **{"P1DT2H3M4.5S": 93784.5, "PT-5M": -300, "+01 02:03:04.000000": 93784, "-1.02:03:04": -93784},
}


def test_clock_times_and_spans_are_seconds(column):
    for cell, expected in TIMES.items():
        assert parsed(column([cell, "NA"])) == {"x": ("number", [expected, None])}, cell
    assert parsed(column(list(TIMES)))["x"][1] == list(TIMES.values())


@pytest.mark.parametrize(
    "cells", [["1 year", "2 years"], ["30 days", "60 days", "never"], ["09:00-12:00", "08:00-13:00"], ["P1D", "P2D"]]
)
def test_names_that_resemble_times_stay_categories(column, cells):
    assert parsed(column(cells * 20))["x"] == ("category", cells * 20)


def test_times_that_cannot_be_trusted(column):
    with refused("line 14", "'soon'", "extra_blanks"):
        parsed(column([*(f"{hour}:15" for hour in range(12)), "soon"]))
    with refused("'59:30'", "minutes and seconds"):
        parsed(column(["59:30", "1:02:03"]))


def test_times_mean_the_same_from_every_source(column, tmp_path):
    cuts, _ = fitted(column(["00:00:01", "14:52"]))
    spans = frame(x=pd.to_timedelta([1.234, 53520], unit="s"))
    assert values(spans, cuts) == values(frame(x=[dt.time(0, 0, 1, 234000), dt.time(14, 52)]), cuts) == [1.234, 53520]
    spans.write_csv(tmp_path / "out.csv")
    assert values(read_table(DatasetSource(path=tmp_path / "out.csv")), fitted(spans)[0]) == [1.234, 53520]
    with refused("'1452'", "clock time"):
        values(column(["1452"]), cuts)
    with refused("'14:52'", "not a number"):
        values(column(["14:52"]), fitted(column(["1", "2"]))[0])


def test_bounds_may_be_times(column):
    (cuts,), _ = fit_columns(column(["13:00"]), ["x"], 1, {"x": ["00:00", "24:00"]})
    assert cuts.thresholds == (DAY / 2,) and bin_columns(column(["11:59", "12:01"]), [cuts], 1).tolist() == [[0, 1]]


def test_a_stored_model_goes_on_reading_its_categories(column):
    stored = ColumnCuts(name="x", kind="category", categories=(".a", "08:00", "2022Q3", '"5\\" disk"'))
    assert bin_columns(column(["08:00", ".a", "2022Q3", '5" disk', "8:00"]), [stored], 8).tolist() == [[1, 0, 2, 3, 4]]


@pytest.mark.parametrize("cells", [["16-Mar-67", "16-Mar-91"], ["16/03/67", "16/03/91"]])
def test_the_century_is_a_setting_that_the_model_remembers(column, cells):
    guessed, (warning,) = fitted(column(cells))
    assert "1 of 2 rows" in warning and "future" in warning and "century_start = " in warning
    assert "future" in compare_with_training(column(cells), [guessed])[0]
    cuts, warnings = fitted(column(cells, century_start=1930))
    assert not warnings and not compare_with_training(column(cells), [cuts])
    assert values(column(cells), cuts) == [seconds(1967, 3, 16), seconds(1991, 3, 16)]
    assert not fitted(column(["16-Mar-2067", "16/03/2067", "16-Mar-91"]))[1]


def test_a_spreadsheets_day_numbers_in_a_text_file(column):
    cells = ["45366", "45367.5"]
    cuts, (warning,) = fitted(column(cells, "start_date"))
    assert cuts.kind == "number" and 'kinds = { "start_date" = "date" }' in warning
    assert not fitted(column(cells, "salary"))[1] + fitted(column(cells, "paid_to_date"))[1]
    assert "spreadsheet's dates" in fitted(column([str(45000 + 7 * week) for week in range(20)]))[1][0]
    moments = [seconds(2024, 3, 15), seconds(2024, 3, 16, 12)]
    assert parsed(column(cells, kinds={"x": "date"})) == {"x": ("date", moments)}
    with refused("'45366'", 'kinds = { "x" = "date" }'):
        parsed(column(["2024-01-01", "2024-01-02", "45366"]))
    with refused("'2024'", "not a date"):
        parsed(column(["2024"], kinds={"x": "date"}))
