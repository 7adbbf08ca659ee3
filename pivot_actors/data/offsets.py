"""The columns that the label's holder adds to each row's score: an offset, and the logarithm of an exposure."""

import math
from collections.abc import Mapping

import numpy as np

from pivot_actors.data.parsing.numbers import parse_numbers
from pivot_actors.data.sheet import Floats
from pivot_actors.data.table import Table
from pivot_actors.models.columns import Spelling
from pivot_actors.models.options import TrainOptions


def offset_spellings(table: Table, options: TrainOptions) -> dict[str, Spelling]:
    """How training's file writes these columns, which a file of a few rows may not show."""
    marks = {name: parse_numbers(table.column(name))[1] for name in options.offset_columns}
    return {name: Spelling(separator=table.column(name).sheet.separator, decimal=marks[name]) for name in marks}


def read_offsets(table: Table, options: TrainOptions, most: float, spellings: Mapping[str, Spelling]) -> Floats:
    """Each row's sum of the two. Neither may be blank, or beyond +-`most`."""
    total = np.zeros(table.rows)
    if options.offset is not None:
        column = table.column(options.offset)
        offsets, _ = parse_numbers(column, spellings.get(column.name, Spelling()))
        column.refuse(np.isnan(offsets), "is a blank offset; fill it in or remove the row")
        column.refuse(
            np.abs(offsets) > most, f"is too large for an offset, which is added to a score: at most {most:g}"
        )
        total += offsets
    if options.exposure is not None:
        column = table.column(options.exposure)
        exposures, _ = parse_numbers(column, spellings.get(column.name, Spelling()))
        column.refuse(~(exposures > 0), "is not an exposure, which must be a number above 0")
        limits = f"{math.exp(-most):.0e} to {math.exp(most):.0e}"
        column.refuse(np.abs(np.log(exposures)) > most, f"is beyond the exposures that fit, about {limits}; rescale it")
        total += np.log(exposures)
    return total


def offset_range(table: Table, offset: str) -> tuple[float, float]:
    """Over the rows that have one."""
    offsets, _ = parse_numbers(table.column(offset))
    known = offsets[~np.isnan(offsets)]
    return (float(known.min()), float(known.max())) if len(known) else (0.0, 0.0)
