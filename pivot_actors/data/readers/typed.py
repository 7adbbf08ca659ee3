"""Sources whose cells have types. Integers and floats stay; all else becomes text, and its type is noted."""

import datetime
import decimal
import math
import uuid
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pivot_actors.data.readers.clean import build_sheet, clean_text, joined_cells, tidy
from pivot_actors.data.sheet import Cells, Sheet, Stated, check_size, unreadable, without
from pivot_actors.data.source import Settings

if TYPE_CHECKING:
    import pandas as pd

_PLAIN = (str, int, float, decimal.Decimal, uuid.UUID, datetime.date, datetime.time, np.number, np.bool_)
_NUMBERS = (int, float, decimal.Decimal, np.number)


def cell_text(value: Any) -> str:
    """One Python value as a file would have it. Raises TypeError for a list, bytes and the like."""
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, float | np.floating):
        if math.isnan(value):
            return ""
        return str(int(value)) if value.is_integer() and math.fabs(value) < 2**53 else str(value)
    if isinstance(value, datetime.timedelta):
        return cell_text(value.total_seconds())
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, decimal.Decimal):
        return str(int(value)) if value.is_finite() and value == int(value) else format(value, "f")
    if isinstance(value, _PLAIN):
        return str(value)
    raise TypeError(type(value).__name__)


def timestamp_text(stamps: Cells) -> Cells:
    """ISO 8601 in UTC, without a fraction or a time that is zero."""
    text = stamps.cast(pa.timestamp("us", stamps.type.tz), safe=False).cast(pa.timestamp("us")).cast(pa.string())
    return pc.replace_substring_regex(text, r"(?: 00:00:00)?\.000000$", "")


class _PythonColumn:
    """Python values, a batch at a time."""

    def __init__(self, name: str, settings: Settings) -> None:
        self._chunks: list[tuple[Cells, Cells]] = []  # the cells, and which of them were numbers
        self._types: set[type] = set()
        self._comma = settings.decimal == "," and tidy(name) not in settings.id_columns

    def add(self, values: Sequence[Any]) -> None:
        types = set(map(type, values)) - {type(None)}
        self._types |= types
        if types <= {float}:
            cells = pa.array(values, pa.float64(), from_pandas=True)
        else:
            cells = pa.array([cell_text(value) for value in values], pa.string())
        self._chunks.append(
            (cells, pa.array([isinstance(value, _NUMBERS) for value in values]) if self._comma else None)
        )

    def finish(self) -> tuple[Cells, Stated | None]:
        cells = joined_cells([cells for cells, _ in self._chunks])
        if not self._types:
            return cells.cast(pa.float64()), None
        if bool not in self._types and all(issubclass(kind, _NUMBERS) for kind in self._types):
            return cells, "number"
        if all(issubclass(kind, datetime.timedelta) for kind in self._types):
            return cells, "span"
        if self._comma:  # Among text, a number must mean the same under the mark that the setting gives to the text.
            numbers = pa.chunked_array([numbers for _, numbers in self._chunks])
            cells = pc.if_else(numbers, pc.replace_substring(cells, ".", ","), cells)
        return cells, "text" if self._types == {str} else None


def _stated_by(kind: pa.DataType) -> Stated | None:
    types = pa.types
    if types.is_dictionary(kind):
        return _stated_by(kind.value_type) if kind.ordered else "category"
    if types.is_decimal(kind) or types.is_integer(kind) or types.is_floating(kind):
        return "number"
    if types.is_duration(kind):
        return "span"
    return "text" if types.is_string(kind) or types.is_large_string(kind) or types.is_string_view(kind) else None


def _convert(cells: Cells) -> Cells:
    types, kind = pa.types, cells.type
    if types.is_dictionary(kind):
        return _convert(cells.cast(kind.value_type))
    if types.is_integer(kind):
        return cells
    if types.is_floating(kind):
        # Through its shortest text, a float32 0.1 is the 0.1 that a CSV file of it holds.
        cells = (cells.cast(pa.string()) if types.is_float32(kind) else cells).cast(pa.float64())
        return without(cells, pc.is_nan(cells))
    if types.is_boolean(kind):
        return pc.if_else(cells, "True", "False")
    if types.is_timestamp(kind):
        return timestamp_text(cells)
    if types.is_decimal(kind):
        return pc.replace_substring_regex(cells.cast(pa.string()), r"\.0+$", "")
    if types.is_nested(kind):
        raise TypeError(str(kind))
    if types.is_duration(kind) or types.is_time(kind) or isinstance(kind, pa.BaseExtensionType):
        return clean_text(pa.array([cell_text(value) for value in cells.to_pylist()], pa.string()))
    return clean_text(cells.cast(pa.string()))


def unusable_type(origin: str, name: str) -> Exception:
    return unreadable(f"{origin}, column {name!r}: its cells are not numbers, text, booleans or dates; drop the column")


def typed_sheet(
    origin: str,
    names: Sequence[str],
    columns: Sequence[tuple[Cells, Stated | None]],
    rows: int,
    settings: Settings,
) -> Sheet:
    converted = []
    stated: dict[str, Stated] = {}
    for number, (name, (cells, says)) in enumerate(zip(names, columns, strict=True), 1):
        dropped = tidy(name) in settings.drop
        try:
            converted.append(pa.chunked_array(pa.nulls(rows, pa.string()) if dropped else _convert(cells)))
        except (TypeError, pa.ArrowException):
            raise unusable_type(origin, name) from None
        if says and not dropped:
            stated[tidy(name) or f"unnamed_{number}"] = says
    return replace(build_sheet(origin, names, converted, np.arange(1, rows + 1), settings), stated=stated)


def arrow_sheet(origin: str, table: pa.Table, settings: Settings, schema: pa.Schema | None = None) -> Sheet:
    """`schema` has the types that the file states, if the table was read with others."""
    check_size(origin, table.num_rows, table.num_columns)
    # pandas stores an index without a name as a column.
    kept = [
        (field.name, (cells, _stated_by(field.type)))
        for field, cells in zip(schema or table.schema, table.columns, strict=True)
        if not field.name.startswith("__index_level_") or field.name in settings.id_columns
    ]
    return typed_sheet(origin, [name for name, _ in kept], [column for _, column in kept], table.num_rows, settings)


def rows_sheet(origin: str, names: Sequence[str], batches: Iterable[Sequence[Any]], settings: Settings) -> Sheet:
    """From batches of rows of Python values, as a database's driver gives them."""
    columns = [_PythonColumn(name, settings) for name in names]
    rows = 0
    for batch in batches:
        rows += len(batch)
        check_size(origin, rows, len(names))
        for name, column, values in zip(names, columns, zip(*batch, strict=True), strict=True):
            try:
                column.add([None] * len(batch) if tidy(name) in settings.drop else values)
            except TypeError:
                raise unusable_type(origin, name) from None
    return typed_sheet(origin, names, [column.finish() for column in columns], rows, settings)


def frame_sheet(frame: "pd.DataFrame", settings: Settings, origin: str = "the data frame") -> Sheet:
    check_size(origin, *frame.shape)
    if indexed := [name for name in settings.id_columns if name not in frame.columns and name in frame.index.names]:
        frame = frame.reset_index(indexed)
    columns = []
    for name, series in frame.items():
        try:
            columns.append(_series_cells(series, settings))
        except (TypeError, ValueError, pa.ArrowException):
            raise unusable_type(origin, str(name)) from None
    return typed_sheet(origin, [str(name) for name in frame.columns], columns, len(frame), settings)


def _series_cells(series: "pd.Series[Any]", settings: Settings) -> tuple[Cells, Stated | None]:
    """Arrow's own conversion if it suits; mixed objects, periods and intervals go by their text."""
    import pandas as pd

    try:
        cells = pa.array(series)
        kind = cells.type.value_type if pa.types.is_dictionary(cells.type) else cells.type
        if not isinstance(kind, pa.ExtensionType):
            return cells, _stated_by(cells.type)
    except (pa.ArrowException, OverflowError, TypeError):
        pass
    values = [None if gone else value for value, gone in zip(series, series.isna(), strict=True)]
    column = _PythonColumn(str(series.name), settings)
    column.add([str(value) if isinstance(value, pd.Period | pd.Interval) else value for value in values])
    return column.finish()
