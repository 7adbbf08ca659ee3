"""Ids as their file writes them, and the keys by which parties match them."""

import re
import unicodedata
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pivot_actors.data.readers.clean import tidy
from pivot_actors.data.sheet import Cells, Column, Integers, Sheet, distinct, flags, listing, matches, quote
from pivot_actors.data.source import IdMatch, Settings
from pivot_actors.errors import InputError

# Narrower than the blanks of other columns: `NA` is Namibia's id.
_BLANK_IDS = ["NaN", "nan", "NULL", "null", "None", "N/A", "n/a", "#N/A", "<NA>", "\\N"]
NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d\d?)?", re.ASCII)
_PART = re.compile(r"((?:[^\\|]|\\.)*)\|", re.DOTALL)


def matching_form(part: str, match: IdMatch) -> str:
    """Under `number`, what is not a number stays as it is. No digit is ever rounded."""
    if match == "caseless":
        return unicodedata.normalize("NFC", part.casefold())
    if match == "exact" or not NUMBER.fullmatch(part):
        return part
    number = Decimal(part)
    digits = format(number, "f") if number else "0"
    return digits.rstrip("0").removesuffix(".") if "." in digits else digits


def id_cells(sheet: Sheet, picked: Integers | None, match: IdMatch = "exact") -> Cells:
    """One text a row. The parts of an id are joined by `|`, and a backslash marks `|` or a backslash inside one."""
    parts = [Column(sheet, name, picked).text for name in sheet.settings.id_columns]
    if match != "exact":
        parts = [_matching_cells(part, match) for part in parts]
    if len(parts) == 1:
        return parts[0]
    escaped = (pc.replace_substring(pc.replace_substring(part, "\\", "\\\\"), "|", "\\|") for part in parts)
    return pc.binary_join_element_wise(*escaped, "|")


def _matching_cells(text: Cells, match: IdMatch) -> Cells:
    if match == "number" and matches(text, r"^(?:0|[1-9]\d*)$").all():
        return text
    return pa.chunked_array([[matching_form(part, match) for part in text.to_pylist()]], pa.string())


def id_parts(text: str, settings: Settings) -> list[str] | None:
    """The cells of an id that is written as in predictions.csv, or None if it does not have one for each column."""
    parts = [text]
    if len(settings.id_columns) > 1:
        parts = _PART.findall(text + "|")
        if "|".join(parts) != text:
            return None
        parts = [re.sub(r"\\([\\|])", r"\1", part) for part in parts]
    parts = list(map(tidy, parts))
    return parts if len(parts) == len(settings.id_columns) and all(parts) else None


def id_key(text: str, settings: Settings) -> str | None:
    """The key of an id that is written as in predictions.csv, or None if no row can have it."""
    if (parts := id_parts(text, settings)) is None:
        return None
    keys = [matching_form(part, settings.id_match) for part in parts]
    return keys[0] if len(keys) == 1 else "|".join(re.sub(r"[\\|]", r"\\\g<0>", key) for key in keys)


def spelling_warning(sheet: Sheet, picked: Integers | None, common: Integers) -> str | None:
    """If every id with leading zeros or a point went unmatched, a partner probably writes them without."""
    written = id_cells(sheet, picked)
    if sheet.settings.id_match != "exact" or len(common) == len(written):
        return None
    padded = matches(written, r"(?:^|\|)(?:0\d+|\d+\.0+)(?:$|\|)")
    if padded.sum() < 5 or padded[common].any():
        return None
    return (
        f"none of the {padded.sum():,} ids that are written like {quote(written[int(padded.argmax())].as_py())} was "
        'matched; if a partner writes them as plain numbers, set id_match = "number" at every party'
    )


def check_ids(sheet: Sheet) -> None:
    first, *others = (sheet.cells[name] for name in sheet.settings.id_columns)
    # The usual id needs no text and no hash table.
    is_counted = not others and pa.types.is_integer(first.type) and not first.null_count
    if is_counted and np.diff(np.sort(first.to_numpy())).all():
        return
    for name in sheet.settings.id_columns:
        _check_cells(Column(sheet, name))
    keys = id_cells(sheet, None, sheet.settings.id_match)
    if pc.count_distinct(keys).as_py() < len(keys):
        raise _duplicates(sheet, keys)


def _check_cells(column: Column) -> None:
    sheet, text = column.sheet, column.text
    blank = flags(text.is_null())
    if sheet.settings.blanks is None:
        blank |= flags(pc.is_in(text, value_set=pa.array(_BLANK_IDS)))
    if column.name in sheet.lost:
        column.refuse(flags(text.is_null()), "is a blank id")
    if blank.any():
        raise InputError(
            f"{sheet.origin}: the id column {column.name!r} is blank in {blank.sum():,} of {len(text):,} rows, first "
            f"on {sheet.place(int(blank.argmax()))}; these may be units, totals or notes (see `first_row` and "
            "`skip_footer`), or rows of an outer join",
            public="its dataset has blank ids",
        )
    # A spreadsheet shows long numbers as 1.23457E+15, and saves what it shows.
    rounded = matches(text, r"^\d[.,]\d+[eE]\+\d\d$")
    if sheet.settings.id_match == "number":  # 1.001e+03 has all its digits.
        rounded[rounded] = [
            "," in cell or not int(cell[-2:]) <= min(len(cell) - 6, 15) for cell in text.filter(rounded).to_pylist()
        ]
    if pa.types.is_floating(column.cells.type):
        rounded |= flags(pc.greater(pc.abs(column.cells), 2.0**53))
    column.refuse(rounded, "is an id that was rounded as a number; export the ids again, as text")
    if sheet.guessed_encoding:
        column.refuse(
            ~flags(pc.string_is_ascii(text)),
            "is an id that is not UTF-8, and a guess at its code page could match the wrong rows; save the file as "
            f'UTF-8, or set encoding = "{sheet.guessed_encoding}" for the dataset if the id is shown rightly here',
        )


def _duplicates(sheet: Sheet, keys: Cells) -> InputError:
    names = sheet.settings.id_columns
    values, codes = distinct(keys)
    counts = np.bincount(codes)
    repeated = counts[codes] > 1
    rows = np.flatnonzero(codes == codes[repeated.argmax()])[:2]
    first, second = rows.tolist()
    one, other = id_cells(sheet, rows).to_pylist()
    if one != other:
        cause = f"the second is written {quote(other)}, which the `id_match` setting makes the same id"
    elif all(cells.slice(first, 1).equals(cells.slice(second, 1)) for cells in sheet.cells.values()):
        cause = "those rows are equal, so rows were probably exported twice"
    elif len(values) <= len(keys) / 2:
        cause = (
            "this may not be the id column, or `id` must name a further column, "
            "or the table has several rows for each id and must be summed up first"
        )
    else:
        cause = "a join may have multiplied rows; keep one row for each id"
    where = f"the id column {names[0]!r}" if len(names) == 1 else f"the id of the columns {listing(names)}"
    return InputError(
        f"{sheet.origin}: {where} has {(counts > 1).sum():,} duplicate ids in {repeated.sum():,} of {len(keys):,} "
        f"rows, such as {quote(one)} on {sheet.place(first)} and {sheet.place(second)}; {cause}",
        public="its dataset has duplicate ids",
    )
