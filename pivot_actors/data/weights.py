"""The weights by which rows count in a training or in its scores."""

import numpy as np

from pivot_actors.data.classes import find_class
from pivot_actors.data.parsing.numbers import parse_numbers
from pivot_actors.data.sheet import Floats, Integers, listing
from pivot_actors.data.table import Table
from pivot_actors.errors import InputError, public_input_error
from pivot_actors.models.limits import MAX_CLASSES


def read_weights(table: Table, name: str) -> Floats:
    column = table.column(name)
    weights, _ = parse_numbers(column)
    column.refuse(~(weights >= 0), "is not a weight, which must be a number from 0 up")
    return weights


def weights_by_class(table: Table, classes: tuple[str, ...], values: Integers, scheme: str | None) -> Floats | None:
    """Each row's weight for its class."""
    if not scheme and not table.class_weights:
        return None
    weights = np.ones(len(classes))
    if scheme:
        weights *= len(values) / (len(classes) * np.bincount(values, minlength=len(classes)).clip(1))
    for name, weight in table.class_weights.items():
        if (number := find_class(name, classes)) < 0:
            raise InputError(
                f"class_weights names {name!r}, but the classes in {table.origin} are {listing(classes, MAX_CLASSES)}",
                public="its class_weights setting names a class that the label does not have",
            )
        weights[number] *= weight
    return weights[values]


def row_weights(table: Table, sample_weight: str | None, by_class: Floats | None) -> Floats | None:
    weights = by_class
    if sample_weight is not None:
        weights = read_weights(table, sample_weight)
        if by_class is not None:
            with np.errstate(over="ignore"):
                weights = weights * by_class
            table.column(sample_weight).refuse(np.isinf(weights), "is too large once its class weight is applied")
    if weights is not None and not weights.any():
        raise public_input_error("every training row has the weight 0")
    return weights
