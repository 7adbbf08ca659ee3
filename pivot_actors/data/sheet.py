"""The cells of one file as they were read, and a view of one column that can say where a cell came from."""

import json
import re
from bisect import bisect_right
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pivot_actors.data.source import Settings
from pivot_actors.errors import InputError
from pivot_actors.models import limits

# An Arrow array, chunked or not: trimmed text, integers or float64. An empty cell is null.
Cells: TypeAlias = Any
Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
# What a typed source says of a column. A "number" or a "span" of seconds may be held as text, which keeps every digit.
Stated: TypeAlias = Literal["number", "span", "text", "category"]

UNREADABLE = "it cannot read its dataset; its log has the cause"


class NoRows(InputError):
    """The source has no row of data."""


@dataclass(frozen=True, repr=False, eq=False)
class Sheet:
    """`lines` has each row's number in the file. `separator` is None for anything but delimited text.

    A column of `cells` may be `PackedText`, so read it through `Column` or `slice`.
    """

    origin: str
    cells: dict[str, Cells]
    lines: Integers
    settings: Settings
    separator: str | None = None
    # What the whole sheet shows of its decimal mark, date order and units; found at most once.
    evidence: dict[str, Any] = field(default_factory=dict)
    guessed_encoding: str | None = None
    stated: dict[str, Stated] = field(default_factory=dict)
    # By column: why cells of it are blank, though the file seems to fill them.
    lost: dict[str, str] = field(default_factory=dict)
    # Of a workbook: the moment from which it counts days, in seconds since 1970.
    day_zero: float | None = None
    # Of a folder: the first row and the name of each of its files.
    parts: tuple[tuple[int, str], ...] = ()

    def place(self, row: int) -> str:
        place = f"{'line' if self.separator else 'row'} {self.lines[row]}"
        if not self.parts:
            return place
        return f"{place} of {self.parts[bisect_right(self.parts, row, key=lambda part: part[0]) - 1][1]}"

    def starts_with_units(self) -> bool:
        """Whether the first row has a word above a figure, and no figure itself."""
        if len(self.lines) < 3 or self.settings.first_row:
            return False
        heads = [as_text(cells.slice(0, 3)).fill_null("").to_pylist() for cells in self.cells.values()]
        figures = [[bool(re.fullmatch(r"\W*\d[\d\W]*", cell)) for cell in head] for head in heads]
        return not any(figure[0] for figure in figures) and any(
            head[0] and figure[1] and figure[2] for head, figure in zip(heads, figures, strict=True)
        )


@dataclass(frozen=True, repr=False, eq=False)
class Column:
    """The `picked` rows of a column; None means all, and -1 a row that the sheet lacks."""

    sheet: Sheet
    name: str
    picked: Integers | None = None

    @cached_property
    def cells(self) -> Cells:
        cells = self.sheet.cells[self.name]
        if self.picked is None:
            return cells.slice(0)
        # `take` joins all the chunks first, so show it only those that it needs.
        return cells.slice(0, int(self.picked.max(initial=0)) + 1).take(pa.array(self.picked, mask=self.picked < 0))

    @cached_property
    def text(self) -> Cells:
        return as_text(self.cells)

    @property
    def is_text(self) -> bool:
        """Whether its spelling has to be worked out."""
        return bool(pa.types.is_string(self.sheet.cells[self.name].type)) and self.stated not in ("number", "span")

    @property
    def stated(self) -> Stated | None:
        return self.sheet.stated.get(self.name)

    def head(self, rows: int) -> "Column":
        picked = np.arange(min(rows, len(self.sheet.lines))) if self.picked is None else self.picked[:rows]
        return Column(self.sheet, self.name, picked)

    def refuse(self, faulty: Flags, problem: str) -> None:
        """Raise for the faulty cell that comes first in the file, if there is one."""
        if faulty.any():
            raise self.error(faulty, problem)

    def kind_setting(self, kind: str) -> str:
        """As party.toml spells it."""
        return f'kinds = {{ {json.dumps(self.name, ensure_ascii=False)} = "{kind}" }}'

    def blank_setting(self, faulty: Flags) -> str:
        """The setting that makes these cells blank, as party.toml spells it. Of many spellings, it has the first."""
        words = [*self.sheet.settings.extra_blanks, *self.text.filter(faulty).drop_null().unique()[:5].to_pylist()]
        return f"extra_blanks = {json.dumps(words, ensure_ascii=False)}"

    def refuse_strays(self, faulty: Flags, problem: str, *, or_category: bool = True) -> None:
        """Like `refuse`, with the settings that would let the cells through."""
        if faulty.any():
            advice = f"correct it, or make it a blank with {self.blank_setting(faulty)}"
            advice += f", or train on the column as text with {self.kind_setting('category')}" * or_category
            raise self.error(faulty, f"{problem}; {advice}")

    def error(self, faulty: Flags, problem: str) -> InputError:
        rows = np.flatnonzero(faulty) if self.picked is None else self.picked[faulty]
        row = int(rows.min())
        value = as_text(self.sheet.cells[self.name].slice(row, 1))[0].as_py()
        shown = "an empty cell" if value is None else quote(value)
        others = f" ({len(rows):,} such cells)" if len(rows) > 1 else ""
        if row == 0 and len(rows) == 1 and self.sheet.starts_with_units():
            problem = (
                f"{problem.partition(';')[0]}, in what looks like a row of units; "
                f"to skip it, set first_row = {self.sheet.lines[1]} for the dataset"
            )
        if value is None and self.name in self.sheet.lost:
            problem = f"{problem.partition(';')[0]}: {self.sheet.lost[self.name]}"
        return InputError(
            f"{self.sheet.origin}, {self.sheet.place(row)}, column {self.name!r}: {shown}{others} {problem}",
            public="a cell of its dataset cannot be used; its log has the place and the cause",
        )


def quote(value: str) -> str:
    return repr(value if len(value) <= 60 else value[:57] + "...")


def listing(values: list[str] | tuple[str, ...], most: int = 12) -> str:
    return ", ".join(map(quote, values[:most])) + (f" and {len(values) - most:,} more" if len(values) > most else "")


def flags(mask: Cells) -> Flags:
    """An Arrow mask for numpy; null is False."""
    return np.asarray(mask.fill_null(False).to_numpy(zero_copy_only=False), dtype=np.bool_)


def floats(cells: Cells) -> Floats:
    """Null is NaN."""
    return np.asarray(cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False), dtype=np.float64)


def matches(text: Cells, pattern: str) -> Flags:
    return flags(pc.match_substring_regex(text, pattern))


def may_hold_other_than(text: Cells, characters: bytes) -> bool:
    """Much faster than a pattern. It reads whole buffers, so it may also find what a slice or a null has left there."""
    chunks = text.chunks if isinstance(text, pa.ChunkedArray) else [text]
    return any(data.to_pybytes().translate(None, characters) for chunk in chunks if (data := chunk.buffers()[2]))


def text_ends(chunk: Cells) -> NDArray[np.int32]:
    """Where in its buffer the first cell of a chunk of text starts, and where each ends."""
    return np.frombuffer(chunk.buffers()[1], np.int32, len(chunk) + 1, 4 * chunk.offset)


def without(cells: Cells, unwanted: Cells) -> Cells:
    """`cells` with null where `unwanted`."""
    return pc.if_else(unwanted, pa.scalar(None, cells.type), cells) if pc.any(unwanted).as_py() else cells


def as_text(cells: Cells) -> Cells:
    """Numbers in their shortest exact form, whole ones without a point or an exponent."""
    if not pa.types.is_floating(cells.type):
        return cells.cast(pa.string())
    whole = pc.and_(pc.equal(pc.floor(cells), cells), pc.less(pc.abs(cells), 2.0**63))
    integers = pc.if_else(whole, cells, 0.0).cast(pa.int64(), safe=False)
    return pc.if_else(whole, integers.cast(pa.string()), cells.cast(pa.string()))


def distinct(text: Cells) -> tuple[list[str], Integers]:
    """The distinct values, and each cell's index among them: -1 for null."""
    values = pc.unique(text).drop_null()
    codes = pc.index_in(text, value_set=values).fill_null(-1).to_numpy(zero_copy_only=False)
    return values.to_pylist(), codes.astype(np.int64)


def over_limit(origin: str, what: str, advice: str = "") -> InputError:
    return InputError(f"{origin} has {what}{advice}", public=f"its dataset has {what}")


def check_size(origin: str, rows: int, columns: int) -> None:
    for count, most, what in (
        (rows, limits.MAX_ROWS, "rows"),
        (columns, limits.MAX_COLUMNS, "columns"),
        (rows * columns, limits.MAX_CELLS, "cells"),
    ):
        if count > most:
            raise over_limit(origin, f"more than the limit of {most:,} {what}")


def unreadable(message: str) -> InputError:
    return InputError(message, public=UNREADABLE)
