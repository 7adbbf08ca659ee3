"""Choosing the columns to train on, and each one's cuts."""

from collections.abc import Iterable

import numpy as np

from pivot_actors.data.bounds import categories_of, cuts_from_bounds, is_quoted_range
from pivot_actors.data.categories import Census, share_slots
from pivot_actors.data.drift import profile_of
from pivot_actors.data.parsing.dates import future_short_years, parse_dates
from pivot_actors.data.parsing.kinds import detect_kind, is_counter, is_free_text, is_row_id
from pivot_actors.data.parsing.numbers import may_be_thousands, parse_numbers
from pivot_actors.data.parsing.words import parse_booleans, unlisted_blanks
from pivot_actors.data.sheet import Column, Floats, listing
from pivot_actors.data.table import Table
from pivot_actors.data.thresholds import choose_thresholds
from pivot_actors.data.unit_check import unit_of
from pivot_actors.models.base import ColumnKind
from pivot_actors.models.columns import ColumnCuts, Spelling
from pivot_actors.models.options import Bounds

_ALL_BLANK = "it is blank in every row"
_CONSTANT = "it has the same value in every row"


def fit_columns(
    table: Table,
    names: Iterable[str],
    max_splits: int,
    bounds: Bounds | None = None,
    category_slots: int = 0,
    slot_rows: int = 1,
) -> tuple[tuple[ColumnCuts, ...], list[str]]:
    """The columns worth training on, and warnings for their owner. With `bounds`, no cell is looked at.

    The category columns share `category_slots` places in `grouped`, for values that have `slot_rows` rows or more.
    """
    if bounds is not None:
        return _fit_to_bounds(table, names, max_splits, bounds)
    kept: list[ColumnCuts | Census] = []
    warnings = list(table.notes)
    for name in names:
        column = table.column(name)
        kind, doubt = detect_kind(column)
        fitted = _count_categories(column) if kind == "category" else _fit_ordered(column, kind, max_splits, warnings)
        # Of a column that is left out, only the reason matters.
        if doubt and (kind == "category" or not isinstance(fitted, str)):
            warnings.append(doubt)
        if (lost := column.sheet.lost.get(name)) and fitted not in (_ALL_BLANK, _CONSTANT):
            warnings.append(f"column {name!r} lacks values: {lost}")
        if not isinstance(fitted, str):
            kept.append(fitted)
        elif fitted in (_ALL_BLANK, _CONSTANT):
            # Peers see the list of columns, and its absence would tell them this about every row.
            kept.append(ColumnCuts(name=name, kind="category"))
            warnings.append(f"column {name!r} offers no split: {lost or fitted}")
        else:
            warnings.append(f"column {name!r} is left out: {fitted}")
    wanted = [each.slots_wanted(slot_rows) if isinstance(each, Census) else 0 for each in kept]
    columns = []
    for each, slots in zip(kept, share_slots(wanted, category_slots), strict=True):
        if isinstance(each, Census):
            warnings += filter(None, [each.spelling_warning(), each.unused_warning(max_splits, slots)])
        columns.append(each.cuts(max_splits, slots) if isinstance(each, Census) else each)
    return tuple(columns), warnings


def _fit_to_bounds(
    table: Table, names: Iterable[str], max_splits: int, bounds: Bounds
) -> tuple[tuple[ColumnCuts, ...], list[str]]:
    columns = tuple(cuts_from_bounds(table.column(name).name, bounds, max_splits) for name in names)
    warnings = list(table.notes)
    for column in columns:
        name, listed = column.name, len(categories_of(bounds[column.name]))
        if lost := table.column(name).sheet.lost.get(name):
            warnings.append(f"column {name!r} lacks values: {lost}")
        if is_quoted_range(bounds[name]):
            warnings.append(f"--bounds gives column {name!r} two categories; for a range, leave out the quotes")
        if column.kind == "category" and listed > max(max_splits, 2):
            warnings.append(
                f"--bounds gives column {name!r} {listed:,} categories, and --max-splits lets the first {max_splits} "
                "be used: the rest count as one"
            )
    return columns, warnings


def _fit_ordered(column: Column, kind: ColumnKind, max_splits: int, warnings: list[str]) -> ColumnCuts | str:
    """The cuts, or why the column has none. Adds any doubt about it to `warnings`."""
    values, spelling = _parse(column, kind)
    present = values[~np.isnan(values)]
    has_blanks = len(present) < len(values)
    if not len(present):
        return _ALL_BLANK
    if kind == "number" and column.name not in column.sheet.settings.kinds:
        if is_row_id(column, values):
            return "it looks like a row number or an id" + _how_to_keep(column, "number")
        if is_counter(column, values):
            warnings.append(f"column {column.name!r} is used, but runs like a row number; drop it if it is one")
    if kind == "number" and has_blanks and (words := unlisted_blanks(column)):
        warnings.append(f"column {column.name!r} has {listing(words)} among its numbers, which count as blank too")
    if kind == "date" and (future := future_short_years(column, values, spelling))[0].any():
        warnings.append(f"column {column.name!r}: {future[0].sum():,} of {len(values):,} rows {future[1]}")
    if may_be_thousands(column, mark := spelling.decimal):
        warnings.append(
            f"column {column.name!r} always has three digits after its {mark!r}, and they are read as decimals, as in "
            f'other columns; confirm that with decimal = "{mark}", or write thousands without a mark'
        )
    thresholds = choose_thresholds(present, max_splits)
    if not thresholds and not has_blanks:
        return _CONSTANT
    return ColumnCuts(
        name=column.name,
        kind=kind,
        thresholds=thresholds,
        has_blanks=has_blanks,
        spelling=spelling,
        profile=profile_of(values),
    )


def _count_categories(column: Column) -> Census | str:
    """The values, or why the column has no cuts."""
    census = Census.of(column)
    if not census.values:
        return _ALL_BLANK
    if column.name not in column.sheet.settings.kinds and is_free_text(census.counts):
        values, rows = len(census.values), sum(census.counts)
        return f"it looks like an id or free text, with {values:,} values in {rows:,} rows" + _how_to_keep(
            column, "category"
        )
    return _CONSTANT if len(census.values) == 1 and not census.blanks else census


def _how_to_keep(column: Column, kind: ColumnKind) -> str:
    unmatched = "" if column.sheet.settings.id else "; rows are matched by position unless `id` names a column"
    return f"; to keep it, set {column.kind_setting(kind)} for the dataset{unmatched}"


def _parse(column: Column, kind: ColumnKind) -> tuple[Floats, Spelling]:
    if kind == "boolean":
        return parse_booleans(column), Spelling(loose=True)
    if kind == "date":
        seconds, order = parse_dates(column)
        century_start = column.sheet.settings.century_start
        return seconds, Spelling(separator=column.sheet.separator, date_order=order, century_start=century_start)
    values, mark = parse_numbers(column, infinite=True)
    return values, Spelling(separator=column.sheet.separator, decimal=mark, unit=unit_of(column))
