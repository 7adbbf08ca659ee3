"""Training on a table with rows that its owner lacks, as a left join and hidden ids give.

An owner reads its own rows alone, in the order of its file. So nothing that it fits, warns of or fails on depends on
where they lie among the others.
"""

from collections.abc import Iterable, Iterator
from dataclasses import fields, replace
from itertools import compress
from typing import Any

import numpy as np

from pivot_actors.data import Labels, Table, bin_columns
from pivot_actors.models.columns import ColumnCuts, Profile


def with_blanks(columns: Iterable[ColumnCuts]) -> tuple[ColumnCuts, ...]:
    """A partner's columns in a left join. Whether it really lacks a row must change nothing that a peer sees."""
    # A column without cuts now tells who has a row, whatever its cells hold, so no blank among them is a surprise.
    return tuple(
        column.model_copy(update={"has_blanks": True, "profile": column.profile or Profile(blanks=1.0)})
        for column in columns
    )


def without_rare_cuts(
    table: Table, columns: Iterable[ColumnCuts], max_splits: int, fewest_rows: int
) -> Iterator[ColumnCuts]:
    """A released split names its cut. Rows that the owner lacks fill any leaf, so they must not vouch for a cut."""
    for column in columns:
        (bins,) = bin_columns(table, [column], max_splits)
        counts = np.bincount(bins, minlength=max_splits + 1)[: max_splits + 1]
        common = np.minimum(counts.cumsum(), counts.sum() - counts.cumsum()) >= fewest_rows
        rare = set(compress(column.categories, counts < fewest_rows))
        kept = {
            "thresholds": tuple(compress(column.thresholds, common)),
            "categories": tuple(category for category in column.categories if category not in rare),
            "other_values": tuple(sorted({*column.other_values, *rare})),
        }
        yield column.model_copy(update=kept)


def spread_labels(labels: Labels, table: Table) -> Labels:
    """From those of `table.own()`. A row that the holder lacks repeats its first, with a weight of 0."""
    present, source = table.present, np.zeros(table.rows, np.intp)
    source[table.own_rows()] = np.arange(len(labels.values))
    values = {field.name: getattr(labels, field.name) for field in fields(labels)}
    by_row: dict[str, Any] = {name: each[source] for name, each in values.items() if isinstance(each, np.ndarray)}
    if not present.all():
        by_row["weights"] = present * by_row.get("weights", 1.0)
    return replace(labels, **by_row)
