"""Labels and weights as integers. Only the label's holder sees these in the clear."""

import math

import numpy as np
from numpy.typing import NDArray

from pivot_actors.data import Labels
from pivot_actors.errors import InputError
from pivot_actors.learners.sampling import is_bootstrap
from pivot_actors.models.model import Label
from pivot_actors.models.options import TrainOptions
from pivot_actors.phases.splits.tallies import Tallies

Integers = NDArray[np.int64]

MAX_WEIGHT = 1 << 12
_LABEL_BITS = 30
# Boosting sums its rounding errors away, and needs the room for residuals.
_BOOSTING_LABEL_BITS = 22
_FEW_STEPS = 1000


def label_bits(options: TrainOptions, rows: int, weighted: bool) -> int:
    """A numeric label becomes an integer within +-2**bits: as many as leave its sums inside a machine word."""
    room = 61 - (rows * (MAX_WEIGHT if weighted else 1)).bit_length()
    if options.model == "gbdt":
        return min(_BOOSTING_LABEL_BITS, room - 1 - (options.growth.trees + 1).bit_length())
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


def _are_whole(weights: NDArray[np.float64]) -> bool:
    return bool(weights.max() <= MAX_WEIGHT and (weights == np.rint(weights)).all())


def weight_scale(labels: Labels) -> float:
    """What a weight of 1 becomes in `integer_weights`."""
    weights = labels.weights
    return 1.0 if weights is None or _are_whole(weights) else MAX_WEIGHT / float(weights.max())


def integer_weights(labels: Labels) -> Integers:
    """Whole weights up to MAX_WEIGHT stay exact. Others are scaled to it, and a positive weight stays positive."""
    weights = labels.weights
    if weights is None:
        return np.ones(len(labels.values), np.int64)
    if not _are_whole(weights):
        weights = np.maximum(np.rint(weights / weights.max() * MAX_WEIGHT), weights > 0)
    return weights.astype(np.int64)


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
    return Tallies(rows, len(label.classes), max_target, MAX_WEIGHT if weighted else 1, repeats=is_bootstrap(options))


def row_tallies(labels: Labels, label: Label, tallies: Tallies) -> Integers:
    """(rows, tallies): what each row adds to a tree's statistics."""
    weights = integer_weights(labels)[:, None]
    everything = np.hstack([integer_targets(labels, label) * weights, np.ones_like(weights), weights])
    return everything[:, : tallies.number]
