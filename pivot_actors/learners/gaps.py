"""Training on a table with rows that its owner lacks, as a left join and hidden ids give.

An owner reads its own rows alone, in the order of its file. So nothing that it fits, warns of or fails on depends on
where they lie among the others.
"""

from collections.abc import Iterable
from dataclasses import fields, replace
from typing import Any

import numpy as np

from pivot_actors.data import Labels, Table
from pivot_actors.models.columns import ColumnCuts, Profile


def with_blanks(columns: Iterable[ColumnCuts]) -> tuple[ColumnCuts, ...]:
    """A partner's columns in a left join. Whether it really lacks a row must change nothing that a peer sees."""
    # A column without cuts now tells who has a row, whatever its cells hold, so no blank among them is a surprise.
    return tuple(
        column.model_copy(update={"has_blanks": True, "profile": column.profile or Profile(blanks=1.0)})
        for column in columns
    )


def spread_labels(labels: Labels, table: Table) -> Labels:
    """From those of `table.own()`. A row that the holder lacks repeats its first, with a weight of 0."""
    present, source = table.present, np.zeros(table.rows, np.intp)
    source[table.own_rows()] = np.arange(len(labels.values))
    values = {field.name: getattr(labels, field.name) for field in fields(labels)}
    by_row: dict[str, Any] = {name: each[source] for name, each in values.items() if isinstance(each, np.ndarray)}
    if not present.all():
        by_row["weights"] = present * by_row.get("weights", 1.0)
    return replace(labels, **by_row)
