"""Writing columns as a CSV file that needs no reading settings."""

from decimal import Decimal
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pivot_actors.data.parsing.dates import look_like_dates, parse_dates
from pivot_actors.data.parsing.kinds import detect_kind, is_category_by_type
from pivot_actors.data.parsing.numbers import look_like_numbers, parse_numbers, plain_numbers
from pivot_actors.data.parsing.times import span_text
from pivot_actors.data.parsing.words import are_lettered_blanks, filled_text
from pivot_actors.data.readers.typed import timestamp_text
from pivot_actors.data.sheet import Cells, Column, Floats, as_text, floats, matches
from pivot_actors.data.unit_check import unit_of
from pivot_actors.errors import InputError

_BATCH_ROWS = 65_536


def write_columns(path: Path, columns: list[Column]) -> None:
    def quoted(text: Cells) -> Cells:
        wrapped = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
        return pc.if_else(pc.match_substring_regex(text, '[",;|\t\r\n ]'), wrapped, text)

    cells = [_portable(column) for column in columns]
    # A row of nothing but empty cells would be skipped on reading.
    if cells and not np.any([matches(text, "") for text in cells], axis=0).all():
        cells[0] = cells[0].fill_null("NaN")
    try:
        with path.open("w", encoding="utf-8", newline="") as file:
            file.write(",".join(quoted(pa.array([column.name for column in columns], pa.string())).to_pylist()) + "\n")
            for start in range(0, len(cells[0]) if cells else 0, _BATCH_ROWS):
                batch = [quoted(text.slice(start, _BATCH_ROWS).fill_null("")) for text in cells]
                file.write("\n".join(pc.binary_join_element_wise(*batch, ",").to_pylist()) + "\n")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def _in_per_cent(fractions: Floats) -> Cells:
    cells = [None if np.isnan(value) else f"{Decimal(repr(value)).scaleb(2):f}%" for value in fractions.tolist()]
    return pa.array(cells, pa.string())


def _portable(column: Column) -> Cells:
    """The text as written, except for numbers and dates whose meaning depends on the file that they came from."""
    settings = column.sheet.settings
    whole = Column(column.sheet, column.name)
    if column.name in settings.id_columns or settings.kinds.get(column.name) == "category":
        return column.text
    if column.stated == "span":
        return span_text(floats(column.cells))
    if column.stated in ("text", "category") and is_category_by_type(whole):
        return column.text
    if column.sheet.day_zero is not None and detect_kind(whole)[0] == "date":
        return _in_iso(parse_dates(column)[0])
    if (plain := plain_numbers(column)) and plain[1] != ",":
        return column.text
    # Judged on the whole file, so that its training and test rows are written alike.
    values = filled_text(whole).drop_null().unique()
    values = values.filter(~are_lettered_blanks(values))
    if len(values) and look_like_numbers(values).all():
        numbers, mark = parse_numbers(column, infinite=True)
        if not mark:
            return column.text
        # The sign stays, so that the unit of later files can be compared with it.
        if (unit := unit_of(column) or "") == "%":
            return _in_per_cent(numbers)
        return pc.binary_join_element_wise(unit, as_text(pa.array(numbers, from_pandas=True)), "")
    if len(values) and look_like_dates(values).all():
        seconds, order = parse_dates(column)
        return _in_iso(seconds) if order or settings.century_start else column.text
    return column.text


def _in_iso(seconds: Floats) -> Cells:
    micros = pa.array(np.round(seconds * 1e6), from_pandas=True).cast(pa.int64(), safe=False)
    return timestamp_text(micros.cast(pa.timestamp("us")))
