import gzip
import io
import sqlite3
import traceback
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import sqlalchemy

from pivot_actors.data import DatasetSource, Table, read_table
from tests.data.samples import EXPECTED, HEADER, frame, parsed, refused, seconds, typed_rows
from tests.data.xls import xls_bytes


def xlsx_bytes(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()


def parquet_bytes(table):
    out = io.BytesIO()
    pq.write_table(table, out)
    return out.getvalue()


def sample():
    return pd.DataFrame(typed_rows(), columns=HEADER)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("save", [xls_bytes, lambda rows: xlsx_bytes(data=rows)], ids=["xls", "xlsx"])
def test_workbooks_with_a_title_and_two_header_rows(read, save, pack):
    rows = [["Members"], [], [None, "X1", "X2", "X3", "X4", "Y"], HEADER, *typed_rows()]
    assert parsed(read(pack(save(rows)), id="id")) == EXPECTED
    assert read(pack(save(rows))).columns == tuple(HEADER)


def test_choosing_a_sheet(read):
    table = [HEADER, *typed_rows()]
    assert parsed(read(xlsx_bytes(notes=[["Read me"], ["first"]], data=table), id="id")) == EXPECTED
    both = xlsx_bytes(old=[["a", "b"], [1, 2]], new=table)
    with refused("'old', 'new'", "`sheet`"):
        read(both)
    with refused("no sheet 'other'"):
        read(both, sheet="other")
    assert parsed(read(both, id="id", sheet="new")) == parsed(read(both, id="id", sheet=2)) == EXPECTED


def test_number_cells_keep_their_meaning_beside_text_cells(read):
    content = xlsx_bytes(data=[["a", "b"], [1.234, "1,5"], [2.345, "2,5"]])
    expected = {"a": ("number", [1.234, 2.345]), "b": ("number", [1.5, 2.5])}
    assert parsed(read(content)) == parsed(read(content, decimal=",")) == expected


def test_a_column_without_a_name_is_read_as_in_a_text_file(read):
    workbook = xlsx_bytes(data=[["a", "b"], [1, 2, "checked"], [3, 4], [5, 6]])
    assert read(workbook).columns == read("a,b,\n1,2,checked\n3,4,\n5,6,\n").columns == ("a", "b", "unnamed_3")


def test_damaged_files(read):
    rows = [HEADER, *typed_rows()]
    for content in (xlsx_bytes(data=rows), xls_bytes(rows), parquet_bytes(pa.table(sample()))):
        with refused("private", "damaged"):
            read(content[: len(content) // 5])


def test_frames_and_parquet(read):
    for data in (sample(), sample().convert_dtypes(), sample().astype(object), sample().astype({"city": "category"})):
        assert parsed(Table.from_frame(data, id="id")) == EXPECTED
        assert parsed(read(parquet_bytes(pa.table(data)), id="id")) == EXPECTED
    assert parsed(Table.from_frame(sample().set_index("id"), id="id")) == EXPECTED
    assert read(parquet_bytes(pa.table(sample().iloc[[2, 0, 1]]))).columns == tuple(HEADER)


def test_whole_number_ids_have_no_point(read):
    rows = [["id", "x"], [7.0, 1], [1e15, 2]]
    typed = [pa.array([7.0, 1e15]), pa.array([7, 10**15]), pa.array([Decimal("7.00"), Decimal(10**15)])]
    parquets = [parquet_bytes(pa.table({"id": ids, "x": [1, 2]})) for ids in typed]
    for content in (xls_bytes(rows), xlsx_bytes(data=rows), *parquets):
        assert read(content, id="id").ids == ["7", "1000000000000000"]


def test_less_usual_types():
    table = frame(
        single=np.array([0.1, 0.7], np.float32),
        zoned=pd.to_datetime(["2024-01-01 01:00", "2024-06-01 02:00"]).tz_localize("Europe/Paris"),
        span=pd.to_timedelta([1, 90], unit="s"),
        mixed=[1, "2.5"],
        band=pd.cut([1, 9], [0, 5, 10]),
    )
    assert parsed(table) == {
        "single": ("number", [0.1, 0.7]),
        "zoned": ("date", [seconds(2024, 1, 1), seconds(2024, 6, 1)]),
        "span": ("number", [1, 90]),
        "mixed": ("number", [1, 2.5]),
        "band": ("category", ["(0, 5]", "(5, 10]"]),
    }


def test_nested_cells_are_refused_unless_dropped(read):
    content = parquet_bytes(pa.table({"tags": [[1], [2]], "x": [1, 2]}))
    with refused("column 'tags'", "drop"):
        read(content)
    assert read(content, drop=["tags"]).columns == ("x",)


def test_sqlite(tmp_path):
    url = f"sqlite:///{tmp_path / 'private.db'}"
    with refused("no such file"):
        read_table(DatasetSource(url=url, query="select 1"))
    connection = sqlite3.connect(tmp_path / "private.db")
    sample().assign(member=["true", "false"] * 2).to_sql("members", connection, index=False)
    connection.close()
    query = "select * from members where city not like '%:none%'"
    assert parsed(read_table(DatasetSource(url=url, query=query, id="id"))) == EXPECTED
    with refused("no such table"):
        read_table(DatasetSource(url=url, query="select * from absent"))
    with refused("no rows"):
        read_table(DatasetSource(url=url, query="select * from members where 0"))
    with refused("cannot read"):
        read_table(DatasetSource(url=url, query="delete from members"))
    assert read_table(DatasetSource(url=url, query=query)).rows == 4


def test_postgresql(postgresql):
    types = {"amount": sqlalchemy.Numeric(12, 2), "count": sqlalchemy.Integer, "joined": sqlalchemy.Date}
    engine = sqlalchemy.create_engine(postgresql, poolclass=sqlalchemy.NullPool)
    sample().to_sql("sample", engine, index=False, dtype=types)
    url, query = postgresql.replace("+psycopg", ""), "select * from sample where city::text not like '%:none%';"
    assert parsed(read_table(DatasetSource(url=url, query=query, id="id"))) == EXPECTED
    with refused("absent"):
        read_table(DatasetSource(url=url, query="select absent from sample"))


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://user:hunter2@/db?host={folder}",
        "postgresql://user@/hunter2?host={folder}/hunter2&password=hunter2",
        "postgresql://user:x@hunter2@/db?host={folder}",
        "postgresql://user:hunter2/db",
        "nosuchdatabase://user:hunter2@/db",
        "user:hunter2 db",
    ],
)
def test_a_password_reaches_no_error_or_repr(url, tmp_path):
    source = DatasetSource(url=url.format(folder=tmp_path), query="select 1")
    with refused() as caught:
        read_table(source)
    assert "hunter2" not in "".join(traceback.format_exception(caught.value)) + repr(source) + caught.value.public
