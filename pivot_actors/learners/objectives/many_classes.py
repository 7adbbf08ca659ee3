"""The softmax loss: a score for each class."""

import numpy as np

from pivot_actors.learners.objectives.log_loss import LogLoss
from pivot_actors.learners.objectives.number_format import NumberFormat
from pivot_actors.learners.objectives.objective import Floats
from pivot_actors.mpc import Engine, Shared
from pivot_actors.mpc.arithmetic.adder import resize
from pivot_actors.mpc.functions.fixed_point import FRACTION, log_softmax, softmax
from pivot_actors.mpc.functions.piecewise import round_off
from pivot_actors.mpc.products.multiply import square
from pivot_actors.mpc.ring import ring_for


class ManyClasses(LogLoss):
    bytes_a_row = 450
    _curvature_places = 1

    @property
    def outputs(self) -> int:
        return len(self.label.classes)

    def _log_odds(self, logs: Floats) -> Floats:
        return logs - float(logs.mean())

    async def _chances(self, engine: Engine, form: NumberFormat, scores: Shared) -> list[Shared]:
        """XGBoost doubles the curvature, because all classes take their steps at once."""
        places, bits = form.fraction, form.tallies.bits
        by_row = scores.shift_up(form.stored_places).arrange(np.transpose)
        chances = await softmax(engine, by_row, max(bits, ring_for(1 << 2 * places)) + FRACTION - places)
        if places < FRACTION:
            chances = await round_off(engine, chances, FRACTION - places)
        short = chances.narrow(ring_for(1 << 2 * places))
        curvatures = await round_off(engine, short * (1 << places) - await square(engine, short), places - 1)
        return [each.arrange(np.transpose) for each in (chances.narrow(bits), await resize(engine, curvatures, bits))]

    async def row_losses(self, engine: Engine, form: NumberFormat, targets: Shared, scores: Shared) -> Shared:
        by_row = scores.shift_up(form.stored_places).arrange(np.transpose)
        return -(await log_softmax(engine, by_row, targets.bits)).arrange(np.transpose)
