"""Finding a few rows by id, in the form that a model needs: from an index for a file, and live for a query."""

import threading
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pivot_actors.data.ids import id_key
from pivot_actors.data.readers.read import read_table
from pivot_actors.data.sheet import Flags
from pivot_actors.data.source import DatasetSource, Settings
from pivot_actors.data.table import Table
from pivot_actors.errors import InputError

# From a table to an array with one row for each of its rows.
Encode = Callable[[Table], NDArray[Any]]
# From rows that the owner chose to what looks broken in them.
Judge = Callable[[Table], list[str]]
FileMark = tuple[tuple[int, int, int, int], ...] | None


@dataclass(frozen=True, repr=False)
class Found:
    """For each asked id, whether the dataset has it, and its encoded row or else zeros."""

    held: Flags
    rows: NDArray[Any]


def file_mark(path: Path) -> FileMark:
    """Changes when the file, or anything in the folder, is written, replaced or removed."""
    try:
        everything = [each.stat() for each in (path, *(sorted(path.rglob("*")) if path.is_dir() else ()))]
    except OSError:
        return None
    return tuple((facts.st_ino, facts.st_size, facts.st_mtime_ns, facts.st_ctime_ns) for facts in everything)


class SortedRows:
    """In Arrow, which sorts without the interpreter's lock and needs far less memory than a dictionary."""

    def __init__(self, table: Table, encode: Encode) -> None:
        keys = pa.chunked_array(table.key_cells).cast(pa.large_string()).combine_chunks()
        order = pc.sort_indices(keys)
        self._keys = keys.take(order)
        self._rows = encode(table)[order.to_numpy()]

    def find(self, keys: Sequence[str]) -> Found:
        last = len(self._keys) - 1
        places = [bisect_left(self._keys, key, hi=last, key=pa.LargeStringScalar.as_py) for key in keys]
        held = np.array([self._keys[place].as_py() == key for place, key in zip(places, keys, strict=True)], np.bool_)
        rows = self._rows[np.array(places, np.intp)]
        rows[~held] = 0
        return Found(held, rows)


class RowLookup(ABC):
    """`faults` is the judge's latest verdict. It never rests on rows that were asked for."""

    def __init__(self, settings: Settings, encode: Encode, judge: Judge | None) -> None:
        if not settings.id_columns:
            raise InputError(
                "serving finds rows by id, so the dataset needs `id`", public="its dataset has no id column"
            )
        self.settings = settings
        self.faults: list[str] = []
        self._encode, self._judge = encode, judge

    def key_of(self, text: str) -> str | None:
        """The form in which an id is compared, if the text can be one."""
        return id_key(text, self.settings)

    @abstractmethod
    def find(self, keys: Sequence[str]) -> Found:
        """Blocks, and may be called from several threads. Raises InputError while the dataset is unusable."""


class _IndexLookup(RowLookup):
    """No answer comes from a file as it used to be: after a change, the next search reads it again."""

    def __init__(self, source: DatasetSource | Table, encode: Encode, judge: Judge | None) -> None:
        super().__init__(source.settings if isinstance(source, Table) else source, encode, judge)
        self._source = source
        self._lock = threading.Lock()
        self._mark: FileMark = None
        self._index: SortedRows | tuple[str, str] | None = None  # or an error's private and public texts

    def find(self, keys: Sequence[str]) -> Found:
        path = None if isinstance(self._source, Table) else self._source.path
        with self._lock:
            while (mark := file_mark(path) if path else None) != self._mark or self._index is None:
                self._mark, self._index = mark, None
                self._index = self._read()
            index = self._index
        if isinstance(index, tuple):
            raise InputError(index[0], public=index[1])
        return index.find(keys)

    def _read(self) -> SortedRows | tuple[str, str]:
        source = self._source
        try:
            table = source if isinstance(source, Table) else read_table(source)
            self.faults = self._judge(table) if self._judge else []
            return SortedRows(table, self._encode)
        except InputError as error:
            return str(error), error.public


def open_lookup(source: DatasetSource | Table, encode: Encode, judge: Judge | None = None) -> RowLookup:
    """It reads nothing before its first search."""
    if isinstance(source, DatasetSource) and source.path is None:
        from pivot_actors.data.live_lookup import LiveLookup  # SQLAlchemy is slow to import

        return LiveLookup(source, encode, judge)
    return _IndexLookup(source, encode, judge)
