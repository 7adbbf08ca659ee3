"""What a column holds: numbers, booleans, dates or categories, or an id in disguise."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from pivot_actors.data.parsing.dates import day_numbers, look_like_dates
from pivot_actors.data.parsing.lookalikes import is_named_like_a_date, may_be_day_numbers, sign_of_codes
from pivot_actors.data.parsing.numbers import look_like_numbers, plain_numbers
from pivot_actors.data.parsing.times import look_like_times
from pivot_actors.data.parsing.words import are_booleans, are_lettered_blanks, filled_text
from pivot_actors.data.sheet import Column, Flags, Floats
from pivot_actors.models.base import ColumnKind

_ID_NAME = re.compile(
    r"(?i:(?:^|[\W_])(?:id|uid|key|idx|serial|seq|no|nr|number|ref|code|#)\.?$|^(?:row|index)$|^row[\W_]?n)"
    r"|[a-z](?:Id|ID|No|Nr|Number)$"
)
_COUNTER_NAME = re.compile(
    r"(?i)(?:^|[\W_])(?:counter|index|num|row|line|record|entry|case|customer|client|account|member|user|patient)$"
    r"|id$|^id[\W_]"
)
_INDEX_NAME = re.compile(r"unnamed_1|Unnamed: 0|__index_level_0__")


def detect_kind(column: Column) -> tuple[ColumnKind, str | None]:
    """The kind, and a warning if that was a close call.

    A few words among numbers or dates leave the kind alone, so that parsing names them.
    """
    if given := column.sheet.settings.kinds.get(column.name):
        return given, None
    kind, warning = _kind_of_cells(column)
    if column.stated == "category" and kind != "boolean":
        return "category", None
    if kind != "number":
        return kind, warning
    if may_be_day_numbers(column):
        if column.sheet.day_zero is not None and is_named_like_a_date(column):
            return "date", None
        warning = f"may hold a spreadsheet's dates; if so, set {column.kind_setting('date')}"
    elif sign := sign_of_codes(column):
        if column.stated == "text":
            return "category", None
        warning = f"{sign}; if they are codes, set {column.kind_setting('category')}"
    return kind, warning and f"column {column.name!r} is read as numbers, but {warning} for the dataset"


def is_category_by_type(column: Column) -> bool:
    """Whether only its source's type keeps it from being read as numbers or dates."""
    return detect_kind(column)[0] == "category" != _kind_of_cells(column)[0]


def _kind_of_cells(column: Column) -> tuple[ColumnKind, str | None]:
    if plain_numbers(column) is not None:
        return "number", None
    counted = pc.value_counts(filled_text(column).drop_null())
    values, counts = counted.field("values"), counted.field("counts").to_numpy()
    if 0 < len(values) <= 16 and are_booleans(values.to_pylist()):
        return "boolean", None
    if not (lettered := are_lettered_blanks(values)).all():
        values, counts = values.filter(~lettered), counts[~lettered]
    dates = look_like_dates(values)
    # In a workbook, a date whose cell has lost its format is a number of days.
    if column.sheet.day_zero is not None and dates.any() and (dates | ~np.isnan(day_numbers(values))).all():
        dates[:] = True
    warning = None
    readings: tuple[tuple[ColumnKind, str, Flags], ...] = (
        ("number", "numbers", look_like_numbers(values)),
        ("date", "dates", dates),
        ("number", "times", look_like_times(values)),
    )
    for kind, _, fitting in readings:
        if fitting.all():
            return kind, None
    for kind, what, fitting in readings:
        if what == "times" and fitting.sum() <= 10:  # such as "30 days", "60 days" and "never"
            continue
        good, stray = int(counts[fitting].sum()), int(counts[~fitting].sum())
        rare = stray < good and stray <= max(2, (good + stray) // 20)
        placeholders = (~fitting).sum() <= 3 and fitting.sum() > 10
        if rare or placeholders:
            return kind, None
        if good >= stray:
            warning = f"column {column.name!r} mixes {what} with other text, so it is read as text"
    return "category", warning


def is_free_text(counts: Sequence[int]) -> bool:
    """Whether so few values repeat that no category could carry a split. `counts` has the rows of each value."""
    rows = sum(counts)
    return (len(counts) >= 20 and len(counts) > 0.9 * rows) or (len(counts) >= 200 and counts.count(1) > 0.5 * rows)


def is_row_id(column: Column, values: Floats) -> bool:
    """Whether these are whole numbers that never repeat, under a name that such a number has.

    The values alone cannot tell an id from a rank, a year or a day's number.
    """
    if not _unique_integers(values):
        return False
    if _INDEX_NAME.fullmatch(column.name):
        return True
    if _ID_NAME.search(column.name):
        return len(_whole_file(column, values)) >= 20
    return bool(_COUNTER_NAME.search(column.name)) and is_counter(column, values)


def is_counter(column: Column, values: Floats) -> bool:
    """Whether these are many whole numbers that never repeat and fill half of their range, in any order."""
    if not _unique_integers(values):
        return False
    values = _whole_file(column, values)
    return len(values) >= 50 and bool(values.max() / 2 - values.min() / 2 < len(values))


def _whole_file(column: Column, values: Floats) -> Floats:
    """Aligning and holding out leave gaps in a counter, which the whole file does not have."""
    everything = None if column.picked is None else plain_numbers(Column(column.sheet, column.name))
    return everything[0] if everything and _unique_integers(everything[0]) else values


def _unique_integers(values: Floats) -> bool:
    return all(
        (np.isfinite(part) & (part == np.floor(part))).all() and (np.diff(np.sort(part) / 2) > 0).all()
        for part in (values[:1000], values)  # Most columns fail early.
    )
