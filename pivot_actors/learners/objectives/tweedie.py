"""Tweedie's and Poisson's deviance, for claims and counts. A score is the logarithm of the expected label.

With m a row's offset plus a level near the start, and s what the trees add to that, the residual is

    A e**((1 - p) s) - B e**((2 - p) s),  where A = weight y e**((1 - p) m) and B = weight e**((2 - p) m).

The label's holder works out A and B alone, and scales them to a mean of 1. So the labels' size and their tail, the
exposures and the weights stay its secret, and take no bits.
"""

import decimal
from decimal import Decimal
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from pivot_actors.data import Labels
from pivot_actors.data.sheet import Column
from pivot_actors.learners.objectives.number_format import (
    LEAF_FRACTION,
    LEAST_GRADIENT_FRACTION,
    NumberFormat,
    learning_rate,
    score_fraction,
)
from pivot_actors.learners.objectives.objective import Floats, HolderInputs, LinkFunction, LossWeights, Objective
from pivot_actors.learners.targets import integer_weights
from pivot_actors.models.options import TrainOptions
from pivot_actors.mpc import Engine, Shared
from pivot_actors.mpc.arithmetic.adder import to_bits
from pivot_actors.mpc.arithmetic.planes import clip_signed
from pivot_actors.mpc.functions.lookup import LookupTable
from pivot_actors.mpc.functions.piecewise import EXACT, Piecewise, round_off
from pivot_actors.mpc.lockstep import in_step
from pivot_actors.mpc.products.multiply import multiply
from pivot_actors.mpc.ring import ring_for
from pivot_actors.phases.splits.tallies import Tallies

_FRACTION = LEAST_GRADIENT_FRACTION
# The table has a row for each 2**-6 of a score, from -16 to 16.
_GRID_FRACTION = 6
_GRID_BITS = _GRID_FRACTION + 5
# No power is read as more than this. Times Poisson's e**0.7, it stays below 2**_POWER_BITS.
_MOST_POWER = 8000
_POWER_BITS = 14
_MOST_LEVEL = 96
_MOST_LABEL = 1e15
_MOST_SCALE = 1 << 20
_LOSS_FRACTION = 14


@cache
def _power_table(power: float) -> LookupTable:
    """e**((1 - p) s) and e**((2 - p) s). Where the second stops growing the first is 0, which turns a score back."""
    half = 1 << (_GRID_BITS - 1)
    with decimal.localcontext(EXACT):
        rows = []
        for step in range(-half, half):
            first, second = (((k - Decimal(power)) * step / (1 << _GRID_FRACTION)).exp() for k in (1, 2))
            first *= second < _MOST_POWER and step < half - 1
            rows.append([round(min(each, Decimal(_MOST_POWER)) * 2**_FRACTION) for each in (first, second)])
        return LookupTable(rows)


def _growth(exponent: Decimal, sign: int, u: Decimal) -> Decimal:
    """(e**(exponent s) - 1) / exponent for s from -16 to 16, or s at an exponent of 0; times `sign`."""
    score = 32 * u - 16
    return min(sign * (((exponent * score).exp() - 1) / exponent if exponent else score), Decimal(_MOST_POWER))


@cache
def _loss_curves(power: float) -> list[Piecewise]:
    """What A and B are multiplied by in half the deviance, less that at s = 0."""
    curves = (partial(_growth, EXACT.subtract(k, Decimal(power)), sign) for k, sign in ((1, -1), (2, 1)))
    return [Piecewise(curve, fraction=_LOSS_FRACTION, index_bits=9, offset_bits=8, degree=2) for curve in curves]


class Tweedie(Objective):
    link = LinkFunction(np.exp, "Exp")
    bytes_a_row = 530
    targets_a_row = 4
    losses_a_row = 2

    @property
    def deviance_power(self) -> float:
        assert self.model.options.tweedie_power is not None
        return self.model.options.tweedie_power

    @classmethod
    def check_labels(cls, column: Column, values: Floats) -> None:
        column.refuse(values < 0, "is negative, which a count or an amount under this --objective cannot be")
        column.refuse(values > _MOST_LABEL, f"is more than {_MOST_LABEL:g}; rescale the label")

    def number_format(self, options: TrainOptions, rows: int, weighted: bool) -> NumberFormat:
        rate = learning_rate(options)
        tallies = Tallies(rows, 0, 1 << (_FRACTION + _POWER_BITS), curvature=True)
        # A score holds the level, the offsets and the leaves, each of which is within +-2.
        most_score = 2 * (_MOST_LEVEL + int(self.most_offset) + options.growth.trees)
        return NumberFormat(
            options=options,
            outputs=1,
            tallies=tallies,
            fraction=_FRACTION,
            score_fraction=score_fraction(rate),
            score_bits=ring_for(most_score << score_fraction(rate)),
            step_bits=self._step_bits(score_fraction(rate)),
            most_curvature=rows * tallies.max_target,
            most_scale=_MOST_SCALE,
        )

    def _step_bits(self, score_fraction: int) -> int:
        return score_fraction + 1

    @property
    def _curvature_factors(self) -> tuple[float, float]:
        """The curvature is the residual's two terms, times these."""
        return self.deviance_power - 1, 2 - self.deviance_power

    def target_bits(self, form: NumberFormat) -> int:
        return form.tallies.bits + _FRACTION

    def holder_inputs(self, form: NumberFormat, labels: Labels, counted: NDArray[np.bool_]) -> HolderInputs:
        weights, largest = _relative_weights(labels)
        observed, expected = self._terms(labels, weights * counted, 0).sum(1)
        with np.errstate(divide="ignore"):
            level = np.clip(np.log(observed) - np.log(expected or 1), -_MOST_LEVEL, _MOST_LEVEL)
        start = round(level * 2**form.score_fraction)
        terms = self._terms(labels, weights, start / 2**form.score_fraction)
        mean = float(terms.mean(1).max())
        terms *= 2**_FRACTION / mean
        targets = np.rint([*terms, *(terms * np.array(self._curvature_factors)[:, None])]).astype(np.int64)
        return HolderInputs(np.array([start]), np.full(len(weights), -start), targets, 1 / mean / largest)

    def _terms(self, labels: Labels, weights: Floats, level: float) -> Floats:
        """A and B, before they are scaled."""
        power, margins = self.deviance_power, labels.offsets_or_zeros + level
        observed, expected = labels.values * np.exp((1 - power) * margins), np.exp((2 - power) * margins)
        return np.array([observed * weights, expected * weights])

    async def gradients(self, engine: Engine, form: NumberFormat, targets: Shared, scores: Shared) -> Shared:
        dropped = form.score_fraction - _GRID_FRACTION
        planes = await to_bits(engine, scores[0] + (1 << (dropped - 1)))
        index = await clip_signed(engine, planes[dropped:], _GRID_BITS)
        powers = Shared.stack(await _power_table(self.deviance_power).read(engine, index, targets.bits))
        factors = targets.reshape(2, 2, -1).arrange(lambda share: np.moveaxis(share, 0, 2))
        products = await multiply(engine, powers, factors, frozenset([self.holder]))
        observed, expected = products[0], products[1]
        sums = Shared.stack([observed[:, 0] - expected[:, 0], observed[:, 1] + expected[:, 1]], axis=1)
        return (await round_off(engine, sums, _FRACTION))[None]

    def most_row_loss(self, form: NumberFormat) -> int:
        return 1 << (_POWER_BITS + _LOSS_FRACTION)

    def loss_weights(
        self, form: NumberFormat, labels: Labels, own: HolderInputs, counted: NDArray[np.bool_]
    ) -> LossWeights:
        weights, largest = _relative_weights(labels)
        total = float(weights @ counted) or 1.0
        expected = np.exp(labels.offsets_or_zeros + own.start[0] / 2**form.score_fraction)
        constant = float((weights * counted) @ self._deviances(labels.values, expected)) / total
        unit = 2 / (own.scale * largest) / 2 ** (_FRACTION + _LOSS_FRACTION) / total
        return LossWeights(own.targets[:2] * counted, unit, constant)

    def _deviances(self, y: Floats, mean: Floats) -> Floats:
        p = self.deviance_power
        return 2 * (y ** (2 - p) / (1 - p) / (2 - p) - y * mean ** (1 - p) / (1 - p) + mean ** (2 - p) / (2 - p))

    async def row_losses(self, engine: Engine, form: NumberFormat, targets: Shared, scores: Shared) -> Shared:
        curves = _loss_curves(self.deviance_power)
        planes = (await self._span_planes(engine, form, scores))[-curves[0].width :]
        return Shared.stack(await in_step(engine, *(curve.at(engine, planes, targets.bits) for curve in curves)))


class Poisson(Tweedie):
    """As XGBoost does, it takes the curvature e**0.7 times too large, and limits a Newton step to about 0.7."""

    @property
    def deviance_power(self) -> float:
        return 1.0

    def _step_bits(self, score_fraction: int) -> int:
        return LEAF_FRACTION

    @property
    def _curvature_factors(self) -> tuple[float, float]:
        return 0.0, float(np.exp(0.7))

    def _deviances(self, y: Floats, mean: Floats) -> Floats:
        return 2 * (y * np.log(np.where(y > 0, y, 1) / mean) - y + mean)


def _relative_weights(labels: Labels) -> tuple[Floats, float]:
    """The weights over their largest, so that no product overflows; and that largest."""
    weights = (integer_weights(labels) > 0) * (1.0 if labels.weights is None else labels.weights)
    return weights / weights.max(), float(weights.max())
