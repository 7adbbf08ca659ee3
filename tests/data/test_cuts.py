import sys
from fractions import Fraction
from itertools import pairwise
from math import ceil, inf

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.tree import DecisionTreeRegressor

from pivot_actors.data import bin_columns, fit_columns
from pivot_actors.data.thresholds import choose_thresholds
from pivot_actors.models.columns import ColumnCuts
from tests.data.samples import frame, refused, seconds, text, values


def fit(table, max_splits=8, bounds=None):
    columns, warnings = fit_columns(table, table.columns, max_splits, bounds)
    return {column.name: column for column in columns}, warnings


def test_few_values_give_the_thresholds_of_scikit_learn():
    x = np.random.default_rng(0).choice([-3, -1.5, 0, 0.25, 1, 2, 8, 9, 100], 200)
    tree = DecisionTreeRegressor().fit(x[:, None], x).tree_
    assert choose_thresholds(x, 8) == tuple(sorted(tree.threshold[tree.feature >= 0]))


def test_many_values_give_equal_bins():
    table = frame(x=np.random.default_rng(0).normal(size=900))
    assert np.bincount(bin_columns(table, [fit(table)[0]["x"]], 8)[0]).tolist() == [100] * 9


@pytest.mark.parametrize("heavy", [0, 10, 20])
def test_a_heavy_value_gets_a_bin_of_its_own_and_the_others_get_the_spare_cuts(heavy):
    x = np.array([*range(21), *[heavy] * 500], dtype=float)
    sizes = np.bincount(np.searchsorted(choose_thresholds(x, 8), x))
    assert len(sizes) == 9 and sorted(sizes)[-1] == 501 and sorted(sizes)[-2] <= 3


def test_rare_tails_get_cuts_at_both_ends():
    x = np.random.default_rng(0).pareto(1.0, 21_600)
    sizes = np.bincount(np.searchsorted(choose_thresholds(x, 32), x)).tolist()
    assert sizes == [100, 100, 200, 400, *[800] * 25, 400, 200, 100, 100]


def documented_thresholds(numbers, b):
    """The rule that docs/data.md outlines under "Cuts", on lists and exact fractions."""
    rows, levels = sorted(numbers), sorted(set(numbers))
    above = set(levels[:-1])  # each cut is named by the value below it
    if len(above) > b:
        t = min(b // 10, 4)
        share = Fraction(len(rows), b - 2 * t + 1)
        ends = [ceil(share / 2**k) for k in range(1, t + 1)]
        ranks = [*(ceil(share * k) for k in range(1, b - 2 * t + 1)), *ends, *(len(rows) - end for end in ends)]
        taken = [rows[rank - 1] for rank in ranks]
        above = set(taken) - {rows[-1]}
        above |= {low for low, high in pairwise(levels) if taken.count(high) > (high != rows[-1])}
        while len(above) < b:
            bins = [[x for x in rows if low < x <= high] for low, high in pairwise([-inf, *sorted(above), inf])]
            fullest = max((each for each in bins if len(set(each)) > 1), key=len)
            above.add(min(sorted(set(fullest))[:-1], key=lambda v: abs(sum(1 if x <= v else -1 for x in fullest))))
    return tuple((low + high) / 2 for low, high in pairwise(levels) if low in above)


@pytest.mark.parametrize("max_splits", [1, 2, 8, 10, 19, 32, 64])
def test_the_thresholds_are_those_of_the_documented_rule(max_splits):
    rng = np.random.default_rng(max_splits)
    spread = rng.integers(-500, 500, 401)
    for x in (spread, spread * (rng.random(401) < 0.2), spread.clip(-100, 0), rng.geometric(0.04, 333), spread % 7):
        assert choose_thresholds(x.astype(float), max_splits) == documented_thresholds(x.tolist(), max_splits)


@pytest.mark.parametrize(
    ("rule", "wrong"),
    [
        ("_MOST_TAIL_CUTS", 0),
        ("_with_spare_cuts", lambda gaps, *_: gaps),
        ("_ranks", lambda rows, cuts: np.arange(1, cuts + 1) * rows // (cuts + 2)),
    ],
)
def test_a_wrong_rule_in_the_cuts_shows(monkeypatch, rule, wrong):
    monkeypatch.setattr(f"pivot_actors.data.thresholds.{rule}", wrong)
    with pytest.raises(AssertionError):
        test_the_thresholds_are_those_of_the_documented_rule(32)


def test_category_columns_share_the_slots_and_the_owner_hears_of_unused_values():
    many = [f"v{number}" for number in range(9) for _ in range(number + 1)]
    table = frame(many=many, few=list("abc") * 15, two=list("xxy") * 15, again=many)
    columns, warnings = fit_columns(table, table.columns, 4, category_slots=15)
    assert [len(column.grouped) for column in columns] == [6, 3, 0, 6]
    assert columns[0].grouped == ("v5", "v6", "v7", "v8", "v4", "v3") == (*columns[0].categories, "v4", "v3")
    new = frame(many=["v5", "v8", "v4", "v3", "v2", None], few=["a", "c", "new", "a", "a", None])
    assert bin_columns(new, columns[:2], 4).tolist() == [[0, 3, 6, 7, 4, 5], [0, 2, 4, 0, 0, 5]]
    assert len(warnings) == 2 and "only the 6 commonest" in warnings[0] and "6 of 45 rows" in warnings[0]
    assert "--max-splits 9" in warnings[0] and fit(table, 9)[1] == []
    (short,), _ = fit_columns(table, ["many"], 4, category_slots=9, slot_rows=8)
    assert (short.grouped, short.categories) == (("v7", "v8"), ("v7", "v8", "v5", "v6"))


def test_a_column_of_many_values_that_repeat_is_not_free_text():
    table = frame(shop=[f"s{number}" for number in np.random.default_rng(0).integers(0, 500, 600)])
    (column,), warnings = fit_columns(table, ["shop"], 32, category_slots=512)
    assert set(column.grouped) == set(table.text("shop")) and not warnings


EDGES = [0.0, -0.0, 5e-324, -5e-324, 1e-323, 1.0, np.nextafter(1, 2), sys.float_info.max, -sys.float_info.max, 1.7e308]


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.sampled_from(EDGES) | st.floats(allow_nan=False, allow_infinity=False), min_size=1), st.integers(1, 9)
)
def test_every_threshold_parts_the_rows_differently(numbers, max_splits):
    x = np.array(numbers)
    thresholds = choose_thresholds(x, max_splits)
    left = [0, *((x <= threshold).sum() for threshold in thresholds), len(x)]
    assert all(fewer < more for fewer, more in pairwise(left))
    gaps = len(set(numbers)) - 1
    assert len(thresholds) == min(gaps, max_splits)


def test_a_value_on_a_threshold_goes_left_and_blanks_have_their_own_bin():
    column = fit(frame(x=[1, 2, 4, None]))[0]["x"]
    assert (column.thresholds, column.has_blanks) == ((1.5, 3), True)
    bins = bin_columns(frame(x=[-9, 1.5, 1.6, 3, 99, None]), [column], 8)
    assert (bins.dtype, bins.tolist()) == (np.uint16, [[0, 0, 1, 1, 2, 9]])


def test_the_most_frequent_categories_in_any_row_order():
    cells = ["z"] * 3 + ["m", "m", "b", "b", "k", "k", "a"]
    assert fit(frame(x=cells), 3) == fit(frame(x=cells[::-1]), 3)
    column = fit(frame(x=cells), 3)[0]["x"]
    assert column.categories == ("b", "k", "z")
    assert bin_columns(frame(x=["z", "b", "m", "new", None]), [column], 3).tolist() == [[2, 0, 3, 3, 4]]


def test_two_categories_need_one_cut_unless_there_are_blanks():
    columns, _ = fit(frame(full=["m", "f", "m"], gappy=["m", "f", None]))
    assert (columns["full"].categories, columns["gappy"].categories) == (("f",), ("f", "m"))


def test_stored_treatment_applies_to_a_file_that_looks_different(read):
    rows = "007,EU,yes,2024-01-01,1\n12,AS,no,2024-01-05,3\n" + "A1,NA,no,2024-01-03,2\n" * 3
    table = read("code,region,flag,day,x\n" + rows)
    columns = [ColumnCuts.model_validate_json(column.model_dump_json()) for column in fit(table)[0].values()]
    one_row = read("x;day;flag;region;code;extra\n;2 Jan 2024;TRUE;NA;007;?\n")
    assert [values(one_row, column)[0] for column in columns] == ["007", "NA", 1, seconds(2024, 1, 2), None]
    typed = frame(code=[12.0], region=[None], flag=[0], day=[np.nan], x=["3"])
    assert bin_columns(typed, columns, 8).T.tolist() == [[1, 9, 0, 9, 2]]
    assert bin_columns(read("code\n12.0\n"), columns[:1], 8).tolist() == [[1]]
    assert bin_columns(table.take([]), columns, 8).shape == (5, 0)
    assert bin_columns(read("flag\nmaybe\n"), columns[2:3], 8).tolist() == [[9]]
    with refused("line 2", "'maybe'", "neither true nor false", secret="maybe"):
        fit(read("flag\nmaybe\nyes\n", kinds={"flag": "boolean"}))
    with refused("no column 'code'") as caught:
        bin_columns(read("x\n1\n"), columns, 8)
    assert "'code'" in caught.value.public


def test_ids_and_free_text_are_left_out_but_measurements_are_not():
    rng = np.random.default_rng(0)
    table = frame(
        counter=np.arange(1, 201),
        customerId=rng.choice(10**9, 200, replace=False),
        email=[f"{number}@example.org" for number in range(200)],
        constant=[5] * 200,
        word=["a"] * 200,
        empty=[None] * 200,
        measure=rng.normal(size=200),
        salary=rng.choice(10**6, 200, replace=False),
        moment=np.datetime64("2024-01-01T00:00:00") + np.arange(200),
        ticked=[1, None] * 100,
    )
    for rows in (table, table.take(rng.permutation(200)[:60])):
        columns, warnings = fit(rows)
        assert list(columns) == list(table.columns[3:])
        assert [columns[name].cuts for name in ("constant", "word", "empty")] == [0, 0, 0]
        assert [warning.split("'")[1] for warning in warnings] == list(table.columns[:6])
    assert (columns["ticked"].cuts, columns["ticked"].has_blanks) == (0, True)
    assert fit(frame(x=range(12), name=list("abcdefghijkl")), 12)[1] == []


def test_a_saved_index_is_left_out_and_a_setting_keeps_a_counter(read):
    assert list(fit(read(",x\n0,5\n1,7\n"))[0]) == ["x"]
    assert fit(read(text([["record"], *zip(range(1900, 2000))]), kinds={"record": "number"}))[0]["record"].cuts == 8


def test_only_its_name_tells_a_rank_from_an_id():
    order = np.random.default_rng(0).permutation(100)
    columns, warnings = fit(frame(day=range(100), rank=order, customer=order, account_number=order * 977))
    assert {name: column.cuts for name, column in columns.items()} == {"day": 8, "rank": 8}
    assert ["is used" in warning for warning in warnings] == [True, True, False, False]


def test_a_range_in_quotes_gets_a_warning():
    _, warnings = fit(frame(age=[1, 2], code=[0, 1]), bounds={"age": ["0", "100"], "code": ["0", "1"]})
    assert len(warnings) == 1 and "'age'" in warnings[0]


BOUNDS = {"n": [0, 10], "c": ["z", "NA", "b", "k", "a"], "d": ["1970-01-01", "1970-01-06"], "b": [False, True]}


def test_with_bounds_nothing_depends_on_the_data():
    one = frame(n=range(100), c=[f"text {n}" for n in range(100)], d=[None] * 100, b=["nonsense"] * 100)
    other = frame(n=[-5, 4, 99, None], c=["NA", "z", "a", None], d=["1970-01-02 12:00"] * 4, b=["yes", "no", "1", ""])
    columns, warnings = fit(one, 4, BOUNDS)
    assert (columns, warnings) == fit(other, 4, BOUNDS)
    assert columns["n"].thresholds == (2, 4, 6, 8)
    assert ["first 4" in warning for warning in warnings] == [True]
    assert not any(column.has_blanks for column in columns.values())
    assert bin_columns(other, list(columns.values()), 4).tolist() == [[0, 1, 4, 5], [0, 3, 4, 5], [1] * 4, [1, 0, 1, 5]]


def test_with_bounds_no_row_decides_how_another_is_read(read):
    content = "n;d\n1,234;01/02/1970\n0,5;13/02/1970\n"
    columns = fit(read(content), 4, BOUNDS)[0]
    with refused("decimal"):
        values(read(content), columns["n"])
    with refused("date_order"):
        values(read(content), columns["d"])
    assert values(read(content, decimal=","), columns["n"]) == [1.234, 0.5]
    assert values(read(content, date_order="dmy"), columns["d"])[0] == seconds(1970, 2, 1)


@pytest.mark.parametrize("bounds", [{}, {"x": []}, {"x": [3, 3]}, {"x": [5, 1]}, {"x": [0, 10**400]}])
def test_bad_bounds_are_public_errors(bounds):
    with refused("--bounds", "'x'") as caught:
        fit(frame(x=[1, 2]), 8, bounds)
    assert caught.value.public == str(caught.value)
