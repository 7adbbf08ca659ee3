"""Shared fractions, which are compared exactly and never divided."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pivot_actors.mpc.arithmetic.adder import is_negative, resize
from pivot_actors.mpc.arithmetic.selection import DuelCost, Places, pick_numbers
from pivot_actors.mpc.engine import Engine
from pivot_actors.mpc.products.by_bit import select
from pivot_actors.mpc.products.multiply import multiply
from pivot_actors.mpc.shares import Bits, Shared


@dataclass(frozen=True)
class Fractions:
    """Two arrays of one shape and ring. No denominator is negative, and a negative number over 0 is minus infinity.

    To be compared, any numerator times any denominator must fit the ring.
    """

    numerators: Shared
    denominators: Shared

    @property
    def shape(self) -> tuple[int, ...]:
        return self.numerators.shape

    @property
    def cost(self) -> DuelCost:
        """Beside the sign, two products, whose traffic grows with the square of the ring's width."""
        bits = self.numerators.bits
        return DuelCost(3 * bits // 2 + bits**2 // 32, 8)

    def __getitem__(self, index: Any) -> Self:
        return type(self)(self.numerators[index], self.denominators[index])

    @classmethod
    def concatenate(cls, parts: Sequence[Self], axis: int) -> Self:
        return cls._unpaired(Shared.concatenate([part._paired() for part in parts], axis))

    def _paired(self) -> Shared:
        return Shared.stack([self.numerators, self.denominators], axis=-1)

    @classmethod
    def _unpaired(cls, pairs: Shared) -> Self:
        return cls(pairs[..., 0], pairs[..., 1])

    def constant(self, numerator: int, denominator: int) -> Self:
        """A public fraction, in this shape and ring."""
        zeros = self.numerators * 0
        return type(self)(zeros + numerator, zeros + denominator)

    async def resized(self, engine: Engine, bits: int) -> Self:
        return self._unpaired(await resize(engine, self._paired(), bits))

    async def unless(self, engine: Engine, bits: Bits, others: Self) -> Self:
        """These where the bit is 0, and `others`, which may broadcast, where it is 1."""
        return self._unpaired(self._paired() + await select(engine, bits, others._paired() - self._paired()))

    async def beat(self, engine: Engine, groups: Places, later: Places, earlier: Places) -> Bits:
        """a / b > c / d if a * d > c * b. One set of OTs multiplies a denominator by all its rivals' numerators."""
        size = groups.shape[1]
        rivals = np.array([np.delete(np.arange(size), member) for member in range(size)])
        products = await multiply(engine, self.denominators[:, groups], self.numerators[:, groups[:, rivals]])
        return await is_negative(engine, products[:, :, later, earlier] - products[:, :, earlier, later - 1])

    async def pick(self, engine: Engine, groups: Places, won: Bits) -> Self:
        return self._unpaired(await pick_numbers(engine, self._paired(), groups, won))
