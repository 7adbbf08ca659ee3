"""What boosting, prediction and export need to know of a loss."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from pivot_actors.data import Labels
from pivot_actors.data.sheet import Column
from pivot_actors.learners.objectives.number_format import NumberFormat
from pivot_actors.learners.targets import Integers
from pivot_actors.models.model import Model
from pivot_actors.models.options import TrainOptions
from pivot_actors.mpc import Bits, Engine, Shared
from pivot_actors.mpc.arithmetic.adder import to_bits
from pivot_actors.mpc.arithmetic.planes import clip_signed, pad_planes
from pivot_actors.mpc.functions.fixed_point import FRACTION

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class LinkFunction:
    """Turns (rows, scores) into predicted numbers or probabilities: in numpy, and as the name of an ONNX operator."""

    predict: Callable[[Floats], Floats]
    onnx: str


@dataclass(frozen=True)
class HolderInputs:
    """What the label's holder works out alone, and gives as its shares."""

    start: Integers = field(repr=False)  # (outputs,) scores
    shifts: Integers = field(repr=False)  # (rows,): added to the scores that the gradients and the loss see
    targets: Integers = field(repr=False)  # (targets_a_row, rows)
    scale: float = field(repr=False)  # what a weight of 1 has become


@dataclass(frozen=True)
class LossWeights:
    """The mean loss is `constant`, plus `unit` times the sum of the row losses times these weights."""

    weights: Integers = field(repr=False)  # (losses_a_row, rows), whose means are at most `max_weight`
    unit: float = field(repr=False)
    constant: float = field(default=0.0, repr=False)


class Objective(ABC):
    """A loss, for one model's label."""

    link: ClassVar[LinkFunction]
    # Measured: what a row's gradient sends for each ordered pair of parties.
    bytes_a_row: ClassVar[int]
    most_offset: ClassVar[float] = 32.0
    # Whether scores count steps of the label, on a scale that its range sets.
    scales_label: ClassVar[bool] = False
    targets_a_row = 1
    losses_a_row = 1

    def __init__(self, model: Model) -> None:
        self.model, self.label = model, model.label

    @property
    def holder(self) -> int:
        return self.model.party_names.index(self.label.party)

    @property
    def deviance_power(self) -> float | None:
        """If predictions are scored by a deviance of Tweedie's family."""
        return None

    @property
    def outputs(self) -> int:
        """The scores that a row has."""
        return 1

    @property
    def score_unit(self) -> float:
        """What 1 stands for in a stored leaf or score."""
        return 2.0**-FRACTION

    @classmethod  # noqa: B027
    def check_labels(cls, column: Column, values: Floats) -> None:
        """Refuse a label that the loss is not defined for."""

    def check_scale(self, column: Column, labels: Labels) -> None:  # noqa: B027
        """Refuse a label that does not fit the scale of the model, which other rows have set."""

    @abstractmethod
    def number_format(self, options: TrainOptions, rows: int, weighted: bool) -> NumberFormat: ...

    @abstractmethod
    def holder_inputs(self, form: NumberFormat, labels: Labels, counted: NDArray[np.bool_]) -> HolderInputs:
        """The start is the best constant score for the `counted` rows."""

    def zero_inputs(self, rows: int) -> HolderInputs:
        """What every other party gives."""
        targets = np.zeros((self.targets_a_row, rows), np.int64)
        return HolderInputs(np.zeros(self.outputs, np.int64), targets[0], targets, 0)

    def target_bits(self, form: NumberFormat) -> int:
        """The ring in which `gradients` takes the targets."""
        return form.tallies.bits

    def penalties(self, form: NumberFormat, scale: float) -> list[int]:
        """l2 and min-gain, in the units of a curvature and of a gradient's square over that."""
        scale = min(scale, form.most_scale)
        return [form.l2_units(scale), round(min(self._gain_units(form, form.min_gain * scale), form.most_gradient**2))]

    def _gain_units(self, form: NumberFormat, gain: float) -> float:
        return math.ldexp(gain, form.fraction)

    @abstractmethod
    async def gradients(self, engine: Engine, form: NumberFormat, targets: Shared, scores: Shared) -> Shared:
        """From (outputs, rows) scores to (outputs, rows, 1 or 2): the residual, and the curvature if it has a tally."""

    async def rough_gradients(
        self, engine: Engine, form: NumberFormat, targets: Shared, scores: Shared, dither: NDArray[np.uint64]
    ) -> Shared:
        """What a tree learns from. Each may be rounded up or down by its row's public random word, without bias."""
        return await self.gradients(engine, form, targets, scores)

    @abstractmethod
    def most_row_loss(self, form: NumberFormat) -> int: ...

    @abstractmethod
    def loss_weights(
        self, form: NumberFormat, labels: Labels, own: HolderInputs, counted: NDArray[np.bool_]
    ) -> LossWeights:
        """For the mean over the `counted` rows."""

    @abstractmethod
    async def row_losses(self, engine: Engine, form: NumberFormat, targets: Shared, scores: Shared) -> Shared:
        """(losses_a_row, rows), in the ring of the targets."""

    async def held_out_losses(self, engine: Engine, form: NumberFormat, targets: Shared, scores: Shared) -> Shared:
        """What stands for `row_losses` under --validation-fraction."""
        return await self.row_losses(engine, form, targets, scores)

    @staticmethod
    async def _span_planes(engine: Engine, form: NumberFormat, scores: Shared) -> Bits:
        """The first score plus 16, clipped to 0 to 32, with FRACTION fraction bits: the argument of a curve."""
        planes = await clip_signed(engine, await to_bits(engine, scores[0]), form.score_fraction + 5)
        return pad_planes(planes, form.stored_places, 0)
