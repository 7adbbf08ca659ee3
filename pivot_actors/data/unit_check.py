"""Whether a column is in the unit that training saw.

The whole file is judged, not the rows that partners ask for, so that a stop tells them nothing about any one row.
"""

from contextlib import suppress

import numpy as np
import pyarrow.compute as pc

from pivot_actors.data.parsing.numbers import parse_numbers, plain_numbers
from pivot_actors.data.parsing.times import TIME_UNIT, holds_times
from pivot_actors.data.parsing.units import units
from pivot_actors.data.parsing.words import filled_text
from pivot_actors.data.sheet import Column, Flags, Floats, flags, floats, matches, may_hold_other_than
from pivot_actors.errors import InputError
from pivot_actors.models.columns import ColumnCuts, Profile

# 52.7% may be written 0.527 or 52.7, which are a factor of 100 apart. Enough rows show which one a file means.
_ENOUGH_ROWS = 10
_SAME_SIZE = 5


def typical_size(values: Floats) -> float:
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    middle = (len(sizes) - 1) // 2
    return float(np.partition(sizes, middle)[middle]) if len(sizes) else 0.0


def _is_bare(whole: Column) -> bool:
    """The fast path: true only if no cell has a sign of a unit."""
    return not (whole.is_text and may_hold_other_than(whole.text, b"0123456789.,eE+-"))


def _units_written(whole: Column) -> dict[str, Flags]:
    """The rows in each unit, "" being none. Zero is the same in all."""
    key = f"units of {whole.name}"
    if key not in whole.sheet.evidence:
        if not whole.is_text:
            found = {"": np.nan_to_num(floats(whole.cells)) != 0}
        else:
            text = filled_text(whole)
            found = {"": matches(text, "[1-9]")}
            if matches(text, r"[^\d.,eE+-]").any():
                signs, filled = units(text), found[""]
                found = {sign: filled & flags(pc.equal(signs, sign)) for sign in signs.drop_null().unique().to_pylist()}
                found[""] = filled & flags(signs.is_null())
        whole.sheet.evidence[key] = {unit: rows for unit, rows in found.items() if rows.any()}
    return dict(whole.sheet.evidence[key])


def unit_of(cells: Column) -> str | None:
    """The sign of a column that training reads. None if its file has several, in rows that training does not use."""
    whole = Column(cells.sheet, cells.name)
    if plain_numbers(whole):
        return TIME_UNIT if whole.stated == "span" else ""
    if holds_times(whole):
        return TIME_UNIT
    written = _units_written(whole)
    signs = set(written) - {""}
    return None if len(signs) > 1 or set(written) == {"%", ""} else next(iter(signs), "")


def check_unit(cells: Column, column: ColumnCuts) -> str | None:
    """Raises for another unit. Returns a warning where only their sizes show that the values mean the same."""
    trained, profile = column.spelling.unit, column.profile
    if trained is None or trained == TIME_UNIT or profile is None:
        return None
    whole = Column(cells.sheet, cells.name)
    if trained != "%" and (plain_numbers(whole) or _is_bare(whole)):
        return None
    warning = None
    for unit, rows in _units_written(whole).items():
        if unit == trained or {unit, trained} & {"", "%"} == {""}:  # A currency sign changes no value.
            continue
        size = profile.typical * 100 if trained == "%" else profile.typical
        forms = f"{_form(unit)}, but training had this column {_form(trained)}, such as {_example(size, trained)}"
        if {unit, trained} != {"", "%"} or not _are_same_size(whole, rows, profile, trained):
            raise whole.error(rows, f"is written {forms}; write it as training did, or train again")
        warning = f"column {column.name!r} is written {forms}; the sizes agree, so 0.5 and 50% are taken as the same"
    return warning


def _are_same_size(whole: Column, rows: Flags, profile: Profile, trained: str) -> bool:
    with suppress(InputError):
        picked = Column(whole.sheet, whole.name, np.flatnonzero(rows))
        size = typical_size(parse_numbers(picked, infinite=True)[0])
        if rows.sum() >= _ENOUGH_ROWS:
            return profile.typical / _SAME_SIZE <= size <= profile.typical * _SAME_SIZE
        # Workbooks store per cent as fractions, and a column of fractions can mean nothing else by a per cent sign.
        fractions = max(size, -profile.lowest, profile.highest) <= 1
        return fractions and (trained == "" or whole.sheet.separator is None)
    return False


def _form(unit: str) -> str:
    return f"in {unit}" if unit else "as plain numbers"


def _example(size: float, unit: str) -> str:
    return repr(f"{size:.6g}%" if unit == "%" else f"{unit}{size:.6g}")
