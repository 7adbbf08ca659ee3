"""Every party's plain columns side by side, as scikit-learn takes them.

Nothing here goes through the private model's cuts or its rule for blanks, so a loss in those shows as a gap.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from pivot_actors.data import Labels, Table, column_values, fit_columns, match_labels, read_labels
from pivot_actors.data.offsets import read_offsets
from pivot_actors.learners.objectives import objective_of
from pivot_actors.models.limits import MAX_SPLITS
from pivot_actors.models.model import Model

Coding = Literal["linear", "indicators", "native"]
Vector = NDArray[np.float64]


@dataclass(frozen=True, repr=False)
class PlainColumn:
    """The training rows, then the test rows, with NaN for a blank.

    A category is its place among the `categories` commonest, and `order` is its place among all of them as sorted text.
    """

    party: str
    values: Vector
    categories: int = 0
    order: Vector | None = None


@dataclass(frozen=True, repr=False)
class PooledData:
    columns: list[PlainColumn]
    labels: Labels
    truth: NDArray[Any]
    test_weights: Vector | None
    offsets: Vector  # of the training rows, then of the test rows
    held_out: bool  # whether the test rows come from the training files

    @classmethod
    def of(
        cls, model: Model, train: Mapping[str, Table], test: Mapping[str, Table], test_weights: Vector | None = None
    ) -> Self:
        """`train` and `test` map parties, the label's holder among them, to their aligned rows."""
        holder, options = model.label.party, model.options
        labels = read_labels(
            train[holder], model.label.name, model.task, options.bounds, options.sample_weight, options.class_weight
        )
        columns = [
            column
            for party in model.parties
            if party.name in train
            for column in _read(party.name, party.columns, train[party.name], test[party.name])
        ]
        truth = match_labels(test[holder], model.label, model.task)
        most = objective_of(model).most_offset
        offsets = np.concatenate([read_offsets(tables[holder], options, most, {}) for tables in (train, test)])
        if options.offset and labels.classes:  # scikit-learn can take it only as one more column.
            columns.append(PlainColumn(holder, offsets))
        return cls(columns, labels, truth, test_weights, offsets, test[holder].origin == train[holder].origin)

    def matrix(self, coding: Coding, party: str | None = None) -> tuple[NDArray[np.float32], list[bool]]:
        """All rows by the features of one party or of all, and which of those are codes of categories."""
        rows = len(self.labels.values)
        features = [
            feature
            for column in self.columns
            if party in (None, column.party)
            for feature in _features(column, coding, rows)
        ] or [(np.zeros(rows + len(self.truth)), False)]
        return np.stack([values for values, _ in features], axis=1, dtype=np.float32), [code for _, code in features]


def _read(party: str, names: tuple[str, ...], train: Table, test: Table) -> Iterator[PlainColumn]:
    # One code is left for all other values.
    for column in fit_columns(train, names, MAX_SPLITS - 1)[0]:
        if not column.cuts and not column.has_blanks:
            continue
        values = np.concatenate([column_values(table, column, infinite=True) for table in (train, test)])
        if column.kind != "category":
            yield PlainColumn(party, _standard(values, values[: train.rows]))
            continue
        words = values.tolist()
        codes = {word: code for code, word in enumerate(column.categories)}
        places = {word: place for place, word in enumerate(sorted(set(words) - {None}))}
        coded = np.array([np.nan if word is None else codes.get(word, len(codes)) for word in words], np.float64)
        yield PlainColumn(party, coded, len(codes), np.array([places.get(word, np.nan) for word in words], np.float64))


def _standard(values: Vector, known: Vector) -> Vector:
    """Standard units keep dates and huge numbers within the single precision of scikit-learn's trees."""
    finite = known[np.isfinite(known)]
    with np.errstate(all="ignore"):
        centre, spread = (finite.mean(), finite.std() or 1.0) if len(finite) else (0.0, 1.0)
        return np.asarray(np.clip((values - centre) / spread, -1e30, 1e30))


def _features(column: PlainColumn, coding: Coding, rows: int) -> Iterator[tuple[NDArray[Any], bool]]:
    blank = np.isnan(column.values)
    if column.order is not None and coding == "native":
        yield column.values, True
        # A quantity or a date that was misread as categories usually still sorts as text.
        yield column.order, False
        return
    if column.order is not None:
        yield from ((column.values == code, False) for code in range(column.categories))
    else:
        yield np.nan_to_num(column.values) if coding == "linear" else column.values, False
    if (coding == "linear" or column.order is not None) and blank[:rows].any():
        yield blank, False
