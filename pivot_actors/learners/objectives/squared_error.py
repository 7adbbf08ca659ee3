"""Squared error. Scores count the label's steps, so a residual is a difference and needs no message."""

import numpy as np
from numpy.typing import NDArray

from pivot_actors.data import Labels
from pivot_actors.learners.objectives.number_format import LEAST_GRADIENT_FRACTION, NumberFormat, learning_rate
from pivot_actors.learners.objectives.objective import HolderInputs, LinkFunction, Objective
from pivot_actors.learners.targets import integer_targets, label_bits, max_weight, mean_targets, weight_scale
from pivot_actors.models.options import TrainOptions
from pivot_actors.mpc import Engine, Shared
from pivot_actors.mpc.functions.fixed_point import FRACTION
from pivot_actors.phases.splits.tallies import Tallies


class SquaredError(Objective):
    link = LinkFunction(np.asarray, "Identity")
    bytes_a_row = 0

    @property
    def score_unit(self) -> float:
        return self.label.step

    def number_format(self, options: TrainOptions, rows: int, weighted: bool) -> NumberFormat:
        l2, step_bits = options.penalty, label_bits(options, rows, weighted) + 1
        fraction = 0 if l2 >= 1 and l2 == int(l2) and not weighted else LEAST_GRADIENT_FRACTION
        tallies = Tallies(
            rows, 0, (options.growth.trees + 1) << step_bits, max_weight(options, rows, weighted, classes=False)
        )
        return NumberFormat(
            outputs=1,
            tallies=tallies,
            rate=learning_rate(options),
            l2=l2,
            min_gain=options.min_gain or 0,
            fraction=fraction,
            score_fraction=FRACTION,
            score_bits=tallies.bits,
            step_bits=step_bits,
            most_curvature=tallies.total_weight << fraction,
            most_scale=tallies.max_weight,
        )

    def holder_inputs(self, form: NumberFormat, labels: Labels, counted: NDArray[np.bool_]) -> HolderInputs:
        start = np.rint(mean_targets(labels, self.label, counted)).astype(np.int64)
        return HolderInputs(start, integer_targets(labels, self.label).T, weight_scale(labels))

    def _gain_units(self, form: NumberFormat, gain: float) -> float:
        # Divided twice, since the square of a step can be beyond a float.
        return gain / self.label.step / self.label.step / (1 << form.fraction)

    async def gradients(self, engine: Engine, form: NumberFormat, targets: Shared, scores: Shared) -> Shared:
        return (targets - scores)[..., None]
