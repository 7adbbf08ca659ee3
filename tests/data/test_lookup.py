"""Finding rows by id in a file and in a database."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest

from pivot_actors.data import DatasetSource, column_values
from pivot_actors.data.given_rows import given_table
from pivot_actors.data.lookup import open_lookup
from pivot_actors.errors import InputError
from pivot_actors.models.columns import ColumnCuts


def encode(table):
    return column_values(table, ColumnCuts(name="x", kind="number"))[:, None]


def find(lookup, *ids):
    found = lookup.find([lookup.key_of(text) or "" for text in ids])
    assert not found.rows[~found.held].any()
    return np.where(found.held, found.rows[:, 0], None).tolist()


def execute(path, statement, rows=((),)):
    with closing(sqlite3.connect(path)) as connection, connection:
        for row in rows:
            connection.execute(statement, row)


def database(tmp_path, rows, kind="text", query="select * from t", **settings):
    path = tmp_path / "rows.db"
    execute(path, f"create table t (branch text, id {kind}, x)")
    execute(path, "insert into t values (?, ?, ?)", rows)
    return path, open_lookup(DatasetSource(url=f"sqlite:///{path}", query=query, **{"id": "id", **settings}), encode)


def file(tmp_path, rows, **settings):
    path = tmp_path / "rows.csv"
    path.write_text("branch,id,x\n" + "".join(f"{branch},{text},{x}\n" for branch, text, x in rows), "utf-8")
    return path, open_lookup(DatasetSource(path=path, **{"id": "id", **settings}), encode)


@pytest.mark.parametrize("source", [file, database])
@pytest.mark.parametrize(
    ("settings", "stored", "asked", "expected"),
    [
        ({}, ["007", "7", "é"], ["7", " 007", "07", "é", "", "zz", "0", "7"], [2, 1, None, 3, None, None, None, 2]),
        ({"id_match": "number"}, ["007", "8.0", "9"], ["7e0", "8", "09", "x", "1e99"], [1, 2, 3, None, None]),
        ({"id_match": "caseless"}, ["Ab", "cd", "EF"], ["aB", "CD", "e"], [1, 2, None]),
        ({"id": ["branch", "id"]}, ["1", "1", "a|b"], ["b1|1", "b2|1", "b3|1", "1", r"b3|a\|b"], [1, 2, None, None, 3]),
    ],
)
def test_ids_match_as_in_alignment(tmp_path, source, settings, stored, asked, expected):
    rows = [(f"b{number}", text, number) for number, text in enumerate(stored, 1)]
    assert find(source(tmp_path, rows, **settings)[1], *asked) == expected


def test_a_changed_file_is_read_again_and_a_broken_one_answers_nothing(tmp_path):
    path, lookup = file(tmp_path, [("b", "1", 10), ("b", "2", 20)])
    assert find(lookup, "1", "3") == [10, None]
    path.write_text("branch,id,x\nb,1,soon\nb,3,30\n")
    with pytest.raises(InputError, match="line 2") as refusal:
        find(lookup, "3")
    assert "soon" not in refusal.value.public
    path.write_text("branch,id,x\nb,1,11\nb,3,30\n")
    assert find(lookup, "1", "2", "3") == [11, None, 30]


def test_a_query_is_live_and_takes_ids_as_values_only(tmp_path):
    query = "select * from t where branch like 'a:b%' -- a comment"
    path, lookup = database(tmp_path, [("a:b", "1", 10), ("other", "2", 20)], query=query)
    assert find(lookup, "1", "2", "3", "' or ''='", "\0") == [10, None, None, None, None]
    execute(path, "insert into t values (?, ?, ?)", [("a:b", "3", 30), ("a:b", "' or ''='", 40)])
    assert find(lookup, "3", "' or ''='") == [30, 40]


def test_a_column_of_integers_matches_only_as_it_would_be_written(tmp_path):
    _, lookup = database(tmp_path, [("b", 7, 1), ("b", 2**60 + 1, 2)], kind="integer", query="select * from t;")
    assert find(lookup, "7", "007", "x", "nan", str(2**60 + 1), "9" * 30) == [1, None, None, None, 2, None]


def test_a_bad_row_spoils_only_itself_but_a_bad_table_is_an_error(tmp_path):
    path, lookup = database(tmp_path, [("b", "1", 10), ("b", "2", "soon"), ("b", "3", 1), ("b", "3", 2)])
    assert find(lookup, "1", "2", "3") == [10, None, None]
    execute(path, "alter table t rename column x to y")
    with pytest.raises(InputError, match="no column 'x'"):
        find(lookup, "1")
    execute(path, "drop table t")
    with pytest.raises(InputError, match="no such table"):
        find(lookup)


def test_a_dataset_without_ids_is_refused(tmp_path):
    with pytest.raises(InputError, match="needs `id`"):
        file(tmp_path, [], id=None)


def test_a_requests_texts_follow_the_datasets_settings_and_its_numbers_do_not():
    source = DatasetSource(path="rows.csv", id="id", decimal=",", extra_blanks=["-1"], drop=["note"])
    for cells, expected in [([2.5, 3], [2.5, 3]), ([2.125, "1.000,5", -1, None], [2.125, 1000.5, np.nan, np.nan])]:
        table = given_table({place: {"x": cell} for place, cell in enumerate(cells)}, source)
        np.testing.assert_array_equal(encode(table)[:, 0], expected)
