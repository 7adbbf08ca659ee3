"""Labels and weights as integers. Only the label's holder sees these in the clear."""

import math

import numpy as np
from numpy.typing import NDArray

from pivot_actors.data import Labels
from pivot_actors.errors import InputError
from pivot_actors.learners.logistic.plan import fixed_row_weights
from pivot_actors.learners.sampling import is_bootstrap
from pivot_actors.models.model import Label
from pivot_actors.models.options import TrainOptions
from pivot_actors.phases.splits.tallies import Tallies

Integers = NDArray[np.int64]

_LEAST_WEIGHT_BITS, _MOST_WEIGHT_BITS = 12, 20
# Of all rows' weights together. A numeric label needs room beside them in a machine word.
_TOTAL_BITS_WITH_CLASSES, _TOTAL_BITS_WITH_NUMBERS = 34, 31
_TOLERATED_ROUNDING = 0.1
_LABEL_BITS = 30
# Boosting sums its rounding errors away, and needs the room for residuals.
BOOSTING_LABEL_BITS = 22
_FEW_STEPS = 1000


def _weight_limit(rows: int, classes: bool, by_row: bool) -> int:
    spare = (_TOTAL_BITS_WITH_CLASSES if classes else _TOTAL_BITS_WITH_NUMBERS) - rows.bit_length()
    return 1 << (min(max(spare, _LEAST_WEIGHT_BITS), _MOST_WEIGHT_BITS) if by_row else _LEAST_WEIGHT_BITS)


def max_weight(options: TrainOptions, rows: int, weighted: bool, *, classes: bool) -> int:
    """The largest weight as an integer. It follows from public facts, so it says nothing of the weights' range."""
    return _weight_limit(rows, classes, options.sample_weight is not None) if weighted else 1


def label_bits(options: TrainOptions, rows: int, weighted: bool) -> int:
    """A numeric label becomes an integer within +-2**bits: as many as leave its sums inside a machine word."""
    room = 61 - (rows * max_weight(options, rows, weighted, classes=False)).bit_length()
    if options.model == "gbdt":
        return min(BOOSTING_LABEL_BITS, room - 1 - (options.growth.trees + 1).bit_length())
    return min(_LABEL_BITS, room)


def label_scale(labels: Labels, bits: int) -> tuple[float, float]:
    """The public offset and step. Both follow from the power of two just above the range, so they say little else."""
    span = (labels.high - labels.low) or abs(labels.high) or 1.0
    if not 1e-280 < span < 1e280:
        raise InputError(
            f"the label ranges from {labels.low:g} to {labels.high:g}, which would overflow; rescale it",
            public="its label is on a scale that would overflow",
        )
    grid = 2.0 ** math.frexp(span)[1]
    return round((labels.low / 2 + labels.high / 2) / grid) * grid, math.ldexp(grid, -bits)


def precision_warnings(labels: Labels, label: Label) -> list[str]:
    if label.classes:
        return []
    low, high = np.quantile(labels.values, [0.25, 0.75])
    if not 0 < high - low < _FEW_STEPS * label.step:
        return []
    return [
        f"extreme values of the label {label.name!r} leave a step of {label.step:g} for all of them, while its middle "
        f"half spans only {high - low:g}; clip the label or take its logarithm"
    ]


def _limit_of(labels: Labels) -> int:
    return _weight_limit(len(labels.values), bool(labels.classes), labels.weighed_by_row)


def weight_scale(labels: Labels) -> float:
    """What a weight of 1 becomes in `integer_weights`."""
    weights, limit = labels.weights, _limit_of(labels)
    if weights is None or (weights.max() <= limit and (weights == np.rint(weights)).all()):
        return 1.0
    return limit / float(weights.max())


def integer_weights(labels: Labels) -> Integers:
    """Whole weights up to `max_weight` stay exact. Others are scaled to it, and a positive weight stays positive."""
    weights = labels.weights
    if weights is None:
        return np.ones(len(labels.values), np.int64)
    scaled = weights if weight_scale(labels) == 1 else weights / weights.max() * _limit_of(labels)
    return np.asarray(np.maximum(np.rint(scaled), weights > 0), np.int64)


def weight_warnings(labels: Labels, options: TrainOptions) -> list[str]:
    if labels.weights is None or options.objective in ("poisson", "tweedie"):  # These do not round weights.
        return []
    exact = labels.weights / labels.weights.max()
    held = fixed_row_weights(labels.weights) if options.model == "logistic" else integer_weights(labels)
    changed = int((np.abs(held - exact * held.max()) > _TOLERATED_ROUNDING * exact * held.max()).sum())
    if not changed:
        return []
    positive = labels.weights[labels.weights > 0]
    return [
        f"the weights range from {positive.min():g} to {positive.max():g}, which is too wide: rounding changes "
        f"{changed:,} of {len(positive):,} by more than {_TOLERATED_ROUNDING:.0%}; cap the largest weights"
    ]


def integer_targets(labels: Labels, label: Label) -> Integers:
    """(rows, classes) indicators, or (rows, 1) numbers in steps."""
    if label.classes:
        return np.eye(len(label.classes), dtype=np.int64).take(labels.values, axis=0)
    return np.asarray(np.rint((labels.values - label.offset) / label.step), np.int64)[:, None]


def mean_targets(labels: Labels, label: Label, counted: NDArray[np.bool_]) -> NDArray[np.float64]:
    """The weighted mean of `integer_targets` over the `counted` rows."""
    weights = integer_weights(labels) * counted
    return np.asarray(weights @ integer_targets(labels, label) / max(int(weights.sum()), 1))


def tree_tallies(options: TrainOptions, label: Label, rows: int, weighted: bool) -> Tallies:
    max_target = 1 if label.classes else 1 << label_bits(options, rows, weighted)
    heaviest = max_weight(options, rows, weighted, classes=bool(label.classes))
    return Tallies(rows, len(label.classes), max_target, heaviest, repeats=is_bootstrap(options))


def row_tallies(labels: Labels, label: Label, tallies: Tallies) -> Integers:
    """(rows, tallies): what each row adds to a tree's statistics."""
    weights = integer_weights(labels)[:, None]
    everything = np.hstack([integer_targets(labels, label) * weights, np.ones_like(weights), weights])
    return everything[:, : tallies.number]
