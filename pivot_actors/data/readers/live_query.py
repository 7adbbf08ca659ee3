"""A dataset's query, narrowed to a few ids each time. Ids reach the database as parameters, never as SQL."""

import re
import time
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import sqlalchemy as sql

from pivot_actors.data.ids import id_parts, matching_form
from pivot_actors.data.readers.clean import tidy
from pivot_actors.data.readers.database import fetch_sheet, parse_url, without_secrets
from pivot_actors.data.readers.id_conditions import MYSQL, IdColumn
from pivot_actors.data.readers.typed import cell_text
from pivot_actors.data.sheet import Sheet, unreadable
from pivot_actors.data.source import DatasetSource
from pivot_actors.errors import InputError

_PROBE_SECONDS = 5.0
# A statement that fails after so long has met a lock or a time limit, which no id is to blame for.
_SLOW_SECONDS = 4.0
# Ids of several columns are a chain of ORs, which SQLite nests 1,000 deep at most.
_IDS_A_CHAIN = 200
# Without these, a query to a server that has vanished would wait for hours.
_POSTGRESQL_PATIENCE = {
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "3",
    "tcp_user_timeout": "25000",
}
_MYSQL_PATIENCE = {"connect_timeout": "15", "read_timeout": "25", "write_timeout": "25"}
# Each number of ids makes another statement, so no layer may keep the statements that it has seen.
_NO_STATEMENT_CACHE: dict[str, dict[str, Any]] = {
    "pysqlite": {"cached_statements": 0},
    "psycopg": {"prepare_threshold": None},
}
_POSTGRESQL_IS_ODD = sql.text(
    "select typcategory not in ('B','D','N','S','T') and typname <> 'uuid' from pg_type where oid = :oid"
)
_POSTGRESQL_NOT_A_NUMBER = "22P02"


class DatabaseAway(InputError):
    """The database cannot be reached, or takes too long."""


class StatementRefused(InputError):
    """The database is there, but failed on this statement. One id or one row may be the cause."""


@dataclass(frozen=True, repr=False)
class QueryRows:
    """Rows as the driver gave them, so that one which cannot be read can still be left out."""

    names: list[str]
    rows: list[Any]

    def keys(self) -> list[str]:
        return self.names

    def partitions(self, size: int) -> Iterator[list[Any]]:
        return (self.rows[start : start + size] for start in range(0, len(self.rows), size))


class LiveQuery:
    """Call `sample` first."""

    def __init__(self, source: DatasetSource) -> None:
        assert source.url is not None and source.query is not None
        self._source, self._url = source, source.url
        self._engine: sql.Engine | None = None
        # A colon is no parameter here, and a last line may be a comment.
        text = without_terminator(source.query, source.url.startswith(MYSQL)).replace(":", "\\:") + "\n"
        self._all = sql.select(sql.text("*")).select_from(sql.text(text).columns().subquery("dataset"))
        self._id_columns: list[IdColumn] = []
        self._only_numbers = True
        self._answered_at = 0.0

    def sample(self, place: int) -> Sheet | None:
        """The row at this place, if there is one. It also shows the types of the id columns."""
        with self._connection() as connection:
            result = connection.execute(self._all.limit(1).offset(place or None))
            names, types = list(result.keys()), [column[1] for column in result.cursor.description]
            if (row := result.first()) is None:
                return None
            columns, dialect = [], connection.dialect
            for at in self._id_places(names):
                odd = dialect.name == "postgresql" and connection.scalar(_POSTGRESQL_IS_ODD, {"oid": types[at]})
                columns.append(IdColumn(names[at], row[at], bool(odd), self._source.id_match, dialect))
        if all(column.example is not None for column in columns):
            self._id_columns = columns
        return self.sheet(QueryRows(names, [row]))

    def first_rows(self, count: int) -> Sheet:
        with self._connection() as connection:
            result = connection.execute(self._all.limit(count))
            rows = QueryRows(list(result.keys()), list(result.all()))
        return self.sheet(rows)

    def sheet(self, rows: QueryRows) -> Sheet:
        return fetch_sheet(rows, self._source)

    def rows_of(self, keys: Sequence[str]) -> list[QueryRows]:
        """The rows of each key that has any. Without keys, it checks now and then that the database still answers."""
        wanted = list(dict.fromkeys(tuple(parts) for key in keys if (parts := id_parts(key, self._source))))
        if not wanted and time.monotonic() - self._answered_at < _PROBE_SECONDS:
            return []
        found: dict[tuple[str, ...], QueryRows] = {}
        with self._connection() as connection:
            for ids, condition in self._conditions(wanted):
                result = connection.execute(self._all.where(condition))
                names, asked = list(result.keys()), set(ids)
                places = self._id_places(names)
                for row in result.all():
                    with suppress(TypeError):  # Such a cell is no id at all.
                        key = tuple(matching_form(tidy(cell_text(row[at])), self._source.id_match) for at in places)
                        if key in asked:
                            found.setdefault(key, QueryRows(names, [])).rows.append(row)
        self._answered_at = time.monotonic()
        return list(found.values())

    def _id_places(self, names: list[str]) -> list[int]:
        if missing := [name for name in self._source.id_columns if name not in names]:
            raise unreadable(f"the query's result has no id column {missing[0]!r}")
        return [names.index(name) for name in self._source.id_columns]

    def _conditions(self, wanted: list[tuple[str, ...]]) -> Iterator[tuple[list[tuple[str, ...]], Any]]:
        columns = [replace(column, only_numbers=self._only_numbers) for column in self._id_columns]
        if not wanted:
            yield wanted, sql.false()
        elif len(columns) == 1:
            yield wanted, columns[0].holds_any([key for (key,) in wanted])
        else:
            # SQLite uses no index for `(a, b) IN`, and SQL Server does not know it.
            for start in range(0, len(wanted), _IDS_A_CHAIN):
                ids = wanted[start : start + _IDS_A_CHAIN]
                each = (zip(columns, parts, strict=True) for parts in ids)
                yield ids, sql.or_(*(sql.and_(*(column.holds_any([part]) for column, part in one)) for one in each))

    @contextmanager
    def _connection(self) -> Iterator[sql.Connection]:
        """Never committed. Each use is a transaction of its own, so it sees the newest rows."""
        address, connected_at = parse_url(self._url), None
        try:
            if self._engine is None:
                self._engine = _create_engine(address)
                weakref.finalize(self, self._engine.dispose)
            with self._engine.connect() as connection:
                connected_at = time.monotonic()
                yield connection
        except (ImportError, sql.exc.SQLAlchemyError, ValueError, TypeError, OverflowError) as error:
            cause = getattr(error, "orig", None) or error
            problem = " ".join(without_secrets(str(cause), address).split())
            failure = unreadable(f"cannot read from the {address.get_backend_name()} database: {problem}")
            lost = getattr(error, "connection_invalidated", False)
            if connected_at is None or lost or time.monotonic() - connected_at > _SLOW_SECONDS:
                raise DatabaseAway(str(failure), public=failure.public) from None
            if getattr(cause, "sqlstate", None) == _POSTGRESQL_NOT_A_NUMBER:
                self._only_numbers = False
            raise StatementRefused(str(failure), public=failure.public) from None


def _create_engine(address: sql.URL) -> sql.Engine:
    driver = address.get_driver_name()
    if driver.startswith("psycopg"):
        address = address.set(query={**_POSTGRESQL_PATIENCE, **address.query})
    elif driver in ("pymysql", "mysqldb", "mariadbconnector"):
        address = address.set(query={**_MYSQL_PATIENCE, **address.query})
    arguments = _NO_STATEMENT_CACHE.get(driver, {})
    return sql.create_engine(
        address, pool_pre_ping=True, hide_parameters=True, query_cache_size=0, connect_args=arguments
    )


def without_terminator(query: str, mysql: bool) -> str:
    """Up to the semicolon after which there are only comments, since a subquery may not hold one."""
    escaping = r"'(?:\\.|[^'\\])*'"
    if mysql:
        comment, quoted = r"(?:--\s|#)[^\n]*", rf'{escaping}|"(?:\\.|[^"\\])*"|`[^`]*`'
    else:
        comment, quoted = r"--[^\n]*", rf"""\b[eE]{escaping}|'[^']*'|"[^"]*"|`[^`]*`|(?P<tag>\$\w*\$).*?(?P=tag)"""
    end = None
    for token in re.finditer(rf"(?P<comment>{comment}|/\*.*?\*/)|{quoted}|\S", query + "\n", re.DOTALL):
        if token[0] == ";":
            end = token.start() if end is None else end
        elif not token["comment"]:
            end = None
    return query[:end]
