"""Whether a whole dataset is so unlike training's that whatever fills it is probably broken.

The verdict may reach a partner. So it rests on shares of many rows that the owner chose, never on rows that a
partner picked for training or asked about.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np

from pivot_actors.data.bins import category_codes, column_values
from pivot_actors.data.cuts import fit_columns
from pivot_actors.data.drift import findings
from pivot_actors.data.table import Table
from pivot_actors.errors import InputError
from pivot_actors.models.columns import ColumnCuts

FEWEST_ROWS = 20
_MOST_ROWS = 20_000
_BROKEN_SHARE = 0.3
# How unlikely it must be that rows like training's are all blank, or all alike, by chance.
_CHANCE = 1e-4
# A model with public bounds knows nothing of training's blanks.
_ASSUMED_BLANKS = 0.7
_CUTS = 8


def _spaced(table: Table) -> Table:
    if table.rows <= _MOST_ROWS:
        return table
    return table.take(np.linspace(0, table.rows - 1, _MOST_ROWS).astype(np.int64))


def feed_baseline(whole: Table, names: Iterable[str]) -> list[ColumnCuts]:
    """What to compare later feeds with. A partner that picks the training rows can make one row their 95% quantile."""
    table, columns = _spaced(whole), list[ColumnCuts]()
    for name in names:
        with suppress(InputError):
            columns += fit_columns(table, [name], _CUTS)[0]
    return columns


def feed_faults(table: Table, columns: Iterable[ColumnCuts]) -> list[str]:
    """What looks broken, for the owner's eyes only. A dataset of few rows is never judged."""
    if table.rows < FEWEST_ROWS:
        return []
    table, faults = _spaced(table), []
    for column in columns:
        # A cell that cannot be read stops the jobs that need its row, and no others.
        with suppress(InputError):
            if (column.cuts or column.has_blanks) and (fault := next(_faults(table, column), None)):
                faults.append(f"column {column.name!r}: {fault}")
    return faults


def _faults(table: Table, column: ColumnCuts) -> Iterator[str]:
    cells, profile = table.column(column.name), column.profile
    for rows, finding in findings(table, cells, column):
        if rows.mean() > _BROKEN_SHARE:
            yield f"{rows.mean():.0%} of the rows {finding}"
    if column.kind == "category":
        values = np.where((codes := category_codes(cells, column)[1]) < 0, np.nan, codes)
    else:
        values = column_values(table, column, infinite=True)
    if np.isnan(values).all() and (profile.blanks if profile else _ASSUMED_BLANKS) ** table.rows < _CHANCE:
        yield "every row is blank"
    # Where training's 5% and 95% quantiles differ, no value had more than 95% of its rows.
    varied = column.kind == "number" and profile is not None and profile.low < profile.high
    if varied and (values == values[0]).all() and 0.95**table.rows < _CHANCE:
        yield "every row has the same value"
