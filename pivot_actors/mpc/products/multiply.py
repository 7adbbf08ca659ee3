"""Products of shared integers, by Gilboa's method: one OT for each bit of the left factor in each cross term."""

import math

from pivot_actors.mpc import ring
from pivot_actors.mpc.engine import Engine
from pivot_actors.mpc.products.cross_terms import CrossSum, Pairs, ring_products
from pivot_actors.mpc.shares import Shared


async def _cross_terms(engine: Engine, left: Shared, right: Shared, pairs: Pairs) -> Shared:
    """The sum over the pairs (i, j) of i's share of `left` times j's share of `right`."""
    operands = right.share.reshape(left.size, math.prod(right.shape[len(left.shape) :]))
    [total] = await ring_products(engine, left.share.reshape(-1), left.bits, [CrossSum(operands, pairs)], right.bits)
    return right.holding(total.reshape(right.shape))


async def multiply(engine: Engine, left: Shared, right: Shared, holders: frozenset[int] | None = None) -> Shared:
    """Exact in the ring; one round. `left.shape` is a prefix of `right.shape`, and OTs are spent on `left` alone.

    `holders` may name the only parties whose share of `right` is not zero.
    """
    if left.bits != right.bits:
        raise ValueError(f"cannot multiply rings of {left.bits} and {right.bits} bits")
    return await multiply_unwrapped(engine, left, right, holders)


async def multiply_unwrapped(
    engine: Engine, left: Shared, right: Shared, holders: frozenset[int] | None = None
) -> Shared:
    """`right` times the sum of `left`'s shares as plain unsigned integers, for `left.bits` OTs a cross term.

    If `left`'s ring is narrower, that sum is its value plus 2**left.bits for each time that the shares wrap.
    """
    if left.bits > right.bits or right.shape[: len(left.shape)] != left.shape:
        raise ValueError(f"cannot multiply {left.shape} of {left.bits} bits by {right.shape} of {right.bits} bits")
    pairs = {(i, j) for i in engine.everyone for j in (holders or engine.everyone) if i != j}
    own = ring.wrap(left.share, right.bits).reshape(left.shape + (1,) * (len(right.shape) - len(left.shape)))
    return await _cross_terms(engine, left, right, pairs) + right.holding(own * right.share)


async def square(engine: Engine, values: Shared) -> Shared:
    """Half the OTs of `multiply`, since the two cross terms of a pair are equal."""
    pairs = {(i, j) if (i + j) % 2 else (j, i) for i in engine.everyone for j in engine.everyone if i < j}
    return await _cross_terms(engine, values, values, pairs) * 2 + values.holding(values.share * values.share)
