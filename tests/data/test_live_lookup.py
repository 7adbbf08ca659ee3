"""Live look-ups on real PostgreSQL and MariaDB servers and on SQLite, held to the batch reader."""

import datetime
import gc
import itertools
import random
import sys
import uuid

import numpy as np
import pytest
import sqlalchemy

from pivot_actors.data import DatasetSource, column_values, read_table
from pivot_actors.data.lookup import open_lookup
from pivot_actors.data.readers.live_query import DatabaseAway, without_terminator
from pivot_actors.errors import InputError
from pivot_actors.models.columns import ColumnCuts
from pivot_actors.org import load_config
from tests.data.test_lookup import encode, find
from tests.support.databases import execute
from tests.support.federation import edit_config
from tests.support.serving import unpack_stored

DATABASES = ["postgresql", "mariadb", "sqlite"]
ODD_IDS = ["Łódź", "😀", "\0", "' or ''='", "%s :a ?", "nan", "infinity", "1e99", "9" * 70, "0.5", "-0", "a|b", "25:61"]
_TABLES = (f"t{number}" for number in itertools.count())


@pytest.fixture
def sqlite(tmp_path):
    return f"sqlite:///{tmp_path}/rows.db"


@pytest.fixture
def url(request):
    return request.getfixturevalue(request.param)


def table(url, columns, rows):
    """The query for a new table. `rows` hold SQL literals."""
    name, values = next(_TABLES), ", ".join(f"({', '.join(map(str, row))})" for row in rows)
    execute(url, f"create table {name} ({columns})", f"insert into {name} values {values}")
    return f"select * from {name}"


def lookup_in(url, query, **settings):
    return open_lookup(DatasetSource(url=url, query=query, **{"id": "id", **settings}), encode)


def quoted(make):
    return lambda draw: f"'{make(draw)}'"


def whole(low, high):
    return lambda draw: str(draw.choice([low, high, draw.randint(low, high), draw.randint(0, 99)]))


def either(*makers):
    return lambda draw: draw.choice(makers)(draw)


def moment(draw):
    clock = draw.choice([0, 3600, draw.randrange(86400), draw.randrange(86400) + 0.25])
    return datetime.datetime(2024, 1, 1) + datetime.timedelta(draw.randrange(366), clock)


def word(draw):
    return "".join(draw.choices(["a", "B", "É", "ł", "Ж", "7", "-", "%", "|", "x y"], k=draw.randint(1, 4)))


TEXT = quoted(either(word, lambda draw: draw.choice(["Straße", "ΟΔΌΣ", "Владивосток", "007", "7.50"])))
DIGITS = quoted(lambda draw: "0" * draw.randrange(3) + str(draw.randrange(10 ** draw.choice([3, 12, 19, 30]))))
CODE = either(DIGITS, quoted(lambda draw: f"A-{draw.randrange(99)}"))
FRACTION = either(whole(-9, 9), lambda draw: f"{draw.randrange(-9999, 9999) / 100}")
DAY = quoted(lambda draw: moment(draw).date())
CLOCK = quoted(lambda draw: moment(draw).time())
ZONED = quoted(lambda draw: f"{moment(draw)}{draw.choice(['+00', '+01', '+05:30'])}")
UUID = quoted(lambda draw: uuid.UUID(int=draw.getrandbits(128), version=4))
TRUTH = either(lambda _: "true", lambda _: "false")
MOOD = quoted(lambda draw: draw.choice(["sad", "Calm", "glad"]))
COMMON = [
    ("integer", whole(-(2**31), 2**31 - 1)),
    ("bigint", whole(-(2**63), 2**63 - 1)),
    ("numeric(10, 3)", FRACTION),
    ("double precision", FRACTION),
    ("boolean", TRUTH),
    ("date", DAY),
    ("varchar(40)", TEXT),
    ("varchar(40)", DIGITS),
    ("char(40)", CODE),
]
TYPES = {
    "postgresql": [
        *COMMON,
        ("numeric", whole(0, 10**30)),
        ("real", FRACTION),
        ("uuid", UUID),
        ("timestamp", quoted(moment)),
        ("timestamptz", ZONED),
        ("time", CLOCK),
        ("interval", CLOCK),
        ("mood", MOOD),
        ("jsonb", either(quoted(whole(0, 999)), quoted(TRUTH), quoted(lambda draw: f'"{word(draw)}"'))),
    ],
    "mariadb": [
        *COMMON,
        ("bigint unsigned", whole(0, 2**64 - 1)),
        ("decimal(40, 0)", whole(0, 10**30)),
        ("float", FRACTION),
        ("datetime(6)", quoted(moment)),
        ("timestamp(6) null", quoted(moment)),
        ("time(6)", CLOCK),
        ("year", lambda draw: draw.randint(1990, 2030)),
        ("enum('sad', 'Calm', 'glad')", MOOD),
        ("varchar(40) collate utf8mb4_bin", TEXT),
        ("varchar(40) character set latin1", CODE),
    ],
    "sqlite": [
        *COMMON[:-1],
        ("text", CODE),
        ("", either(whole(0, 999), CODE, FRACTION)),
        ("integer", either(whole(0, 9), TEXT)),
    ],
}


@pytest.fixture(scope="module")
def moods(postgresql):
    execute(postgresql, "create type mood as enum ('sad', 'Calm', 'glad')")


def cells_as_read(table):
    """Each row's text, as bytes in an array."""
    return np.array([list(text.encode().ljust(80)) for text in table.text("x")], np.uint8)


@pytest.mark.parametrize(
    ("database", "number"),
    [
        pytest.param(name, number, id=f"{name}-{kind}", marks=[pytest.mark.long] * (number < len(COMMON) - 2))
        for name in TYPES
        for number, (kind, _) in enumerate(TYPES[name])
    ],
)
def test_a_live_look_up_finds_what_the_batch_reader_does(request, database, number):
    url, types, draw = request.getfixturevalue(database), TYPES[database], random.Random(number)
    if database == "postgresql":
        request.getfixturevalue("moods")
        url += "?options=-c%20timezone%3DEurope/Warsaw"
    # Each type is the id once, and the other column once.
    (kind, make), (other_kind, make_other) = types[number], types[number - 1]
    rows = [(row, f"'b{row % 3}'", make(draw), draw.choice([make_other(draw)] * 4 + ["null"])) for row in range(25)]
    everything = table(url, f"n integer, branch varchar(9), id {kind}, x {other_kind}", rows)
    for match, id in [("exact", "id"), ("number", "id"), ("caseless", "id"), ("exact", ("branch", "id"))]:
        # Of rows that share an id, the first stays.
        plain = read_table(DatasetSource(url=url, query=everything + " order by n"))
        settings = {"url": url, "id": id, "id_match": match}
        spelled = lookup_in(query=everything, **settings).key_of if id == "id" else str
        firsts = dict(reversed(list(zip(map(spelled, plain.text("id")), plain.text("n"), strict=True))))
        source = DatasetSource(query=f"{everything} where n in ({', '.join(firsts.values())})", **settings)
        batch = read_table(source)
        near = [change(text) for text in batch.ids for change in (str.swapcase, "0{}".format, "{}.0".format)]
        asked = [*batch.ids, *near, *ODD_IDS, *(f"b1|{text}" for text in ODD_IDS)]
        keys = list(filter(None, map(batch.key_of, asked)))
        expected, found = (open_lookup(each, cells_as_read).find(keys) for each in (batch, source))
        assert expected.held[: batch.rows].all() and not expected.held.all()
        assert [key for key, one, other in zip(keys, expected.held, found.held, strict=True) if one != other] == []
        assert list(map(bytes, found.rows)) == list(map(bytes, expected.rows))


@pytest.mark.parametrize("url", DATABASES, indirect=True)
def test_caseless_ids_are_found_beyond_what_the_database_lowers(url):
    names = ["Schlossstraße", "İzmir", "Οδός", "ΟΔΟΣ", "łÓdŹ", "Владивосток", "НОВОСИБИРСК"]
    query = table(url, "id varchar(20), x integer", [(f"'{name}'", row) for row, name in enumerate(names)])
    assert find(lookup_in(url, query, id_match="caseless"), *map(str.upper, names)) == list(range(len(names)))


@pytest.mark.parametrize("url", DATABASES, indirect=True)
def test_numbers_and_dates_keep_their_values_whatever_company_a_row_has(url):
    query = table(url, "id integer, x numeric(10, 3), day date", [(1, 2.5, "'2024-02-03'"), (2, 1000, "null")])
    columns = [ColumnCuts(name="x", kind="number"), ColumnCuts(name="day", kind="date")]

    def values(table):
        return np.stack([column_values(table, column) for column in columns], 1)

    source = DatasetSource(url=url, query=query, id="id")
    lookup = open_lookup(source, values)
    np.testing.assert_array_equal([lookup.find([key]).rows[0] for key in "12"], values(read_table(source)))


@pytest.mark.parametrize(
    ("url", "columns", "odd"),
    [
        ("postgresql", "day date", "'infinity'"),
        ("postgresql", "day timestamp", "'0044-03-15 BC'"),
        ("postgresql", "extra jsonb", """'{"a": 1}'"""),
        ("mariadb", "extra blob", "'bytes'"),
        ("sqlite", "extra text", "cast(x'ff' as text)"),
        ("sqlite", "extra blob", "x'00'"),
    ],
    indirect=["url"],
)
def test_an_unreadable_row_costs_only_its_own_answer_even_as_the_first(url, columns, odd):
    rows = [(row, 10 * row, odd if row in (1, 4) else "null") for row in range(1, 7)]
    lookup = lookup_in(url, table(url, f"id integer, x integer, {columns}", rows))
    assert find(lookup, *"1234567") == [None, 20, 30, None, 50, 60, None]
    assert find(lookup, "4") == [None]


@pytest.mark.parametrize("reached_by", ["", "?client_encoding=utf8", "mariadb"])
def test_a_letter_that_the_database_lacks_costs_only_its_own_answer(request, reached_by):
    if reached_by == "mariadb":
        url, kind = request.getfixturevalue("mariadb"), "varchar(9) character set latin1"
    else:
        server, name = request.getfixturevalue("postgresql"), next(_TABLES)
        execute(server, f"create database {name} encoding 'LATIN1' template template0")
        url, kind = f"{server.rpartition('/')[0]}/{name}{reached_by}", "text"
    lookup = lookup_in(url, table(url, f"id {kind}, x integer", [("'Lyon'", 1), ("'Köln'", 2)]))
    assert find(lookup, "Łódź", "Köln", "Lyon", "Київ") == [None, 2, 1, None]


def test_a_fault_of_every_look_up_does_not_pass_for_absent_ids(postgresql):
    query = table(postgresql, "n integer, x integer", [(row, row) for row in range(40, -1, -1)])
    # The first rows can be read, but no search gets past the last.
    lookup = lookup_in(postgresql, query.replace("*", "1000 / n as id, x"))
    with pytest.raises(InputError, match="division by zero"):
        find(lookup, "25")


@pytest.mark.parametrize("url", DATABASES, indirect=True)
def test_a_query_may_end_in_semicolons_and_comments(url):
    query = table(url, "id integer, x integer", [(1, 10)]) + " where '; -- a' <> ''"
    for ending in ("", ";", "; -- it's a note", " -- a note\n; /* and; another */\n"):
        assert find(lookup_in(url, query + ending), "1") == [10]


@pytest.mark.parametrize(
    ("query", "mysql"), [("select $a$; -- $a$", False), (r"select E'\'; -- '", False), (r"select '\'; # '", True)]
)
def test_a_semicolon_in_quotes_stays(query, mysql):
    assert without_terminator(query, mysql) == without_terminator(query + "; -- note", mysql) == query


def test_a_mysql_query_that_hangs_is_given_up(mariadb, monkeypatch):
    monkeypatch.setitem(sys.modules[DatabaseAway.__module__]._MYSQL_PATIENCE, "read_timeout", "1")
    with pytest.raises(DatabaseAway, match="timed out"):
        find(lookup_in(mariadb, "select 1 as id, sleep(20) as x"), "1")


@pytest.mark.parametrize("spelling", ["rows.db", "file:rows.db?mode=ro&uri=true"])
def test_a_relative_sqlite_path_starts_beside_the_configuration(tmp_path, monkeypatch, spelling):
    def found():
        return find(open_lookup(load_config(path).datasets["live"], encode), "1")

    def make(folder, value):
        execute(f"sqlite:///{folder}/rows.db", f"create table t as select 1 as id, {value} as x")

    path = unpack_stored(tmp_path / "a site")[0]
    edit_config(path, datasets={"live": {"url": f"sqlite:///{spelling}", "query": "select * from t", "id": "id"}})
    monkeypatch.chdir(tmp_path)
    make(tmp_path, 10)
    assert found() == [10]  # as in release 0.2
    make(path.parent, 20)
    assert found() == [20]


@pytest.mark.parametrize("settings", [{}, {"id_match": "number"}, {"id": ("branch", "id")}])
def test_sqlite_searches_by_its_index(sqlite, settings):
    execute(
        sqlite,
        "create table t (branch text, id integer, x)",
        "with n(i) as (select 1 union all select i + 1 from n where i < 20000) insert into t select 'b', i, i from n",
        f"create index by_id on t ({'branch, ' * ('id' in settings)}id)",
    )
    steps = []

    def count_steps(connection, _):
        connection.set_progress_handler(lambda: steps.append(1), 1)

    sqlalchemy.event.listen(sqlalchemy.Engine, "connect", count_steps)
    try:
        ids = [f"{'b|' * ('id' in settings)}{number}" for number in (7, 19999, "x")]
        assert find(lookup_in(sqlite, "select * from t", **settings), *ids) == [7, 19999, None]
    finally:
        sqlalchemy.event.remove(sqlalchemy.Engine, "connect", count_steps)
    assert 0 < sum(steps) < 2000


@pytest.mark.long
@pytest.mark.parametrize("url", DATABASES, indirect=True)
def test_a_full_batch_of_ids_with_several_columns(url):
    query = table(url, "branch integer, id varchar(9), x integer", [(row % 7, f"'{row}'", row) for row in range(1000)])
    lookup = lookup_in(url, query, id=("branch", "id"))
    assert find(lookup, *(f"{row % 7}|{row}" for row in range(1000))) == list(range(1000))


@pytest.mark.long
@pytest.mark.parametrize("url", DATABASES, indirect=True)
def test_nothing_is_kept_for_each_size_of_batch(url):
    lookup = lookup_in(url, table(url, "id integer, x integer", [(1, 10)]))

    def blocks_after(sizes):
        for size in sizes:
            assert lookup.find([str(number) for number in range(1, size + 1)]).held.sum() == 1
        gc.collect()
        return sys.getallocatedblocks()

    before = blocks_after([*range(1, 60), 1000])
    # A cached statement holds several blocks for each of its ids, and these have 10,000.
    assert blocks_after(range(70, 1000, 50)) - before < 1000
