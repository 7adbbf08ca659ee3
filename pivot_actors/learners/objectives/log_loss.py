"""What the log losses of two and of many classes share. Scores are log-odds."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from pivot_actors.data import Labels
from pivot_actors.learners.objectives.number_format import (
    LEAST_GRADIENT_FRACTION,
    NumberFormat,
    learning_rate,
    score_fraction,
)
from pivot_actors.learners.objectives.objective import Floats, HolderInputs, LinkFunction, Objective
from pivot_actors.learners.targets import integer_targets, max_weight, mean_targets, weight_scale
from pivot_actors.models.options import TrainOptions
from pivot_actors.mpc import Engine, Shared
from pivot_actors.mpc.functions.fixed_point import FRACTION
from pivot_actors.mpc.ring import ring_for
from pivot_actors.phases.splits.tallies import Tallies

# A Newton step explodes where the curvature vanishes, so a leaf moves a log-odds by at most 2**3.
_NEWTON_STEP_BITS = 3
_LEAST_PRIOR = 1e-6
# Above the log-odds of that prior, with room for a score's dither.
_MOST_START = 15


def _softmax(scores: Floats) -> Floats:
    powers = np.exp(scores - scores.max(axis=1, keepdims=True))
    return np.asarray(powers / powers.sum(axis=1, keepdims=True))


class LogLoss(Objective):
    link = LinkFunction(_softmax, "Softmax")
    bytes_a_row = 150
    # A row's curvature is at most 2**-this.
    _curvature_places: ClassVar[int]

    def number_format(self, options: TrainOptions, rows: int, weighted: bool) -> NumberFormat:
        # The more rows there are, the smaller a probability can be that their sum still shows.
        precision = min(max((rows.bit_length() + 9) // 2, LEAST_GRADIENT_FRACTION), FRACTION)
        fraction = self._kept_bits(options, rows, precision)
        rate = learning_rate(options)
        step_bits = score_fraction(rate) + _NEWTON_STEP_BITS
        tallies = Tallies(rows, 0, 1 << fraction, max_weight(options, rows, weighted, classes=True), curvature=True)
        return NumberFormat(
            outputs=self.outputs,
            tallies=tallies,
            rate=rate,
            l2=options.penalty,
            min_gain=options.min_gain or 0,
            fraction=fraction,
            score_fraction=score_fraction(rate),
            score_bits=ring_for((options.growth.trees + 2) << step_bits),
            step_bits=step_bits,
            most_curvature=tallies.total_weight << (fraction - self._curvature_places),
            most_scale=tallies.max_weight,
            most_start=_MOST_START << score_fraction(rate),
            dither_bits=precision - fraction,
        )

    def _kept_bits(self, options: TrainOptions, rows: int, precision: int) -> int:
        """How many of a gradient's `precision` fraction bits are summed."""
        return precision

    def holder_inputs(self, form: NumberFormat, labels: Labels, counted: NDArray[np.bool_]) -> HolderInputs:
        logs = np.log(np.maximum(mean_targets(labels, self.label, counted), _LEAST_PRIOR))
        start = np.rint(self._log_odds(logs) * 2**form.score_fraction).astype(np.int64)
        targets = integer_targets(labels, self.label).T[-self.outputs :] << form.fraction
        return HolderInputs(start, targets, weight_scale(labels))

    async def gradients(self, engine: Engine, form: NumberFormat, targets: Shared, scores: Shared) -> Shared:
        chances, curvatures = await self._chances(engine, form, scores)
        return Shared.stack([targets - chances, curvatures], axis=2)

    @abstractmethod
    def _log_odds(self, logs: Floats) -> Floats:
        """The scores that give probabilities with these logarithms."""

    @abstractmethod
    async def _chances(self, engine: Engine, form: NumberFormat, scores: Shared) -> list[Shared]:
        """The probabilities and their curvatures, each shaped as the scores."""
