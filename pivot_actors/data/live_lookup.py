"""Finding rows in a database. An odd id or row costs only its own answer; a fault of the whole dataset is an error."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import structlog
from numpy.typing import NDArray

from pivot_actors.data.lookup import Encode, Found, Judge, RowLookup, SortedRows
from pivot_actors.data.readers.live_query import DatabaseAway, LiveQuery, QueryRows, StatementRefused
from pivot_actors.data.source import DatasetSource
from pivot_actors.data.table import Table
from pivot_actors.errors import InputError

_SAMPLED_ROWS = 20
_JUDGED_ROWS = 1000
_JUDGING_SECONDS = 30.0

log = structlog.get_logger()


@dataclass(frozen=True, repr=False)
class _GoodRow:
    key: str
    encoded: NDArray[Any]


class LiveLookup(RowLookup):
    def __init__(self, source: DatasetSource, encode: Encode, judge: Judge | None) -> None:
        super().__init__(source, encode, judge)
        self._judge_at = 0.0
        self._query = LiveQuery(source)
        self._good: _GoodRow | None = None

    def find(self, keys: Sequence[str]) -> Found:
        try:
            good = self._good = self._good or self._find_good_row()
            found = Found(np.zeros(len(keys), np.bool_), np.zeros((len(keys), *good.encoded.shape), good.encoded.dtype))
            causes = self._fill(found, keys, self._fetch(keys))
            if causes:
                self._find_good_row()
        except InputError:
            self._good = None
            raise
        for cause in causes:
            log.warning("row_unusable", cause=cause)
        self._judge_first_rows()
        return found

    def _judge_first_rows(self) -> None:
        if self._judge and time.monotonic() >= self._judge_at:
            self._judge_at = time.monotonic() + _JUDGING_SECONDS
            with suppress(InputError):  # The last verdict stands.
                sheet = self._query.first_rows(_JUDGED_ROWS)
                self.faults = self._judge(Table(sheet, tuple(sheet.cells)))  # An odd id is no obstacle here.

    def _find_good_row(self) -> _GoodRow:
        """A fault that every row has, such as a missing column, must not pass for absent ids."""
        first_error = None
        for place in range(_SAMPLED_ROWS):
            try:
                if (sheet := self._query.sample(place)) is None:
                    break
                table = Table.of(sheet)
                return _GoodRow(table.key_cells[0].as_py(), self._encode(table)[0])
            except DatabaseAway:
                raise
            except InputError as error:
                first_error = first_error or error
        raise first_error or InputError("the query's result has no rows of data", public="its dataset has no rows")

    def _fetch(self, keys: Sequence[str]) -> list[QueryRows]:
        try:
            return self._query.rows_of(keys)
        except StatementRefused:
            pass
        # The same statement for an id that is known to be good shows whether these ids are to blame.
        good = self._good = self._find_good_row()
        self._query.rows_of([good.key])
        causes: list[str] = []
        # Most refusals are of a letter that the database's encoding lacks.
        plain = [key for key in dict.fromkeys(keys) if key.isascii()]
        others = [key for key in dict.fromkeys(keys) if not key.isascii()]
        rows = self._fetch_apart(plain, causes) + self._fetch_apart(others, causes)
        if causes:
            self._query.rows_of([good.key])
            log.warning("row_unusable", cause=causes[0], ids=len(causes))
        return rows

    def _fetch_apart(self, keys: Sequence[str], causes: list[str]) -> list[QueryRows]:
        try:
            return self._query.rows_of(keys) if keys else []
        except StatementRefused as error:
            if len(keys) == 1:
                causes.append(str(error))
                return []
        half = len(keys) // 2
        return self._fetch_apart(keys[:half], causes) + self._fetch_apart(keys[half:], causes)

    def _fill(self, found: Found, keys: Sequence[str], groups: Sequence[QueryRows]) -> list[str]:
        """Returns why some ids' rows are unusable. They must not fail other requests, nor show whose they are."""
        if not groups:
            return []
        try:
            rows = QueryRows(groups[0].names, [row for group in groups for row in group.rows])
            part = SortedRows(Table.of(self._query.sheet(rows)), self._encode).find(keys)
        except InputError as error:
            if len(groups) == 1:
                return [str(error)]
            half = len(groups) // 2
            return self._fill(found, keys, groups[:half]) + self._fill(found, keys, groups[half:])
        found.rows[part.held] = part.rows[part.held]
        found.held[part.held] = True
        return []
