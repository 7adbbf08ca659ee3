"""Piecewise polynomials, whose coefficients are read from a public table at a shared index."""

import decimal
from collections.abc import Callable, Sequence
from decimal import Decimal
from fractions import Fraction
from functools import cached_property

import numpy as np

from pivot_actors.mpc import ring
from pivot_actors.mpc.arithmetic.adder import resize, truncate
from pivot_actors.mpc.engine import Engine
from pivot_actors.mpc.functions.lookup import LookupTable
from pivot_actors.mpc.products.by_bit import select
from pivot_actors.mpc.shares import Bits, Shared

# Decimal rounds exp and ln correctly, so every machine builds the same tables. The C library promises no such thing.
EXACT = decimal.Context(prec=50, rounding=decimal.ROUND_HALF_EVEN, Emin=-999, Emax=999, traps=[])


def weigh_planes(terms: Shared) -> Shared:
    """The sum over the first axis of a (planes, count) array, plane k times 2**k."""
    return (terms * [[1 << place] for place in range(len(terms))]).sum(0)


def _polynomial_through(heights: Sequence[int]) -> list[int]:
    """Rounded coefficients, the constant first, for heights at even steps from 0 to 1."""
    degree = len(heights) - 1
    total = [Fraction(0)] * len(heights)
    for node, height in enumerate(heights):
        term = [Fraction(height)]
        for other in range(len(heights)):
            if other != node:
                pairs = zip([Fraction(0), *term], [*term, Fraction(0)], strict=True)
                term = [(degree * lower - other * same) / (node - other) for lower, same in pairs]
        total = [sum_ + part for sum_, part in zip(total, term, strict=True)]
    return [round(coefficient) for coefficient in total]


class Piecewise:
    """`function(u) * 2**fraction` for 0 <= u < 1, as one polynomial on each of 2**index_bits equal segments.

    The argument is u * 2**width. A segment starts at the function's rounded value. Straight segments also end at it,
    so they keep the function's bounds and its monotony.
    """

    def __init__(
        self, function: Callable[[Decimal], Decimal], *, fraction: int, index_bits: int, offset_bits: int, degree: int
    ) -> None:
        self._function, self._fraction, self._degree = function, fraction, degree
        self._index_bits, self._offset_bits = index_bits, offset_bits
        self.width = index_bits + offset_bits
        self.extra_bits = degree * offset_bits

    @cached_property
    def _table(self) -> LookupTable:
        steps, degree = self._degree << self._index_bits, self._degree
        with decimal.localcontext(EXACT):
            heights = [round(self._function(Decimal(step) / steps) * 2**self._fraction) for step in range(steps + 1)]
        return LookupTable([_polynomial_through(heights[at : at + degree + 1]) for at in range(0, steps, degree)])

    async def unrounded(self, engine: Engine, planes: Bits, bits: int) -> Shared:
        """The curve times 2**extra_bits, at (width, count) planes."""
        offset = planes[: self._offset_bits]
        *lower, total = await self._table.read(engine, planes[self._offset_bits :], bits)
        for step, coefficient in enumerate(reversed(lower), 1):
            total = weigh_planes(await select(engine, offset, total.broadcast_to(*offset.shape)))
            total += coefficient * (1 << (step * self._offset_bits))
        return total

    async def at(self, engine: Engine, planes: Bits, bits: int) -> Shared:
        """The curve at (width, count) planes, rounded to nearest, in a ring of `bits`."""
        # Rings beyond a machine word are slow, so it is cheaper to widen afterwards.
        largest = int(np.abs(self._table.rows).sum(1).max())
        narrow = bits if bits + self.extra_bits <= 64 else min(bits, ring.ring_for(largest))
        fine = await self.unrounded(engine, planes, narrow + self.extra_bits)
        return await resize(engine, await round_off(engine, fine, self.extra_bits), bits)


async def round_off(engine: Engine, values: Shared, places: int) -> Shared:
    """values / 2**places to nearest, halves upwards, in a ring that much narrower."""
    return await truncate(engine, values + (1 << (places - 1)), places)
