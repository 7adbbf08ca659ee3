"""MPC programs that turn scores into each row's residual and curvature, and into a validation loss."""

import decimal
from decimal import Decimal
from functools import cache

import numpy as np

from pivot_actors.learners.boosting.rules import Boosting
from pivot_actors.mpc import Engine, Shared
from pivot_actors.mpc.arithmetic.adder import resize, to_bits
from pivot_actors.mpc.arithmetic.planes import clip_signed
from pivot_actors.mpc.functions.fixed_point import FRACTION, softmax
from pivot_actors.mpc.functions.lookup import LookupTable
from pivot_actors.mpc.functions.piecewise import EXACT, round_off
from pivot_actors.mpc.products.multiply import multiply, square
from pivot_actors.mpc.ring import ring_for
from pivot_actors.mpc.work import pieces

# The table of two classes has a row for each 2**-6 of a log-odds, from -16 to 16.
_GRID_FRACTION = 6
_GRID_BITS = _GRID_FRACTION + 5
# Bounds the memory that planes and one-hot vectors take.
_SCORES_AT_ONCE = 1 << 17


@cache
def _logistic_table(fraction: int) -> LookupTable:
    """p and p (1 - p) in the middle of each step."""
    with decimal.localcontext(EXACT):
        middles = range(1 - (1 << _GRID_BITS), 1 << _GRID_BITS, 2)
        chances = [1 / (1 + (Decimal(-middle) / (2 << _GRID_FRACTION)).exp()) for middle in middles]
        return LookupTable([[round(p * 2**fraction), round(p * (1 - p) * 2**fraction)] for p in chances])


async def _two_classes(engine: Engine, rules: Boosting, scores: Shared) -> list[Shared]:
    planes = await to_bits(engine, scores[0].narrow(scores.bits - 1))
    index = await clip_signed(engine, planes[rules.score_fraction - _GRID_FRACTION :], _GRID_BITS)
    return [column[None] for column in await _logistic_table(rules.fraction).read(engine, index, rules.tallies.bits)]


async def _many_classes(engine: Engine, rules: Boosting, scores: Shared) -> list[Shared]:
    """XGBoost doubles the curvature, because all classes take their steps at once."""
    places, bits = rules.fraction, rules.tallies.bits
    by_row = scores.shift_up(rules.stored_places).arrange(np.transpose)
    chances = await softmax(engine, by_row, max(bits, ring_for(1 << 2 * places)) + FRACTION - places)
    if places < FRACTION:
        chances = await round_off(engine, chances, FRACTION - places)
    short = chances.narrow(ring_for(1 << 2 * places))
    curvatures = await round_off(engine, short * (1 << places) - await square(engine, short), places - 1)
    return [column.arrange(np.transpose) for column in (chances.narrow(bits), await resize(engine, curvatures, bits))]


async def row_gradients(engine: Engine, rules: Boosting, targets: Shared, scores: Shared) -> Shared:
    """(outputs, rows, 1) residuals; for classes (outputs, rows, 2), with the curvature second."""
    if not rules.tallies.curvature:
        return (targets - scores)[..., None]
    link, parts = _two_classes if rules.outputs == 1 else _many_classes, []
    for rows in pieces(scores.shape[1], _SCORES_AT_ONCE // rules.outputs):
        chances, curvatures = await link(engine, rules, scores[:, rows])
        parts.append(Shared.stack([targets[:, rows] - chances, curvatures], axis=2))
    return Shared.concatenate(parts, axis=1)


async def weigh_rows(engine: Engine, values: Shared, weights: Shared, holder: int) -> Shared:
    """(outputs, rows, any) values times the (rows,) weights that `holder` gave."""
    return await multiply(engine, values, weights[:, None].broadcast_to(*values.shape), frozenset([holder]))


async def squared_loss(engine: Engine, rules: Boosting, residuals: Shared, weighted: Shared) -> Shared:
    """The weighted sum of squared residuals: the squared error, or for classes the Brier score."""
    bits = ring_for(rules.outputs * rules.most_gradient * rules.tallies.max_target)
    wide = await resize(engine, Shared.stack([residuals, weighted]).reshape(2, -1), bits)
    return (await multiply(engine, wide[0], wide[1])).sum(0, keepdims=True)
