"""What an owner is told when the rows to predict are unlike those of training. None of it reaches a peer."""

from collections.abc import Iterable, Iterator

import numpy as np

from pivot_actors.data.bins import by_loose_spelling, category_codes, column_values
from pivot_actors.data.parsing.dates import future_short_years
from pivot_actors.data.parsing.words import filled_text, loose_word
from pivot_actors.data.sheet import Column, Flags, Floats, flags, listing
from pivot_actors.data.table import Table
from pivot_actors.data.unit_check import check_unit, typical_size
from pivot_actors.models.columns import ColumnCuts, Profile

# Fewer rows than this say nothing about shares.
_ENOUGH_ROWS = 20
_ENOUGH_FOR_A_SIZE = 5
_OTHER_SIZE = 50
_MORE_BLANKS = 0.3


def profile_of(values: Floats) -> Profile:
    finite = values[np.isfinite(values)]
    finite.sort()
    places = np.rint(np.array([0, 0.05, 0.95, 1]) * (len(finite) - 1)).astype(np.int64)
    ends = finite[places] + 0.0 if len(finite) else np.zeros(4)
    lowest, low, high, highest = ends.tolist()
    blanks = float(np.isnan(values).mean())
    return Profile(blanks=blanks, lowest=lowest, low=low, high=high, highest=highest, typical=typical_size(finite))


def compare_with_training(table: Table, columns: Iterable[ColumnCuts]) -> list[str]:
    """Warnings about these rows, of which one is enough. Raises InputError for what would be misread."""
    warnings = list(table.notes)
    for column in columns:
        if not table.rows or not (column.cuts or column.has_blanks):
            continue
        cells = table.column(column.name)
        if lost := cells.sheet.lost.get(column.name):
            warnings.append(f"column {column.name!r} lacks values: {lost}")
        if column.kind == "number" and (doubt := check_unit(cells, column)):
            warnings.append(doubt)
        warnings += (
            f"column {column.name!r}: {rows.sum():,} of {table.rows:,} rows {finding}"
            for rows, finding in findings(table, cells, column)
            if rows.any()
        )
    return warnings


def findings(table: Table, cells: Column, column: ColumnCuts) -> Iterator[tuple[Flags, str]]:
    if column.kind == "category":
        words, codes = category_codes(cells, column)
        blank = codes < 0
        unseen, finding = _unseen(words, column)
        yield np.array([*(word in unseen for word in words), False])[codes], finding
    else:
        values = column_values(table, column, infinite=True)
        blank = np.isnan(values)
        if column.kind == "boolean":
            text = filled_text(cells)
            strange = blank & flags(text.is_valid())
            blank &= ~strange
            shown = listing(sorted(text.filter(strange).unique().to_pylist()), 5)
            yield strange, f"are neither true nor false, and count as blank: {shown}"
        elif column.kind == "number":
            yield from _shifted(values, column)
        else:  # Dates are expected to move on.
            yield future_short_years(cells, values, column.spelling)
    if column.spelling.fixed:
        return
    # After a left join a column has blanks even if its own cells had none.
    if not column.has_blanks or (column.profile and not column.profile.blanks):
        yield blank, "are blank, and no training row was"
    elif column.profile and table.rows >= _ENOUGH_ROWS and blank.mean() > column.profile.blanks + _MORE_BLANKS:
        yield blank, f"are blank, against {column.profile.blanks:.0%} in training"


def _unseen(words: list[str], column: ColumnCuts) -> tuple[set[str], str]:
    known = {*column.categories, *column.grouped, *column.other_values}
    unseen = sorted(set(words) - known)
    if column.spelling.loose:
        source = "--bounds does not list" if column.spelling.fixed else "training never saw"
        return set(unseen), f"have a value that {source}, which matches no category: {listing(unseen, 5)}"
    # An earlier release kept only the values that it offered, and such a model goes on matching them exactly.
    alike = by_loose_spelling(known)
    unseen = [word for word in unseen if loose_word(word) in alike]
    meant = [alike[loose_word(word)] for word in unseen]
    return set(unseen), f"have {listing(unseen, 5)}, which this model does not take for {listing(meant, 5)}"


def _shifted(values: Floats, column: ColumnCuts) -> Iterator[tuple[Flags, str]]:
    filled, profile = int(np.isfinite(values).sum()), column.profile
    if profile:
        lowest, highest, widths = profile.lowest, profile.highest, 3
    elif len(column.thresholds) >= 4:
        lowest, highest, widths = column.thresholds[0], column.thresholds[-1], 10
    else:
        return
    margin = widths * (highest - lowest)
    far = np.isfinite(values) & ((values < lowest - margin) | (values > highest + margin))
    if profile:
        far |= (values != 0) & (np.abs(values) < lowest / _OTHER_SIZE)
    size = typical_size(values) if filled >= _ENOUGH_FOR_A_SIZE else 0
    if far.sum() > filled / 5:
        span = "training's range" if profile else "the span of the cuts"
        yield far, f"lie far outside {span}, {lowest:.6g} to {highest:.6g}; check the unit"
    elif profile and 0 < size < profile.typical / _OTHER_SIZE:
        small = (values != 0) & (np.abs(values) < profile.typical / _OTHER_SIZE)
        yield small, f"are far smaller than is typical of training, {profile.typical:.6g}; check the unit"
    elif profile and filled >= _ENOUGH_ROWS:
        for rows, side in (
            (values < profile.low, f"below {profile.low:.6g}"),
            (values > profile.high, f"above {profile.high:.6g}"),
        ):
            if rows.sum() > filled / 2:
                yield rows, f"lie {side}, as at most 5% did in training; check the unit"
