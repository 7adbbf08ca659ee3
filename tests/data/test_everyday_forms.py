import sys

import numpy as np
import pytest

from pivot_actors.data import bin_columns, column_values, fit_columns, match_labels, read_labels
from pivot_actors.data.labels import read_common_labels
from pivot_actors.models.model import Label
from tests.data.samples import frame, parsed, refused, seconds, text

NOON = seconds(2024, 7, 1, 12)


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        *((month, seconds(2020, 5, 1)) for month in ("2020-05", "2020/5", "05/2020", "May 2020", "May-20", "2020M05")),
        ("2024-07-01 13:00:00 CET", NOON),
        ("2024-07-01 14:00 CEST", NOON),
        ("7/1/2024 8:00 AM EDT", NOON),
        ("Jul 1, 2024 5:00 AM PDT", NOON),
        ("2024-07-01 17:30 IST", NOON),
        ("Mon Jul 01 14:00:00 CEST 2024", NOON),
        ("2024-07-01 14:00:00 +0200 CEST", NOON),
        ("2024-07-01 14:00 GMT+2", NOON),
        ("2024-07-01T14:00+02:00[Europe/Berlin]", NOON),
        ("2024-07-01 14:00 Europe/Berlin", NOON),
    ],
)
def test_months_and_zone_names_are_dates(read, cell, expected):
    table = read(text([["x", "y"], [cell, 1], ["1970-01-01", 2]]), date_order="mdy")
    assert parsed(table)["x"] == ("date", [expected, 0])


def test_seasons_and_unknown_zones_are_not_dates():
    assert parsed(frame(x=[f"{year}-{year % 100 + 1:02d}" for year in range(2000, 2014)]))["x"][0] == "category"
    with refused("'2024-07-01 14:00 Europe/Nowhere'", "not a date"):
        parsed(frame(x=["2024-07-01 14:00 Europe/Nowhere"]))


@pytest.mark.parametrize(
    ("separator", "cells", "expected"),
    [
        (",", ["$96,300", "$7", "($1,200)"], [96300, 7, -1200]),
        (",", [" $ 1,200.50 ", " $ -   ", " $ (4.25)", "USD 3"], [1200.5, 0, -4.25, 3]),
        (",", ["$1.239", "$2.5"], [1.239, 2.5]),
        (";", ["96.300 €", "- €", "-5 €"], [96300, 0, -5]),
        (";", ["R$ 1.200,50", "R$ 3,00"], [1200.5, 3]),
    ],
)
def test_money_as_spreadsheets_format_it(read, separator, cells, expected):
    table = read(text([["x", "y"], *([cell, "a"] for cell in cells)], separator))
    assert parsed(table)["x"] == ("number", expected)


def test_infinity_is_the_largest_value_and_na_stays_a_blank(read):
    content = f"x\n-Inf\n1\n{sys.float_info.max / 2}\nInf\n∞\nNA\n"
    (column,), _ = fit_columns(read(content), ["x"], 8)
    assert bin_columns(read(content), [column], 8).tolist() == [[0, 1, 2, 3, 3, 9]]
    with refused("logistic", 'extra_blanks = ["-Inf", "Inf", "∞"]'):
        column_values(read(content), column)
    for setting in ("blanks", "extra_blanks"):
        table = read(content, **{setting: ["-Inf", "Inf", "∞"]})
        assert np.isnan(column_values(table, column)).sum() == 4
        assert ["'NA'" in warning for warning in fit_columns(table, ["x"], 8)[1]] == [True] * (setting == "blanks")


def test_points_that_may_group_thousands_get_a_warning_that_its_setting_ends(read):
    content = "x;y\n850;0.5\n" + "8.412;1.5\n" * 5
    assert ['decimal = "."' in warning for warning in fit_columns(read(content), ["x", "y"], 8)[1]] == [True]
    assert not fit_columns(read(content, decimal="."), ["x", "y"], 8)[1]


def test_libsvm(read):
    content = "# made up\n+1 1:47 3:0.125 # first\n-1 qid:4 2:1e3 1:5\n\n-1\n"
    assert parsed(read(content)) == {
        "label": ("number", [1, -1, -1]),
        "f1": ("number", [47, 5, 0]),
        "f2": ("number", [0, 1000, 0]),
        "f3": ("number", [0.125, 0, 0]),
    }
    assert read(content, names=list("yabcd")).text("d") == ["0"] * 3
    with refused("line 6", "libsvm"):
        read(content + "1 2:3 2:4\n")
    assert read("3 08:15\n4 09:30\n", header=False).text("column_2") == ["08:15", "09:30"]


def test_a_label_in_two_cases_is_one_class_unless_the_owner_says_otherwise(read):
    content = "y\nChurned\nchurned\nChurned\nStayed\n"
    labels = read_labels(read(content), "y", None)
    assert (labels.classes, labels.values.tolist()) == (("Churned", "Stayed"), [0, 0, 0, 1])
    assert (
        "'churned' counts as 'Churned'" in labels.warnings[0] and 'kinds = { "y" = "category" }' in labels.warnings[0]
    )
    assert len(read_labels(read(content, kinds={"y": "category"}), "y", None).classes) == 3


def test_labels_that_are_spelled_otherwise_get_no_score():
    label = Label(name="y", party="bank", classes=("high", "low"))
    assert match_labels(frame(y=["LOW", "high", "mid"]), label, "classification").tolist() == [1, 0, -1]
    with refused("'low.'", "'low'", secret="low"):
        match_labels(frame(y=["high", "low."]), label, "classification")
    with refused("'H'", "'high', 'low'"):
        match_labels(frame(y=["H", "L"]), label, "classification")


def test_common_rows_of_one_class_do_not_stop_a_job_whose_table_has_more():
    whole = frame(y=["b", "a", "B", None, "b"], amount=[250, 3, 250, 1.5, 250])
    labels = read_common_labels(whole.take([0, 2]), "y", None, None, None, None, whole=whole)
    assert (labels.classes, labels.values.tolist()) == (("a", "b"), [1, 1]) and "nothing can" in labels.warnings[-1]
    assert read_common_labels(whole.take([0, 2]), "amount", None, None, None, None, whole=whole).task == "regression"
    with refused("only one class"):
        read_common_labels(whole.take([0]), "y", None, None, None, None, whole=whole.take([0, 3, 4]))
