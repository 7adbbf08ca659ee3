"""Numbers as people write them: either decimal mark, grouped thousands, currency and per cent signs."""

from contextlib import suppress
from typing import cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pivot_actors.data.parsing.times import TIME_UNIT, holds_times, parse_times
from pivot_actors.data.parsing.units import CURRENCY, units
from pivot_actors.data.parsing.words import filled_text, number_text
from pivot_actors.data.sheet import Cells, Column, Flags, Floats, Sheet, flags, floats, matches
from pivot_actors.models.columns import DecimalMark, Spelling

_GAP = "[ '\N{RIGHT SINGLE QUOTATION MARK}\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}]"
_SPACE = "[ \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}]*"


def _pattern(decimal: str, group: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    whole = rf"\d+|{grouped}|[1-9]\d{{0,2}}(?:{_GAP}\d{{3}})+"
    return rf"^[+-]?(?:(?:(?:{whole})(?:{decimal}\d*)?|{decimal}\d+)(?:[eE][+-]?\d+)?|(?i:inf|infinity))$"


_PATTERNS: dict[DecimalMark, str] = {".": _pattern(r"\.", ","), ",": _pattern(",", r"\.")}
_AMBIGUOUS = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
_DECORATED = f"{CURRENCY}|[%(\N{MINUS SIGN}\N{INFINITY}]|-$"
# Spreadsheets write a sign before `1,234` where commas group thousands, and a euro after `1.234` where points do.
_WHOLE_MONEY: dict[DecimalMark, str] = {
    ".": rf"^[(+-]?(?:US\$|[$£¥₹]|USD|GBP){_SPACE}[(-]?\d+,\d+\)?$|^[(+-]?€[(-]?\d+,\d+\)?$",
    ",": rf"^-?\d+\.\d+{_SPACE}(?:€|EUR)$",
}
_FULL_WIDTH = {chr(ord(narrow) + 0xFEE0): narrow for narrow in "0123456789+-.,"}
_UNDRESS = (
    ("\N{MINUS SIGN}", "-"),
    ("\N{INFINITY}", "inf"),
    (rf"^(?:{CURRENCY}{_SPACE}-|-{_SPACE}{CURRENCY})$", "0"),  # as the accounting format shows it
    (rf"^([(+-]?){CURRENCY}{_SPACE}", r"\1"),
    (rf"{_SPACE}(?:{CURRENCY}|%)(\)?)$", r"\1"),
    (r"^\((.*)\)$", r"-\1"),
    (rf"^-{_SPACE}", "-"),
    (r"^(.*\d)-$", r"-\1"),
)


def _undress(text: Cells) -> Cells:
    """In ASCII digits, without currency and per cent signs, and with an accountant's negative as a leading minus."""
    if matches(text, f"[{''.join(_FULL_WIDTH)}]").any():
        for wide, narrow in _FULL_WIDTH.items():
            text = pc.replace_substring(text, wide, narrow)
    if matches(text, _DECORATED).any():
        for pattern, replacement in _UNDRESS:
            text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def look_like_numbers(text: Cells) -> Flags:
    return matches(_undress(text), "|".join(_PATTERNS.values()))


def plain_numbers(column: Column) -> tuple[Floats, DecimalMark | None] | None:
    """The fast path: the values and their mark, if they are bare numbers that can be read in one way only."""
    if not column.is_text:
        return floats(column.cells), None
    if column.picked is None:
        return _whole_plain_numbers(column)
    # Picking numbers is much cheaper than picking text.
    most = 4 * len(column.picked) > len(column.sheet.lines)
    if most and (whole := _whole_plain_numbers(Column(column.sheet, column.name))):
        return np.where(column.picked < 0, np.nan, whole[0][column.picked]), whole[1]
    return _plain_text_numbers(column)


def _whole_plain_numbers(column: Column) -> tuple[Floats, DecimalMark | None] | None:
    """Several steps in a row ask for one column. To keep them all would double the table's memory."""
    name, found = column.sheet.evidence.get("last numbers", (None, None))
    if name != column.name:
        if found := _plain_text_numbers(column):
            found[0].flags.writeable = False
        column.sheet.evidence["last numbers"] = column.name, found
    return cast("tuple[Floats, DecimalMark | None] | None", found)


def _plain_text_numbers(column: Column) -> tuple[Floats, DecimalMark | None] | None:
    setting = column.sheet.settings.decimal
    for mark in (setting,) if setting else _PATTERNS:
        # A failing cast is slow, so fail on a few cells.
        if _cast(column.head(64), mark) is None or (values := _cast(column, mark)) is None:
            continue
        for part in (column.head(64), column):
            marked = part.text.filter(pc.match_substring(part.text, mark))
            marked = marked.filter(matches(marked, r"\d"))
            if not matches(marked, _AMBIGUOUS).all():
                return values, mark
        if not len(marked):
            return values, None
        return (values, mark) if setting or (mark == "." and column.sheet.separator is None) else None
    return None


def _cast(column: Column, mark: DecimalMark) -> Floats | None:
    """Arrow rounds exactly as Python's `float` does."""
    if mark == ".":
        with suppress(pa.ArrowInvalid):
            return floats(column.text)
    text = filled_text(column)
    if mark == ",":
        if pc.any(pc.match_substring(text, ".")).as_py():
            return None
        text = pc.replace_substring(text, ",", ".")
    try:
        return floats(text)
    except pa.ArrowInvalid:
        return None


def parse_numbers(
    column: Column, trained: Spelling | None = None, *, infinite: bool = False
) -> tuple[Floats, DecimalMark | None]:
    """The values, NaN for a blank, and the decimal mark if the column shows one."""
    plain = plain_numbers(column)
    if (not plain and holds_times(column)) if trained is None else trained.unit == TIME_UNIT:
        return parse_times(column, each_alone=trained is not None and trained.fixed), None
    trained = trained or Spelling()
    values, mark = plain or _parse_spelled(column, trained)
    if trained.fixed and mark == "," and not column.sheet.settings.decimal:
        column.refuse(
            matches(filled_text(column), "[.,]"),
            'needs decimal = "," in the dataset\'s settings: with --bounds, no row may decide how another is read',
        )
    if not infinite:
        problem = "is infinite or too large, which a label, a weight or a logistic model cannot take"
        column.refuse_strays(np.isinf(values), problem, or_category=False)
    return values, mark


def _parse_spelled(column: Column, trained: Spelling) -> tuple[Floats, DecimalMark | None]:
    written = number_text(column)
    filled = flags(written.is_valid())
    text = _undress(written)
    fits = {mark: matches(text, pattern) for mark, pattern in _PATTERNS.items()}
    column.refuse_strays(filled & ~fits["."] & ~fits[","], "is not a number")
    mark = column.sheet.settings.decimal or _choose_mark(column, text, fits, trained)
    if mark:
        column.refuse(
            filled & ~fits[mark],
            f'is not a number with the decimal mark "{mark}"; correct it, or change the dataset\'s `decimal` setting',
        )
    bare = pc.replace_substring(text, "." if mark == "," else ",", "")
    bare = pc.replace_substring_regex(pc.replace_substring(bare, ",", "."), rf"{_GAP}|^\+", "")
    return _apply_signs(column, written, bare), mark


def _apply_signs(column: Column, written: Cells, bare: Cells) -> Floats:
    if not matches(written, f"{CURRENCY}|%").any():
        return floats(bare)
    signs = units(written)
    first = signs.drop_null()[0].as_py()
    other = flags(pc.not_equal(signs, first))
    if first == "%":
        other |= flags(pc.and_(written.is_valid(), signs.is_null())) & (floats(bare) != 0)
    column.refuse(other, f"is not in {first}, as other cells of the column are; write them all in one unit")
    if first != "%":
        return floats(bare)
    # Moving the point in the text rounds once, so that 12.3% is exactly 0.123.
    scaled = pc.replace_substring_regex(bare, r"^([-\d.]+)$", r"\1e-2")
    return np.where(flags(pc.equal(scaled, bare)), floats(bare) / 100, floats(scaled))


def _choose_mark(column: Column, text: Cells, fits: dict[DecimalMark, Flags], trained: Spelling) -> DecimalMark | None:
    points, commas = int(fits["."].sum()), int(fits[","].sum())
    if points != commas or (fits["."] != fits[","]).any():
        return "." if points >= commas else ","
    doubtful = matches(text, "[.,]")
    if not doubtful.any():
        return None
    sheet = column.sheet
    # Only a comma-separated file or a typed source implies the point.
    usual = sheet.separator in (",", None) and not matches(text, ",").any()
    own = _marks_shown(Column(sheet, column.name))
    shown = own or _marks_in(sheet)
    if usual and shown != {","}:
        return "."
    if len(shown) == 1 and (own or not usual):
        return next(iter(shown))
    if not shown and trained.decimal and trained.separator == sheet.separator:
        return trained.decimal
    if not shown and not trained.fixed:
        money = column.text.filter(doubtful)
        for mark, pattern in _WHOLE_MONEY.items():
            if matches(money, pattern).all() and (mark == "." or sheet.separator == ";"):
                return mark
    raise column.error(
        doubtful, 'may have decimals or grouped thousands; set decimal = "." or decimal = "," for the dataset'
    )


def may_be_thousands(column: Column, mark: DecimalMark | None) -> bool:
    """Whether only other columns speak for reading many cells such as `8.412` as decimals."""
    sheet = column.sheet
    if mark is None or sheet.settings.decimal or sheet.separator in (",", None):
        return False
    for part in (column.head(64), column):
        marked = part.text.filter(pc.match_substring(part.text, mark))
        if not matches(marked, _AMBIGUOUS).all():
            return False
    return len(marked) >= 5


def _marks_shown(column: Column) -> set[DecimalMark]:
    """The one mark under which the whole column is numbers, if there is just one."""
    if not column.is_text:
        return set()
    text = _undress(pc.unique(filled_text(column)).drop_null())
    fitting = {mark for mark, pattern in _PATTERNS.items() if matches(text, pattern).all()}
    return fitting if len(fitting) == 1 else set()


def _marks_in(sheet: Sheet) -> set[DecimalMark]:
    if "decimal" not in sheet.evidence:
        # In a workbook or a database, one column's spelling says nothing of another's.
        names = [name for name in sheet.cells if sheet.separator and name not in sheet.settings.id_columns]
        sheet.evidence["decimal"] = {mark for name in names for mark in _marks_shown(Column(sheet, name))}
    return set(sheet.evidence["decimal"])
