"""The logistic loss: one score, whose sigmoid is the second class's probability."""

import decimal
import math
from decimal import Decimal
from functools import cache

import numpy as np
from numpy.typing import NDArray

from pivot_actors.learners.objectives.log_loss import LogLoss
from pivot_actors.learners.objectives.number_format import NumberFormat
from pivot_actors.learners.objectives.objective import Floats
from pivot_actors.models.options import TrainOptions
from pivot_actors.mpc import Bits, Engine, Shared
from pivot_actors.mpc.arithmetic.adder import to_bits
from pivot_actors.mpc.arithmetic.planes import clip_signed, clip_unsigned, magnitude
from pivot_actors.mpc.functions.fixed_point import FRACTION, ONE
from pivot_actors.mpc.functions.lookup import IndexPads, LookupTable, QuickTable
from pivot_actors.mpc.functions.piecewise import EXACT, Piecewise, weigh_planes
from pivot_actors.mpc.lockstep import in_step
from pivot_actors.mpc.products.by_bit import to_ring

# The tables span log-odds from -16 to 16, with a row for each 2**-6, or for each 2**-2 if scores are dithered.
_RANGE_BITS = 5
_GRID_FRACTION, _ROUGH_GRID_FRACTION = 6, 2
# Rounding at random to this many bits adds at most 2**-6 to the variance that the labels give a sum, however rare a
# class is. Below this many rows there is little to save.
_ROUGH_FRACTION = 6
_ROUGH_FROM_ROWS = 1 << 14
_SOFTPLUS = Piecewise(
    lambda u: (1 + (32 * u - 16).exp()).ln(), fraction=FRACTION, index_bits=9, offset_bits=12, degree=2
)


def _rows_at(steps: range, step_fraction: int, fraction: int) -> list[list[int]]:
    """p and p (1 - p) at these multiples of 2**-step_fraction."""
    with decimal.localcontext(EXACT):
        chances = [1 / (1 + (Decimal(-step) / (1 << step_fraction)).exp()) for step in steps]
        return [[round(p * 2**fraction), round(p * (1 - p) * 2**fraction)] for p in chances]


@cache
def _logistic_table(fraction: int) -> LookupTable:
    """Read in the middle of each step."""
    end = 1 << (_RANGE_BITS + _GRID_FRACTION)
    return LookupTable(_rows_at(range(1 - end, end, 2), _GRID_FRACTION + 1, fraction))


@cache
def _rough_table(fraction: int, dither_bits: int) -> QuickTable:
    """For the scores below zero, downwards. Each dither has a version, in which it was added before the rounding."""
    index_bits = _RANGE_BITS + _ROUGH_GRID_FRACTION - 1
    fine = np.array(_rows_at(range(-1, -2 << index_bits, -2), _ROUGH_GRID_FRACTION + 1, fraction + dither_bits))
    versions = (fine + np.arange(1 << dither_bits)[:, None, None]) >> dither_bits
    return QuickTable(versions.reshape(-1, 2).tolist(), index_bits)


async def _steps(engine: Engine, form: NumberFormat, scores: Shared, grid_fraction: int) -> Bits:
    """The planes of each score, rounded down to a grid."""
    return (await to_bits(engine, scores.narrow(scores.bits - 1)))[form.score_fraction - grid_fraction :]


class TwoClasses(LogLoss):
    _curvature_places = 2

    def _log_odds(self, logs: Floats) -> Floats:
        return logs[1:] - logs[:1]

    def _kept_bits(self, options: TrainOptions, rows: int, precision: int) -> int:
        """Not so few that a curvature's rounding would rival l2."""
        if rows < _ROUGH_FROM_ROWS or not options.penalty:
            return precision
        return min(_ROUGH_FRACTION + max(1 - math.frexp(options.penalty)[1], 0), precision)

    async def _chances(self, engine: Engine, form: NumberFormat, scores: Shared) -> list[Shared]:
        steps = await _steps(engine, form, scores[0], _GRID_FRACTION)
        index = await clip_signed(engine, steps, _RANGE_BITS + _GRID_FRACTION)
        return [column[None] for column in await _logistic_table(form.fraction).read(engine, index, form.tallies.bits)]

    async def rough_gradients(
        self, engine: Engine, form: NumberFormat, targets: Shared, scores: Shared, dither: NDArray[np.uint64]
    ) -> Shared:
        """A word's low bits round the score to the table's grid, and its high half rounds the entry."""
        if not form.dither_bits:
            return await self.gradients(engine, form, targets, scores)
        table, step = _rough_table(form.fraction, form.dither_bits), 1 << (form.score_fraction - _ROUGH_GRID_FRACTION)

        async def sign_and_size() -> tuple[Bits, Bits]:
            steps = await _steps(engine, form, scores[0] + dither % step - step // 2, _ROUGH_GRID_FRACTION)
            return ~steps[-1:], await clip_unsigned(engine, magnitude(steps), table.index_bits)

        (positive, index), pads = await in_step(
            engine, sign_and_size(), IndexPads.draw(engine, table.index_bits, len(dither))
        )
        rows = await table.planes_by_pads(engine, index, pads, (dither >> 32).astype(np.intp) % (1 << form.dither_bits))
        # The table's probability is below a half. Above zero, 1 less that is its bits flipped, and a half and a unit.
        low = form.fraction - 1
        digits = await to_ring(engine, Bits.concatenate([rows[:low] ^ positive, positive, rows[low:]]), targets.bits)
        chances, curvatures = weigh_planes(digits[: low + 1]) + digits[low], weigh_planes(digits[low + 1 :])
        return Shared.stack([targets - chances, curvatures[None]], axis=2)

    async def row_losses(self, engine: Engine, form: NumberFormat, targets: Shared, scores: Shared) -> Shared:
        """ln(1 + e**s) for the first class, and s less for the second."""
        planes = await self._span_planes(engine, form, scores)
        first, digits = await in_step(
            engine, _SOFTPLUS.at(engine, planes, targets.bits), to_ring(engine, planes, targets.bits)
        )
        return Shared.stack([first, first - weigh_planes(digits) + 16 * ONE])
