"""Rows that a request brings with it, read as the dataset's own rows would be."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pivot_actors.data.readers.typed import rows_sheet
from pivot_actors.data.source import Settings
from pivot_actors.data.table import Table
from pivot_actors.errors import InputError

# From a column's name to its cell. None is a blank.
GivenValues = Mapping[str, str | bool | int | float | None]

_ORIGIN = "`values`"


def given_table(rows: Mapping[int, GivenValues], settings: Settings) -> Table:
    """`rows` are by their place in the request, which errors name. The table has no ids, since those may repeat."""
    names = list(dict.fromkeys(name for row in rows.values() for name in row))
    for place, row in rows.items():
        if len(row) < len(names):
            absent = next(name for name in names if name not in row)
            raise InputError(f"{_ORIGIN}, row {place + 1}: it lacks the column {absent!r}; write null for a blank")
    cells = [[row[name] for name in names] for row in rows.values()]
    settings = settings.model_copy(update={"id": None, "id_match": "exact"})
    sheet = rows_sheet(_ORIGIN, names, [cells], settings)
    return Table.of(replace(sheet, lines=np.array(list(rows), np.int64) + 1), lenient=True)
