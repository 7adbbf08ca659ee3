"""Public bounds, from which cuts and classes come when they must not depend on the data."""

import math
import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from pivot_actors.data.parsing.dates import clear_seconds
from pivot_actors.data.parsing.times import TIME_UNIT, look_like_times, time_seconds
from pivot_actors.data.parsing.words import are_booleans, is_blank
from pivot_actors.errors import public_input_error
from pivot_actors.models.base import ColumnKind
from pivot_actors.models.columns import ColumnCuts, Spelling
from pivot_actors.models.options import Bounds

Bound = Sequence[bool | int | float | str]


def bound_of(bounds: Bounds, name: str) -> Bound:
    if not bounds.get(name):
        raise public_input_error(
            f"--bounds has nothing for column {name!r}: give [low, high] or its categories, or drop the column"
        )
    return bounds[name]


def is_range(bound: Bound) -> bool:
    return len(bound) == 2 and not any(isinstance(edge, bool | str) for edge in bound)


def is_quoted_range(bound: Bound) -> bool:
    """Two numbers as text, such as `["0", "100"]`. Neighbours such as `["0", "1"]` are more likely codes."""
    if len(bound) != 2 or is_range(bound) or not all(re.fullmatch(r"-?\d+(\.\d+)?", str(edge)) for edge in bound):
        return False
    return float(bound[1]) - float(bound[0]) > 1


def range_of(name: str, bound: Bound) -> tuple[float, float]:
    try:
        low, high = map(float, bound) if is_range(bound) else (math.nan, math.nan)
    except OverflowError:
        low = high = math.nan
    if not -math.inf < low < high < math.inf:
        raise public_input_error(f"--bounds for column {name!r} must be two finite numbers, the lower one first")
    return low, high


def categories_of(bound: Bound) -> list[str]:
    return list(dict.fromkeys(str(value).strip() for value in bound))


def cuts_from_bounds(name: str, bounds: Bounds, max_splits: int) -> ColumnCuts:
    bound = bound_of(bounds, name)
    words = categories_of(bound)
    spelling = Spelling(
        fixed=True, loose=True, literal=tuple(sorted(word for word in words if word and is_blank(word)))
    )
    kind: ColumnKind = "number"
    edges = pa.array([str(edge) for edge in bound])
    if len(bound) == 2 and not np.isnan(seconds := clear_seconds(edges)).any():
        kind, bound = "date", seconds.tolist()
    elif len(bound) == 2 and look_like_times(edges).all() and np.diff(seconds := time_seconds(edges))[0] > 0:
        bound, spelling = seconds.tolist(), spelling.model_copy(update={"unit": TIME_UNIT})
    if is_range(bound):
        low, high = range_of(name, bound)
        steps = np.arange(1, max_splits + 1) / (max_splits + 1)
        spaced = low + (high - low) * steps if math.isfinite(high - low) else low * (1 - steps) + high * steps
        return ColumnCuts(name=name, kind=kind, thresholds=tuple(np.unique(spaced).tolist()), spelling=spelling)
    if are_booleans(words):
        return ColumnCuts(name=name, kind="boolean", thresholds=(0.5,), spelling=spelling)
    offered = sorted(words)[:1] if len(words) == 2 else sorted(words[:max_splits])
    others = tuple(sorted(set(words) - set(offered)))
    return ColumnCuts(name=name, kind="category", categories=tuple(offered), other_values=others, spelling=spelling)
