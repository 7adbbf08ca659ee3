"""The logistic loss: one score, whose sigmoid is the second class's probability."""

import decimal
from decimal import Decimal
from functools import cache

from pivot_actors.learners.objectives.log_loss import LogLoss
from pivot_actors.learners.objectives.number_format import NumberFormat
from pivot_actors.learners.objectives.objective import Floats
from pivot_actors.mpc import Engine, Shared
from pivot_actors.mpc.arithmetic.adder import to_bits
from pivot_actors.mpc.arithmetic.planes import clip_signed
from pivot_actors.mpc.functions.lookup import LookupTable
from pivot_actors.mpc.functions.piecewise import EXACT

# The table has a row for each 2**-6 of a log-odds, from -16 to 16.
_GRID_FRACTION = 6
_GRID_BITS = _GRID_FRACTION + 5


@cache
def _logistic_table(fraction: int) -> LookupTable:
    """p and p (1 - p) in the middle of each step."""
    with decimal.localcontext(EXACT):
        middles = range(1 - (1 << _GRID_BITS), 1 << _GRID_BITS, 2)
        chances = [1 / (1 + (Decimal(-middle) / (2 << _GRID_FRACTION)).exp()) for middle in middles]
        return LookupTable([[round(p * 2**fraction), round(p * (1 - p) * 2**fraction)] for p in chances])


class TwoClasses(LogLoss):
    _curvature_places = 2

    def _log_odds(self, logs: Floats) -> Floats:
        return logs[1:] - logs[:1]

    async def _chances(self, engine: Engine, form: NumberFormat, scores: Shared) -> list[Shared]:
        planes = await to_bits(engine, scores[0].narrow(scores.bits - 1))
        index = await clip_signed(engine, planes[form.score_fraction - _GRID_FRACTION :], _GRID_BITS)
        return [column[None] for column in await _logistic_table(form.fraction).read(engine, index, form.tallies.bits)]
