"""The public plan of a logistic training: its batches, step sizes and number formats.

Every ring is derived from bounds that hold for any data: terms and weights are clipped, and errors are at most 1.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pivot_actors.learners.logistic.terms import Floats
from pivot_actors.learners.sampling import shuffled
from pivot_actors.models.options import TrainOptions
from pivot_actors.mpc.functions.fixed_point import FRACTION, ONE
from pivot_actors.mpc.ring import Array, ring_for, wrap
from pivot_actors.mpc.work import pieces

Integers = NDArray[np.int64]

# White terms lie within +-32 in training, and so do their weights.
TERM_FRACTION = 5
TERM_WIDTH = TERM_FRACTION + 6
WEIGHT_WIDTH = FRACTION + 6
LARGEST_WEIGHT = 1 << (WEIGHT_WIDTH - 1)
# Products with the terms are most of the traffic, so weights and errors enter them rounded to these fraction bits.
SCORING_FRACTION = FRACTION - TERM_FRACTION
ERROR_FRACTION = 10
ROW_WEIGHT_FRACTION = 8
# Nesterov's momentum is MOMENTUM / 2**MOMENTUM_PLACES.
MOMENTUM, MOMENTUM_PLACES = 3, 2

_LEAST_EPOCHS = 2
_LEAST_STEPS = 64
_RATE_BITS = 22
_LARGEST_TERM = 1 << (TERM_WIDTH - 1)


@dataclass(frozen=True)
class Step:
    number: int  # from 0, counted across epochs
    rows: Integers  # the batch
    learning_rate: float  # the plan's, as far as it has fallen


@dataclass(frozen=True)
class DescentPlan:
    """What the parties agree on to descend together. Weights are (1 + all terms, outputs), the intercept first.

    Attributes:
        rows: The aligned training rows.
        terms: Each party's number of terms, padding included.
        outputs: Scores a row: 1 for two classes, else one a class.
        weighted: Whether the label's holder has a weight for each row.
        epochs: Passes over the rows.
        batch_size: The most rows in a step, and no more than `rows`. Batches are evened out, so they may be smaller.
        learning_rate: That of the first step.
        seed: Orders the rows of each epoch.
    """

    rows: int
    terms: tuple[int, ...]
    outputs: int
    weighted: bool
    epochs: int
    batch_size: int
    learning_rate: float
    seed: int

    @classmethod
    def of(cls, options: TrainOptions, rows: int, terms: tuple[int, ...], classes: int, weighted: bool) -> Self:
        assert options.batch_size is not None and options.learning_rate is not None
        size = min(options.batch_size, rows)
        epochs = options.epochs or max(_LEAST_EPOCHS, math.ceil(_LEAST_STEPS / math.ceil(rows / size)))
        outputs = 1 if classes == 2 else classes
        return cls(rows, terms, outputs, weighted, epochs, size, options.learning_rate, options.seed)

    @property
    def step_count(self) -> int:
        return self.epochs * math.ceil(self.rows / self.batch_size)

    def steps(self, first: int = 0) -> Iterator[Step]:
        """Batches of even size, with a learning rate that falls linearly towards zero."""
        batches = pieces(self.rows, self.batch_size)
        for epoch in range(first // len(batches), self.epochs):
            order = shuffled(self.seed, f"epoch/{epoch}", self.rows)
            for number, batch in enumerate(batches, epoch * len(batches)):
                if number >= first:
                    yield Step(number, order[batch], self.learning_rate * (1 - number / self.step_count))

    @property
    def score_bits(self) -> int:
        """The ring of scores, which have FRACTION fraction bits."""
        return ring_for((1 + sum(self.terms)) * _LARGEST_TERM * LARGEST_WEIGHT >> TERM_FRACTION)

    @property
    def row_weight_width(self) -> int:
        """The signed bits of a row's weight."""
        return self._batch_weight.bit_length() + 1

    @property
    def _batch_weight(self) -> int:
        """Row weights have a mean of 1 before rounding, but one batch may hold them all."""
        return self.rows * ((1 << ROW_WEIGHT_FRACTION) + 1) if self.weighted else self.batch_size

    @property
    def _largest_gradient(self) -> int:
        return self._batch_weight * _LARGEST_TERM << ERROR_FRACTION

    @property
    def gradient_bits(self) -> int:
        """The ring of errors, and of their sum over a batch once they are multiplied by a term."""
        return ring_for(self._largest_gradient)

    @property
    def _rate_places(self) -> int:
        return _RATE_BITS - math.frexp(self.learning_rate / self.batch_size)[1]

    @property
    def update_places(self) -> int:
        """The fraction bits that a gradient times its rate has beyond a weight's."""
        return self._rate_places + TERM_FRACTION + ERROR_FRACTION + ROW_WEIGHT_FRACTION * self.weighted - FRACTION

    @property
    def update_bits(self) -> int:
        """The ring in which weights are kept and moved."""
        # A batch is over half the batch size, and a penalty times the learning rate is below 1.
        moved = (self._largest_gradient << (_RATE_BITS + 1)) + (2 * LARGEST_WEIGHT << self.update_places)
        return max(ring_for(moved << (MOMENTUM_PLACES + 2)), self.score_bits + TERM_FRACTION)

    def rate(self, step: Step) -> int:
        """The factor of a batch's summed gradient."""
        return round(math.ldexp(step.learning_rate / len(step.rows), self._rate_places))

    def decay(self, step: Step, penalties: Floats) -> Array:
        """The factor of each weight, in the update's ring."""
        factors = np.ldexp(step.learning_rate * penalties, self.update_places)
        return wrap([round(factor) for factor in factors.tolist()], self.update_bits)

    def targets(self, classes: Integers) -> Integers:
        """(rows, outputs): ONE at the row's class. Two classes have the second one's output alone."""
        return np.where(classes[:, None] == (np.arange(self.outputs) if self.outputs > 1 else 1), ONE, 0)


def fixed_terms(white: Floats) -> Integers:
    return np.asarray(np.rint(np.clip(np.ldexp(white, TERM_FRACTION), -_LARGEST_TERM, _LARGEST_TERM - 1)), np.int64)


def fixed_row_weights(weights: Floats) -> Integers:
    """Scaled to a mean of 1, so that the learning rate and the penalty keep their meaning."""
    relative = weights / weights.max()
    return np.asarray(np.rint(np.ldexp(relative / relative.mean(), ROW_WEIGHT_FRACTION)), np.int64)


def fixed_base(part: Floats) -> Array:
    """A party's part of the base, as Python integers. No finer than the intercept, which must cover its low bits."""
    return np.array([round(math.ldexp(value, FRACTION)) for value in part.tolist()], object)


def released_base(total: Array) -> tuple[float, ...]:
    return tuple(int(value) / ONE for value in total)
