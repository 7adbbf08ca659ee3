"""The public numbers of a boosting job, and those that the label's holder computes alone."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Self

import numpy as np

from pivot_actors.data import Labels
from pivot_actors.learners.sampling import validation_rows
from pivot_actors.learners.targets import (
    MAX_WEIGHT,
    Integers,
    integer_targets,
    integer_weights,
    label_bits,
    weight_scale,
)
from pivot_actors.models.model import Label
from pivot_actors.models.options import TrainOptions
from pivot_actors.mpc.functions.fixed_point import FRACTION, ONE
from pivot_actors.mpc.ring import ring_for
from pivot_actors.phases.splits.tallies import Tallies

# A Newton step explodes where the curvature vanishes, so a leaf moves a log-odds by at most 2**3.
_NEWTON_STEP_BITS = 3
_LEAST_PRIOR = 1e-6
_LEAST_GRADIENT_FRACTION = 12
# Fraction bits of a leaf before the learning rate shrinks it.
_LEAF_FRACTION = 7


@dataclass(frozen=True)
class Boosting:
    """How a job's numbers become integers.

    For classes, scores count 2**-score_fraction of a log-odds, and gradients and curvatures 2**-fraction. For a
    numeric label, scores and gradients count its steps, and a row's curvature is 2**fraction.
    """

    rounds: int
    outputs: int
    tallies: Tallies
    rate: Fraction
    l2: float
    min_gain: float
    fraction: int
    score_fraction: int
    score_bits: int
    # A leaf is clipped to +-2**step_bits.
    step_bits: int

    @classmethod
    def of(cls, options: TrainOptions, label: Label, rows: int, weighted: bool) -> Self:
        rounds, l2, min_gain, classes = options.growth.trees, options.l2, options.min_gain, len(label.classes)
        assert options.learning_rate and l2 is not None and min_gain is not None
        rate, max_weight = round(options.learning_rate * ONE), MAX_WEIGHT if weighted else 1
        if classes:
            # The more rows there are, the smaller a probability can be that their sum still shows.
            fraction = min(max((rows.bit_length() + 9) // 2, _LEAST_GRADIENT_FRACTION), FRACTION)
            score_fraction = min(_LEAF_FRACTION + ONE.bit_length() - rate.bit_length(), FRACTION)
            step_bits = score_fraction + _NEWTON_STEP_BITS
            tallies = Tallies(rows, 0, 1 << fraction, max_weight, curvature=True)
            score_bits = ring_for((rounds + 2) << step_bits)
        else:
            fraction = 0 if l2 >= 1 and l2 == int(l2) and not weighted else _LEAST_GRADIENT_FRACTION
            score_fraction, step_bits = FRACTION, label_bits(options, rows, weighted) + 1
            tallies = Tallies(rows, 0, (rounds + 1) << step_bits, max_weight)
            score_bits = tallies.bits
        outputs = classes if classes > 2 else 1
        return cls(
            rounds, outputs, tallies, Fraction(rate, ONE), l2, min_gain, fraction, score_fraction, score_bits, step_bits
        )

    @property
    def stored_places(self) -> int:
        """A model holds its scores with this many more fraction bits, all zero."""
        return FRACTION - self.score_fraction

    @property
    def curvature_scale(self) -> int:
        """What a sum of the `second_order` tallies is multiplied by to give a curvature."""
        return 1 if self.tallies.curvature else 1 << self.fraction

    @property
    def most_curvature(self) -> int:
        """Of all rows together. A row has p (1 - p), or twice that among many classes, or 1."""
        places = 0 if not self.tallies.curvature else 2 if self.outputs == 1 else 1
        return self.tallies.total_weight << (self.fraction - places)

    @property
    def most_gradient(self) -> int:
        return self.tallies.total_weight * self.tallies.max_target

    @property
    def leaf_scale(self) -> Fraction:
        """A leaf is this times its gradient, over its curvature plus l2."""
        return self.rate * (1 << (self.score_fraction if self.tallies.curvature else self.fraction))

    def _l2_units(self, scale: float) -> int:
        return max(round(self.l2 * scale * 2**self.fraction), 1)

    @property
    def least_l2(self) -> int:
        """With weights, the scale of l2 is the label holder's secret, and all that others know is these two bounds."""
        return 1 if self.tallies.weighted else self._l2_units(1)

    @property
    def most_l2(self) -> int:
        return self._l2_units(self.tallies.max_weight)

    def penalties(self, labels: Labels, label: Label) -> list[int]:
        """l2 and min-gain, in the units of a curvature and of a gradient's square over that."""
        scale = min(weight_scale(labels), MAX_WEIGHT)
        # Divided twice, since the square of a step can be beyond a float.
        gain = self.min_gain * scale
        gain = math.ldexp(gain, self.fraction) if label.classes else gain / label.step / label.step / 2**self.fraction
        return [self._l2_units(scale), round(min(gain, self.most_gradient**2))]

    def targets(self, labels: Labels, label: Label) -> Integers:
        """(outputs, rows), in the unit of the gradients."""
        targets = integer_targets(labels, label).T
        return targets[-self.outputs :] << self.fraction if label.classes else targets

    def starting_scores(self, options: TrainOptions, labels: Labels, label: Label) -> Integers:
        """(outputs,): the mean label, or the log-odds of the classes, over the rows that are trained on."""
        weights = integer_weights(labels) * ~validation_rows(options, len(labels.values))
        means = weights @ integer_targets(labels, label) / max(int(weights.sum()), 1)
        if label.classes:
            logs = np.log(np.maximum(means, _LEAST_PRIOR))
            means = (logs[1:] - logs[0] if self.outputs == 1 else logs - logs.mean()) * 2**self.score_fraction
        return np.asarray(np.rint(means), np.int64)
