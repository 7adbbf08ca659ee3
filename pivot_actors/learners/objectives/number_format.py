"""How the numbers of a boosting job become integers. All of it is public."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Self

from pivot_actors.models.options import TrainOptions
from pivot_actors.mpc.functions.fixed_point import FRACTION, ONE
from pivot_actors.phases.splits.tallies import Tallies

LEAST_GRADIENT_FRACTION = 12
# Fraction bits of a leaf before the learning rate shrinks it.
LEAF_FRACTION = 7


def learning_rate(options: TrainOptions) -> Fraction:
    assert options.learning_rate
    return Fraction(round(options.learning_rate * ONE), ONE)


def score_fraction(rate: Fraction) -> int:
    """The fraction bits of a logarithmic score: the lower the learning rate, the more."""
    return min(LEAF_FRACTION + ONE.bit_length() - int(rate * ONE).bit_length(), FRACTION)


@dataclass(frozen=True, kw_only=True)
class NumberFormat:
    """With a tally for the curvature, scores count 2**-score_fraction, and gradients and curvatures 2**-fraction.

    Without one, scores and gradients count the label's steps, and a row's curvature is 2**fraction.
    """

    options: TrainOptions
    outputs: int
    tallies: Tallies
    fraction: int
    score_fraction: int
    score_bits: int
    step_bits: int  # a leaf is clipped to +-2**step_bits
    most_curvature: int  # of all rows together
    most_scale: int  # bounds what the label's holder makes of a weight of 1, in secret; 1 if it stays 1
    most_start: int | None = None  # bounds a score before any leaf is added, if a narrower ring makes gradients cheaper
    dither_bits: int = 0  # gradients have this many more fraction bits before they are rounded at random

    @property
    def min_gain(self) -> float:
        return self.options.min_gain or 0

    @property
    def undithered(self) -> Self:
        """The same with all the fraction bits that gradients have before they are rounded at random."""
        more = self.dither_bits
        tallies = replace(self.tallies, max_target=self.tallies.max_target << more)
        return replace(
            self,
            tallies=tallies,
            fraction=self.fraction + more,
            most_curvature=self.most_curvature << more,
            dither_bits=0,
        )

    @property
    def stored_places(self) -> int:
        """A model holds its scores with this many more fraction bits, all zero."""
        return FRACTION - self.score_fraction

    @property
    def stored_bits(self) -> int:
        return self.score_bits + self.stored_places

    @property
    def curvature_scale(self) -> int:
        """What a sum of the `second_order` tallies is multiplied by to give a curvature."""
        return 1 if self.tallies.curvature else 1 << self.fraction

    @property
    def most_gradient(self) -> int:
        return self.tallies.total_weight * self.tallies.max_target

    @property
    def leaf_scale(self) -> Fraction:
        """A leaf is this times its gradient, over its curvature plus l2."""
        return learning_rate(self.options) * (1 << (self.score_fraction if self.tallies.curvature else self.fraction))

    def l2_units(self, scale: float) -> int:
        """l2 in the units of a curvature, where a weight of 1 has become `scale`."""
        return max(round(self.options.penalty * scale * 2**self.fraction), 1)

    @property
    def least_l2(self) -> int:
        """Where the scale is the label holder's secret, all that others know of l2 is these two bounds."""
        return 1 if self.most_scale > 1 else self.l2_units(1)

    @property
    def most_l2(self) -> int:
        return self.l2_units(self.most_scale)
