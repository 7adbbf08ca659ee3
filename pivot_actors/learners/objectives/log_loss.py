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
from pivot_actors.learners.objectives.objective import Floats, HolderInputs, LinkFunction, LossWeights, Objective
from pivot_actors.learners.targets import (
    Integers,
    integer_targets,
    integer_weights,
    max_weight,
    mean_targets,
    weight_scale,
)
from pivot_actors.models.model import Model
from pivot_actors.models.options import TrainOptions
from pivot_actors.mpc import Engine, Shared
from pivot_actors.mpc.arithmetic.adder import resize
from pivot_actors.mpc.functions.fixed_point import FRACTION
from pivot_actors.mpc.products.multiply import square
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


def _start_beside(offsets: Floats, weights: Integers, log_odds: float) -> Floats:
    """By bisection, what to add to all offsets so that their mean probability has these log-odds."""
    low, high = log_odds - offsets.max(), log_odds - offsets.min()
    wanted = weights.sum() * np.tanh(log_odds / 2)
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if weights @ np.tanh((offsets + middle) / 2) < wanted else (low, middle)
    return np.array([low])


class LogLoss(Objective):
    link = LinkFunction(_softmax, "Softmax")
    bytes_a_row = 140
    # A row's curvature is at most 2**-this.
    _curvature_places: ClassVar[int]

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.targets_a_row, self.losses_a_row = self.outputs, len(self.label.classes)

    def number_format(self, options: TrainOptions, rows: int, weighted: bool) -> NumberFormat:
        # The more rows there are, the smaller a probability can be that their sum still shows.
        precision = min(max((rows.bit_length() + 9) // 2, LEAST_GRADIENT_FRACTION), FRACTION)
        fraction = self._kept_bits(options, rows, precision)
        rate = learning_rate(options)
        step_bits = score_fraction(rate) + _NEWTON_STEP_BITS
        tallies = Tallies(rows, 0, 1 << fraction, max_weight(options, rows, weighted, classes=True), curvature=True)
        # The start may have to make up for the largest offset.
        most_start = (_MOST_START + 2 * int(self.most_offset) * bool(options.offset)) << score_fraction(rate)
        steps = options.growth.trees + (most_start >> step_bits) + 1
        return NumberFormat(
            options=options,
            outputs=self.outputs,
            tallies=tallies,
            fraction=fraction,
            score_fraction=score_fraction(rate),
            score_bits=ring_for(steps << step_bits),
            step_bits=step_bits,
            most_curvature=tallies.total_weight << (fraction - self._curvature_places),
            most_scale=tallies.max_weight,
            most_start=most_start,
            dither_bits=precision - fraction,
        )

    def _kept_bits(self, options: TrainOptions, rows: int, precision: int) -> int:
        """How many of a gradient's `precision` fraction bits are summed."""
        return precision

    def holder_inputs(self, form: NumberFormat, labels: Labels, counted: NDArray[np.bool_]) -> HolderInputs:
        logs = np.log(np.maximum(mean_targets(labels, self.label, counted), _LEAST_PRIOR))
        start = self._log_odds(logs)
        if labels.offsets is not None:
            start = _start_beside(labels.offsets, integer_weights(labels) * counted, float(start[0]))
        start, shifts = (np.rint(each * 2**form.score_fraction) for each in (start, labels.offsets_or_zeros))
        targets = integer_targets(labels, self.label).T[-self.outputs :] << form.fraction
        return HolderInputs(start.astype(np.int64), shifts.astype(np.int64), targets, weight_scale(labels))

    async def gradients(self, engine: Engine, form: NumberFormat, targets: Shared, scores: Shared) -> Shared:
        chances, curvatures = await self._chances(engine, form, scores)
        return Shared.stack([targets - chances, curvatures], axis=2)

    def most_row_loss(self, form: NumberFormat) -> int:
        return max(2 << 2 * form.undithered.fraction, 1 << form.stored_bits)

    def loss_weights(
        self, form: NumberFormat, labels: Labels, own: HolderInputs, counted: NDArray[np.bool_]
    ) -> LossWeights:
        """A row has a loss for each class, and weighs that of its own."""
        weights = integer_weights(labels) * counted
        return LossWeights(
            integer_targets(labels, self.label).T * weights, self.score_unit / max(int(weights.sum()), 1)
        )

    async def held_out_losses(self, engine: Engine, form: NumberFormat, targets: Shared, scores: Shared) -> Shared:
        """The Brier score, whatever the class. Random rounding would make it jitter from round to round."""
        fine = form.undithered
        labels = targets.narrow(self.target_bits(fine)) * (1 << form.dither_bits)
        residuals = (await self.gradients(engine, fine, labels, scores))[..., 0]
        squares = await square(engine, await resize(engine, residuals, targets.bits))
        return squares.sum(0).broadcast_to(self.losses_a_row, scores.shape[1])

    @abstractmethod
    def _log_odds(self, logs: Floats) -> Floats:
        """The scores that give probabilities with these logarithms."""

    @abstractmethod
    async def _chances(self, engine: Engine, form: NumberFormat, scores: Shared) -> list[Shared]:
        """The probabilities and their curvatures, each shaped as the scores."""
