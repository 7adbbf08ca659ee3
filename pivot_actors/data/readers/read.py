"""Reading a dataset, in the format that its bytes show."""

import os
import re
from contextlib import suppress

import numpy as np
import pyarrow as pa

from pivot_actors.data.parsing.numbers import parse_numbers
from pivot_actors.data.readers.database import database_sheet
from pivot_actors.data.readers.folders import folder_sheet
from pivot_actors.data.readers.formats import NOT_FOR_TYPED, file_sheet, refuse_settings
from pivot_actors.data.sheet import Column, Sheet, as_text, unreadable
from pivot_actors.data.source import DatasetSource
from pivot_actors.data.table import Table
from pivot_actors.errors import InputError

_TOTAL = re.compile(r"(?i)(?:grand )?(?:total[es]?|totaal|sum|summe|gesamt|somme|suma):?")


def read_table(source: DatasetSource, *, lenient: bool = False) -> Table:
    """Raises InputError for anything unreadable or ambiguous in the layout, and for blank or duplicate ids.

    With `lenient`, `drop` and `kinds` may name columns that only other files have.
    """
    sheet = _read_sheet(source)
    _refuse_totals(sheet)
    table = Table.of(sheet, lenient)
    pa.default_memory_pool().release_unused()
    return table


def _refuse_totals(sheet: Sheet) -> None:
    """A last row that calls itself a total, and holds a column's sum, would train as one huge outlier."""
    last = len(sheet.lines) - 1
    words = (as_text(cells.slice(last))[0].as_py() for cells in sheet.cells.values())
    if last < 2 or not _TOTAL.fullmatch(next(filter(None, words), "")):
        return
    for name in sheet.cells:
        with suppress(InputError), np.errstate(over="ignore"):
            values, _ = parse_numbers(Column(sheet, name))
            if values[-1] and np.isclose(np.nansum(values[:-1]), values[-1], rtol=1e-4):
                break
    else:
        return
    raise unreadable(
        f"{sheet.origin}, {sheet.place(last)}: it holds the total of column {name!r}; "
        f"remove it, or set skip_footer = {sheet.settings.skip_footer + 1}"
    )


def _read_sheet(source: DatasetSource) -> Sheet:
    if source.path is None:
        assert source.url is not None and source.query is not None
        refuse_settings(source, "a SQL query", *NOT_FOR_TYPED)
        return database_sheet(source.url, source.query, source)
    return (folder_sheet if os.path.isdir(source.path) else file_sheet)(source.path, source)
