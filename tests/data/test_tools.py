"""What R, Spark, Stata, SAS, Weka and databases write."""

import datetime as dt
import gzip
import io
import pickle
import sqlite3
import struct
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.orc
import pyarrow.parquet as pq
import pytest

from pivot_actors.data import DatasetSource, fit_columns, read_table
from pivot_actors.data.lookup import open_lookup
from tests.data.samples import EXPECTED, HEADER, ROWS, frame, parsed, refused, seconds, text, typed_rows


def saved(write, *what, **options):
    out = io.BytesIO()
    write(*what, out, **options)
    return out.getvalue()


def sample():
    return pd.DataFrame(typed_rows(), columns=HEADER)


def warnings_of(table):
    return fit_columns(table, table.columns, 8)[1]


def test_no_setting_for_text_changes_a_typed_number(read, tmp_path):
    columns = {
        "exact": pa.array([Decimal("2.500"), Decimal("1.234")], pa.decimal128(10, 3)),
        "span": pa.array([2500, 1234], pa.duration("ms")),
        "written": ["2,5", "1,234"],
    }
    expected = ("number", [2.5, 1.234])
    assert parsed(read(saved(pq.write_table, pa.table(columns)), decimal=",")) == dict.fromkeys(columns, expected)
    with sqlite3.connect(tmp_path / "t.db") as database:
        database.executescript("create table t (a, b); insert into t values (2, '2,5'), (1.234, 1.234)")
    database.close()
    source = DatasetSource(url=f"sqlite:///{tmp_path / 't.db'}", query="select * from t", decimal=",")
    assert parsed(read_table(source)) == {"a": ("number", [2, 1.234]), "b": expected}


def test_typed_categories_and_codes_stay_apart(tmp_path):
    table = frame(
        branch=pd.Categorical([10, 30, 20] * 2),
        grade=pd.Categorical([10, 30, 20] * 2, ordered=True),
        code=["250.1", "250.10", "38.9"] * 2,
        amount=["250.1", "7", "38.90"] * 2,
    )
    found = parsed(table)
    assert [kind for kind, _ in found.values()] == ["category", "number", "category", "number"]
    table.write_csv(tmp_path / "out.csv")
    assert parsed(read_table(DatasetSource(path=tmp_path / "out.csv", kinds=table.kinds))) == found


@pytest.mark.parametrize("codes", [["250.1", "250.10"], ["01234", "80331"], ["9" * 19, "9" * 18 + "8"]])
def test_codes_in_a_text_file_get_a_warning_that_its_setting_ends(read, codes):
    content = "x\n" + "\n".join([*codes, "5"] * 5)
    (warning,) = warnings_of(read(content))
    assert repr(codes[0]) in warning and 'kinds = { "x" = "category" }' in warning
    assert not warnings_of(read(content, kinds={"x": "category"})) + warnings_of(read(content, kinds={"x": "number"}))
    assert not warnings_of(read("x\n" + "1\n1.0\n0.50\n07\n" * 5))


def test_spark_timestamps_far_from_today(read):
    moments = [dt.datetime(9999, 12, 31), dt.datetime(1500, 1, 1)]
    content = saved(pq.write_table, pa.table({"x": moments}), use_deprecated_int96_timestamps=True)
    assert parsed(read(content)) == {"x": ("date", [seconds(9999, 12, 31), seconds(1500, 1, 1)])}


def test_lettered_missing_values_are_blanks_among_numbers_only(read):
    table = read("x,file\n1.5,.c\n.a,.h\n.Z,.c\n._,.py\n.b,.c\n7,.h\n")
    assert parsed(table) == {
        "x": ("number", [1.5, None, None, None, None, 7]),
        "file": ("category", [".c", ".h", ".c", ".py", ".c", ".h"]),
    }


@pytest.mark.parametrize("padding", ["", " "], ids=["arrow", "row by row"])
@pytest.mark.parametrize("header", ["x,y", '\ufeff"x","y"'])
def test_joined_files_lose_their_further_headers(read, padding, header):
    table = read(f'{header}\n{padding}"x",1\n{header}\nb,2\n{header}\n')
    assert parsed(table) == {"x": ("category", ["x", "b"]), "y": ("number", [1, 2])}
    with refused("line 4", "another order"):
        read(f'{header}\n{padding}"a",1\nb,2\ny,x\n3,c\n')


def test_data_that_equals_a_header_of_figures_or_of_one_name_is_kept(read):
    assert read("0,1,2\n5,6,7\n0,1,2\n").rows == read("y\nn\ny\n").rows == 2


@pytest.mark.parametrize(
    "content",
    [
        '"x" "note"\n"1" 1.5 "a b"\n"2" NA "5\\" disk"\n"3" 7 "a b"\n',
        '"x","note"\n"Mazda RX4",1.5,"a b"\n"Fiat",NA,"5\\" disk"\n"Volvo",7,"a b"\n',
        'x\tnote\n1\t1.5\ta b\n2\tNA\t5" disk\n5\t7\ta b\n',
        'x,note\n1.5,a b\n"","5\\" disk"\n7,a b\n',
    ],
)
def test_row_names_and_backslashes(read, content):
    assert parsed(read(content).select(["x", "note"])) == {
        "x": ("number", [1.5, None, 7]),
        "note": ("category", ["a b", '5" disk', "a b"]),
    }


def test_what_only_resembles_those_dialects(read):
    with refused("line 2", "3 cells"):
        read("id,price\n1,2,50\n2,3,75\n3,1,20\n")
    assert read("Sales\n" + text(separator="\t")).columns == tuple(HEADER)
    assert read('path,x\n"C:\\",1\n"D:\\",2\n').text("path") == ["C:\\", "D:\\"]


def folder_of(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


@pytest.mark.parametrize("save", [lambda rows: text([HEADER, *ROWS[rows]]), lambda rows: sample()[rows].to_parquet()])
def test_a_folder_of_parts_is_one_table(tmp_path, save):
    parts = {"part-2": save(slice(1)), "part-9": save(slice(0)), "part-10": save(slice(1, 4))}
    folder_of(tmp_path, parts | {"_SUCCESS": "", ".part-2.crc": b"crc\0"})
    assert parsed(read_table(DatasetSource(path=tmp_path, id="id"))) == EXPECTED


def test_partitions_are_columns_and_errors_name_the_part(tmp_path):
    files = {"city=New%20York/part-0.csv": "x\n1\n2\n", "city=__HIVE_DEFAULT_PARTITION__/part-0.csv": "x\n3\nmany\n"}
    table = read_table(DatasetSource(path=folder_of(tmp_path, files)))
    assert table.text("city") == ["New York", "New York", "", ""]
    with refused("line 3 of city=__HIVE_DEFAULT_PARTITION__/part-0.csv", "'many'"):
        parsed(table)


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        ("test.csv", "'test.csv'"),
        ("_delta_log/0.json", "Delta Lake"),
        ("_temporary/0", "still being written"),
        ("part-1.csv", "do not both have the columns 'y', 'z'"),
    ],
)
def test_folders_that_are_not_one_table(tmp_path, other, cause):
    with refused(cause):
        read_table(DatasetSource(path=folder_of(tmp_path, {"part-0.csv": "x,y\n1,2\n", other: "x,z\n1,2\n"})))


def test_stata_feather_orc_and_zstd(read):
    labelled = sample().astype({"city": "category", "member": str})
    table = pa.table(sample())
    stata = saved(labelled.to_stata, write_index=False, version=118)
    contents = [saved(pyarrow.feather.write_feather, table), saved(pyarrow.orc.write_table, table), stata]
    old_stata = saved(labelled.to_stata, write_index=False, version=114)
    for content in (*contents, old_stata, gzip.compress(stata), pa.compress(text().encode(), "zstd", asbytes=True)):
        assert parsed(read(content, id="id")) == EXPECTED
    for content, name in zip(contents, ("Feather", "ORC", "Stata"), strict=True):
        with refused(name, "damaged"):
            read(content[: len(content) // 2])
    assert read("ORC\nx\n").columns == ("ORC",)


def transport_file():
    def header(name, numbers="0" * 30):
        return f"HEADER RECORD*******{name:8}HEADER RECORD!!!!!!!{numbers}  ".encode()

    def padded(data):
        return data.ljust(-(-len(data) // 80) * 80)

    day = "01JAN24:00:00:00"
    columns = b"".join(
        struct.pack(">4h8s68xl52x", kind, 0, 8, place + 1, name.ljust(8), 8 * place)
        for place, (kind, name) in enumerate([(1, b"X"), (2, b"CITY")])
    )
    return b"".join(
        [
            header("LIBRARY"),
            padded(f"SAS     SAS     SASLIB  9.4     Linux   {'':24}{day}{day}".encode()),
            header("MEMBER", "000000000000000001600000000140") + header("DSCRPTR"),
            padded(f"SAS     T       SASDATA 9.4     Linux   {'':24}{day}{day}".encode()),
            header("NAMESTR", "0000000002" + "0" * 20) + padded(columns) + header("OBS"),
            padded(b"\x41\x28" + bytes(6) + b"Rome    " + bytes(8) + b"Oslo    " + b"A" + bytes(7) + b"Rome    "),
        ]
    )


def test_sas_and_weka(read):
    expected = [("number", [2.5, 0, None]), ("category", ["Rome", "Oslo", "Rome"])]
    assert list(parsed(read(transport_file())).values()) == expected
    arff = "% a note\n@RELATION t\n@attribute x numeric\n@attribute city {Rome,Oslo}\n@data\n2.5,Rome\n0,Oslo\n?,Rome\n"
    assert list(parsed(read(arff)).values()) == expected
    with refused("ARFF"):
        read(arff.replace("{Rome,Oslo}", "string"))
    with refused("SAS", "damaged"):
        read(bytes(12) + b"\xc2\xea\x81\x60" + bytes(500))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("SPSS", b"$FL2@(#) IBM SPSS STATISTICS" + bytes(100)),
        ("R data", gzip.compress(b"X\n\0\0\0\x03" + bytes(100))),
        ("R data", gzip.compress(b"RDX3\nX\n" + bytes(100))),
        ("pickle", pickle.dumps({"x": [1]})),
        ("NumPy", saved(lambda out: np.save(out, np.ones(3)))),
        ("NumPy", saved(lambda out: np.savez(out, x=np.ones(3)))),
        ("SQLite", b"SQLite format 3\0" + bytes(100)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_formats_are_refused_by_name(read, name, content):
    with refused(name):
        read(content)


def test_serving_sees_a_part_change_deep_in_a_folder(tmp_path):
    source = DatasetSource(path=folder_of(tmp_path, {"day=1/part-0.csv": "id,x\na,1\n"}), id="id")
    lookup = open_lookup(source, lambda table: np.array(table.text("x")))
    assert lookup.find(["a"]).rows.tolist() == ["1"]
    folder_of(tmp_path, {"day=1/part-0.csv": "id,x\na,22\n"})
    assert lookup.find(["a"]).rows.tolist() == ["22"]
