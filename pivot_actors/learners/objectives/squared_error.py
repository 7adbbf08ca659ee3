"""Squared error. Scores count the label's steps, so a residual is a difference and needs no message."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pivot_actors.data import Labels
from pivot_actors.data.sheet import Column
from pivot_actors.learners.objectives.number_format import LEAST_GRADIENT_FRACTION, NumberFormat
from pivot_actors.learners.objectives.objective import HolderInputs, LinkFunction, LossWeights, Objective
from pivot_actors.learners.targets import (
    BOOSTING_LABEL_BITS,
    integer_targets,
    integer_weights,
    label_bits,
    max_weight,
    mean_targets,
    weight_scale,
)
from pivot_actors.models.options import TrainOptions
from pivot_actors.mpc import Engine, Shared
from pivot_actors.mpc.arithmetic.adder import resize
from pivot_actors.mpc.functions.fixed_point import FRACTION
from pivot_actors.mpc.products.multiply import square
from pivot_actors.phases.splits.tallies import Tallies

# Labels that did not set the scale may be this many steps from its middle: 64 times as far as those that did.
_MOST_STEPS = 1 << (BOOSTING_LABEL_BITS + 6)


class SquaredError(Objective):
    link = LinkFunction(np.asarray, "Identity")
    bytes_a_row = 0
    most_offset = 1e279
    scales_label = True

    @property
    def score_unit(self) -> float:
        return self.label.step

    def check_scale(self, column: Column, labels: Labels) -> None:
        steps = (_less_offsets(labels).values - self.label.offset) / self.label.step
        column.refuse(np.abs(steps) > _MOST_STEPS, "lies too far outside the labels that set the model's scale")

    def number_format(self, options: TrainOptions, rows: int, weighted: bool) -> NumberFormat:
        l2, step_bits = options.penalty, label_bits(options, rows, weighted) + 1
        spare = 0
        if options.continue_ is not None:
            step_bits, spare = BOOSTING_LABEL_BITS + 1, _MOST_STEPS
        fraction = 0 if l2 >= 1 and l2 == int(l2) and not weighted else LEAST_GRADIENT_FRACTION
        most_residual = ((options.growth.trees + 1) << step_bits) + spare
        tallies = Tallies(rows, 0, most_residual, max_weight(options, rows, weighted, classes=False))
        return NumberFormat(
            options=options,
            outputs=1,
            tallies=tallies,
            fraction=fraction,
            score_fraction=FRACTION,
            score_bits=tallies.bits,
            step_bits=step_bits,
            most_curvature=tallies.total_weight << fraction,
            most_scale=tallies.max_weight,
        )

    def holder_inputs(self, form: NumberFormat, labels: Labels, counted: NDArray[np.bool_]) -> HolderInputs:
        labels = _less_offsets(labels)
        start = np.rint(mean_targets(labels, self.label, counted)).astype(np.int64)
        return HolderInputs(
            start, np.zeros(len(counted), np.int64), integer_targets(labels, self.label).T, weight_scale(labels)
        )

    def _gain_units(self, form: NumberFormat, gain: float) -> float:
        # Divided twice, since the square of a step can be beyond a float.
        return gain / self.label.step / self.label.step / (1 << form.fraction)

    async def gradients(self, engine: Engine, form: NumberFormat, targets: Shared, scores: Shared) -> Shared:
        return (targets - scores)[..., None]

    def most_row_loss(self, form: NumberFormat) -> int:
        return (form.tallies.max_target + _MOST_STEPS) ** 2

    def loss_weights(
        self, form: NumberFormat, labels: Labels, own: HolderInputs, counted: NDArray[np.bool_]
    ) -> LossWeights:
        weights = integer_weights(labels) * counted
        return LossWeights(weights[None], self.label.step / max(int(weights.sum()), 1) * self.label.step)

    async def row_losses(self, engine: Engine, form: NumberFormat, targets: Shared, scores: Shared) -> Shared:
        return await square(engine, targets - await resize(engine, scores, targets.bits))


def _less_offsets(labels: Labels) -> Labels:
    return replace(labels, values=labels.values - labels.offsets_or_zeros, offsets=None)
