"""What boosting, prediction and export need to know of a loss."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from pivot_actors.data import Labels
from pivot_actors.learners.objectives.number_format import NumberFormat
from pivot_actors.learners.targets import Integers
from pivot_actors.models.model import Model
from pivot_actors.models.options import TrainOptions
from pivot_actors.mpc import Engine, Shared
from pivot_actors.mpc.arithmetic.adder import resize
from pivot_actors.mpc.functions.fixed_point import FRACTION
from pivot_actors.mpc.products.multiply import multiply
from pivot_actors.mpc.ring import ring_for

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
    targets: Integers = field(repr=False)  # what `gradients` needs of each row, rows last
    scale: float = field(repr=False)  # what a weight of 1 has become


class Objective(ABC):
    """A loss, for one model's label."""

    link: ClassVar[LinkFunction]
    # Measured: what a row's gradient sends for each ordered pair of parties.
    bytes_a_row: ClassVar[int]

    def __init__(self, model: Model) -> None:
        self.label = model.label

    @property
    def outputs(self) -> int:
        """The scores that a row has."""
        return 1

    @property
    def score_unit(self) -> float:
        """What 1 stands for in a stored leaf or score."""
        return 2.0**-FRACTION

    @abstractmethod
    def number_format(self, options: TrainOptions, rows: int, weighted: bool) -> NumberFormat: ...

    @abstractmethod
    def holder_inputs(self, form: NumberFormat, labels: Labels, counted: NDArray[np.bool_]) -> HolderInputs:
        """The start is the best constant score for the `counted` rows."""

    def zero_inputs(self, form: NumberFormat) -> HolderInputs:
        """What every other party gives."""
        return HolderInputs(np.zeros(self.outputs, np.int64), np.zeros((self.outputs, form.tallies.rows), np.int64), 0)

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

    async def loss(self, engine: Engine, form: NumberFormat, residuals: Shared, weighted: Shared) -> Shared:
        """The weighted sum of squared residuals: the squared error, or for classes the Brier score."""
        bits = ring_for(self.outputs * form.most_gradient * form.tallies.max_target)
        wide = await resize(engine, Shared.stack([residuals, weighted]).reshape(2, -1), bits)
        return (await multiply(engine, wide[0], wide[1])).sum(0, keepdims=True)
