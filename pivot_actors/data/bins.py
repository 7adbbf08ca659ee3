"""Reading a column as training did, and putting its rows into the bins between its cuts."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pivot_actors.data.parsing.dates import parse_dates
from pivot_actors.data.parsing.numbers import parse_numbers
from pivot_actors.data.parsing.words import filled_text, loose_word, parse_booleans, plain_word
from pivot_actors.data.sheet import Column, Floats, Integers, distinct
from pivot_actors.data.table import Table
from pivot_actors.data.unit_check import check_unit
from pivot_actors.models.columns import ColumnCuts

_CACHED_ROWS = 2**15


def by_loose_spelling(known: Iterable[str]) -> dict[str, str]:
    """The values that stay apart when case, spacing and leading zeros are ignored, under that spelling."""
    loose = {value: loose_word(value) for value in known}
    times = Counter(loose.values())
    return {spelling: value for value, spelling in loose.items() if times[spelling] == 1}


def category_codes(cells: Column, column: ColumnCuts) -> tuple[list[str], Integers]:
    """The distinct values as training spelled them, and each row's index among them: -1 for a blank."""
    literal, loose = column.spelling.literal, column.spelling.loose
    if loose:  # `NONE` is the value `None`, though `na` is not the region `NA`.
        literal += tuple(
            form for word in literal if len(word) > 2 for form in (word.upper(), word.lower(), word.title())
        )
    values, codes = distinct(filled_text(cells, literal))
    known = {*column.categories, *column.grouped, *column.other_values}
    if known.issuperset(values):
        return values, codes
    respelled = {plain_word(category): category for category in column.categories}
    # Earlier releases kept the quotes around, and the backslashes in, a value such as R's "5\\" disk".
    respelled |= {value[1:-1].replace('\\"', '"'): value for value in known if re.fullmatch(r'".*\\".*"', value)}
    alike = by_loose_spelling(known) if loose else {}
    return [
        value if value in known else respelled.get(plain_word(value)) or alike.get(loose_word(value), value)
        for value in values
    ], codes


def column_values(table: Table, column: ColumnCuts, *, infinite: bool = False) -> NDArray[Any]:
    """float64 with NaN for a blank; for a category column, objects: text, or None for a blank.

    Raises InputError for what would be misread, and for infinity unless the caller can order it.
    """
    cells = table.column(column.name)
    if column.kind == "boolean":
        return parse_booleans(cells, column.spelling)
    if column.kind == "date":
        return parse_dates(cells, column.spelling)[0]
    if column.kind == "number":
        numbers, _ = parse_numbers(cells, column.spelling, infinite=infinite)
        check_unit(cells, column)
        return numbers
    values, codes = category_codes(cells, column)
    return np.array([*values, None], dtype=object)[codes]


def bin_columns(table: Table, columns: Sequence[ColumnCuts], max_splits: int) -> NDArray[np.uint16]:
    """Each row's bin, shaped (columns, rows). A blank is in bin `max_splits + 1`.

    Ordered: the number of thresholds below the value, so `value <= thresholds[j]` exactly when `bin <= j`.
    Category: its index, or `len(categories)` for any other. With `grouped`, any other is in bin `max_splits`, and the
    values of `grouped` from that index on are in the bin of their index plus 2.
    """
    blank = max_splits + 1
    bins = np.empty((len(columns), table.rows), dtype=np.uint16)
    for out, column in zip(bins, columns, strict=True):
        if not column.cuts and not column.has_blanks:
            out[:] = 0
        elif column.kind == "category":
            words, codes = category_codes(table.column(column.name), column)
            index = {category: number for number, category in enumerate(column.categories)}
            index |= {value: number for number, value in enumerate(column.grouped[max_splits:], blank + 1)}
            other = max_splits if column.grouped else len(index)
            out[:] = np.array([*(index.get(word, other) for word in words), blank])[codes]
        else:
            values = column_values(table, column, infinite=True)
            _count_below(column.thresholds, values, out)
            out[np.isnan(values)] = blank
    return bins


def _count_below(thresholds: Sequence[float], values: Floats, out: NDArray[np.uint16]) -> None:
    """For many rows and few thresholds, comparing with each beats a search, whose branches cannot be foreseen."""
    if len(values) < 4096 or len(thresholds) > 64:
        out[:] = np.searchsorted(thresholds, values)
        return
    for start in range(0, len(values), _CACHED_ROWS):
        block = values[start : start + _CACHED_ROWS]
        counts = np.zeros(len(block), np.uint8)
        for threshold in thresholds:
            counts += (block > threshold).view(np.uint8)
        out[start : start + _CACHED_ROWS] = counts
