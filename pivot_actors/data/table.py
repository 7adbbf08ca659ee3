"""Some rows and columns of a dataset."""

import difflib
import hashlib
import json
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pivot_actors.data.export import write_columns
from pivot_actors.data.footprint import Footprint
from pivot_actors.data.ids import check_ids, id_cells, id_key, spelling_warning
from pivot_actors.data.parsing.kinds import is_category_by_type
from pivot_actors.data.readers.clean import tidy
from pivot_actors.data.readers.typed import frame_sheet
from pivot_actors.data.sheet import Cells, Column, Flags, Integers, Sheet, floats, listing, text_ends, unreadable
from pivot_actors.data.source import IdMatch, Settings
from pivot_actors.errors import InputError
from pivot_actors.models.base import ColumnKind

if TYPE_CHECKING:
    import pandas as pd

_CHANGE_MEANING = {"id", "class_weights", "kinds", "blanks", "decimal", "date_order"}


@dataclass(frozen=True, repr=False, eq=False)
class Table:
    """A view: `take` and `select` copy no cells, and an error still names the line in the file."""

    _sheet: Sheet
    columns: tuple[str, ...]
    _picked: Integers | None = None

    @classmethod
    def of(cls, sheet: Sheet, lenient: bool = False) -> Self:
        """The whole sheet, once it has what its settings name."""
        settings = sheet.settings
        for name in (*settings.drop, *settings.kinds):
            if name not in sheet.cells and not lenient:
                raise unreadable(f"{_missing(sheet.origin, name, tuple(sheet.cells))}. See `drop` and `kinds`")
        for name in settings.id_columns:
            if name not in sheet.cells:
                raise _missing(sheet.origin, name, tuple(sheet.cells))
        if settings.id_columns:
            check_ids(sheet)
        return cls(sheet, tuple(name for name in sheet.cells if name not in (*settings.id_columns, *settings.drop)))

    @classmethod
    def from_frame(cls, frame: "pd.DataFrame", id: str | tuple[str, ...] | None = None) -> Self:
        """Column names become text. The index is ignored, unless `id` names it."""
        return cls.of(frame_sheet(frame, Settings(id=id)))

    def __repr__(self) -> str:
        return f"Table({self.rows} rows, {len(self.columns)} columns)"

    @property
    def rows(self) -> int:
        return len(self._sheet.lines if self._picked is None else self._picked)

    @property
    def footprint(self) -> Footprint:
        return Footprint.of(self._sheet)

    @property
    def origin(self) -> str:
        return self._sheet.origin

    @property
    def settings(self) -> Settings:
        return self._sheet.settings

    @property
    def notes(self) -> list[str]:
        """What reading assumed, for the owner."""
        guess = self._sheet.guessed_encoding
        if guess is None:
            return []
        return [
            f"{self.origin} is not UTF-8, so it was read as {guess} (Western Windows); "
            f'confirm that with encoding = "{guess}", or name its code page there'
        ]

    @property
    def id_name(self) -> str | tuple[str, ...] | None:
        """The `id` setting."""
        return self._sheet.settings.id

    @property
    def id_columns(self) -> tuple[str, ...]:
        return self._sheet.settings.id_columns

    @property
    def id_match(self) -> IdMatch:
        return self._sheet.settings.id_match

    @cached_property
    def ids(self) -> list[str] | None:
        """As written, which is how results show them."""
        return list(id_cells(self._sheet, self._picked).to_pylist()) if self.id_columns else None

    @cached_property
    def keys(self) -> list[str] | None:
        """The ids in the form in which parties compare them."""
        return self.ids if self.id_match == "exact" else list(self.key_cells.to_pylist())

    @property
    def key_cells(self) -> Cells:
        return self.keys_under(self.id_match)

    def keys_under(self, match: IdMatch) -> Cells:
        return id_cells(self._sheet, self._picked, match)

    def key_of(self, id: str) -> str | None:
        return id_key(id, self._sheet.settings)

    def id_warnings(self, common: Integers) -> list[str]:
        """What the spelling of the ids suggests, given the rows that all parties have."""
        return list(filter(None, [spelling_warning(self._sheet, self._picked, common)])) if self.id_columns else []

    @property
    def class_weights(self) -> dict[str, float]:
        return dict(self._sheet.settings.class_weights)

    @property
    def kinds(self) -> dict[str, ColumnKind]:
        """For the columns in this view: the `kinds` setting, and the categories that only the source's types show."""
        typed = [self.column(name) for name in self.columns if self._sheet.stated.get(name) in ("text", "category")]
        kinds: dict[str, ColumnKind] = {column.name: "category" for column in typed if is_category_by_type(column)}
        return kinds | {name: kind for name, kind in self._sheet.settings.kinds.items() if name in self.columns}

    @property
    def dropped(self) -> tuple[str, ...]:
        """The file's columns that the `drop` setting took out."""
        return tuple(name for name in self._sheet.settings.drop if name in self._sheet.cells)

    def column(self, name: str) -> Column:
        name = tidy(name)
        if name not in self.columns and name not in self.id_columns:
            # The message names the file, so a view that has only some of its columns must not pass for all of it.
            raise _missing(self.origin, name, self.columns if name in self._sheet.cells else tuple(self._sheet.cells))
        return Column(self._sheet, name, self._picked)

    def take(self, row_numbers: Sequence[int] | NDArray[np.integer[Any]]) -> Self:
        current = np.arange(self.rows) if self._picked is None else self._picked
        return replace(self, _picked=current[np.asarray(row_numbers, dtype=np.int64)])

    def spread(self, row_numbers: Integers) -> Self:
        """Like `take`, but -1 gives a row that the dataset lacks, all of whose cells are blank."""
        current = np.arange(self.rows) if self._picked is None else self._picked
        return replace(self, _picked=np.append(current, -1)[row_numbers])

    @property
    def present(self) -> Flags:
        """Which rows the dataset has."""
        return np.ones(self.rows, np.bool_) if self._picked is None else self._picked >= 0

    def own_rows(self) -> Integers:
        """The numbers of the rows that the dataset has, in the order of its file."""
        if self._picked is None:
            return np.arange(self.rows)
        return np.argsort(self._picked)[np.count_nonzero(self._picked < 0) :]

    def own(self) -> Self:
        """Those rows alone. Whatever is fitted, counted or warned of must not see the others."""
        return self if self._picked is None else self.take(self.own_rows())

    def select(self, names: Iterable[str]) -> Self:
        """These columns in this order. The ids stay."""
        return replace(self, columns=tuple(self.column(name).name for name in names if name not in self.id_columns))

    def text(self, name: str) -> list[str]:
        """The cells as written, without padding."""
        return list(self.column(name).text.fill_null("").to_pylist())

    def digest(self) -> bytes:
        """Changes with any name, id or cell, and with any setting that gives the cells another meaning."""
        settings = self._sheet.settings.model_dump(include=_CHANGE_MEANING)
        if self.id_match != "exact":  # Left out otherwise, so that a job of an earlier release can resume.
            settings["id_match"] = self.id_match
        if self.settings.century_start:
            settings["century_start"] = self.settings.century_start
        digest = hashlib.sha256(json.dumps([self.rows, self.columns, settings], sort_keys=True).encode())
        for column in self._all_columns():
            if pa.types.is_floating(column.cells.type):
                digest.update(b"f" + floats(column.cells).tobytes())
                continue
            chunks = [chunk.fill_null("") for chunk in pa.chunked_array(column.text).chunks if len(chunk)]
            ends = list(map(text_ends, chunks))
            digest.update(b"t")
            for each in ends:
                digest.update(np.diff(each).astype(np.int64).tobytes())
            for chunk, each in zip(chunks, ends, strict=True):
                digest.update(memoryview(chunk.buffers()[2] or b"")[each[0] : each[-1]])
        return digest.digest()

    def write_csv(self, path: str | os.PathLike[str]) -> None:
        """UTF-8 with commas, the ids first. It reads back the same with no setting but the id's and `kinds`."""
        write_columns(Path(path), list(self._all_columns()))

    def _all_columns(self) -> Iterable[Column]:
        return map(self.column, (*self.id_columns, *self.columns))


def _missing(origin: str, name: str, columns: tuple[str, ...]) -> InputError:
    lowered = {column.lower(): column for column in columns}
    close = difflib.get_close_matches(name.lower(), lowered, n=1)
    hint = f" (did you mean {lowered[close[0]]!r}?)" if close else ""
    return InputError(
        f"{origin} has no column {name!r}{hint}; its columns are {listing(columns, 40)}",
        public=f"its dataset has no column {name!r}",
    )
