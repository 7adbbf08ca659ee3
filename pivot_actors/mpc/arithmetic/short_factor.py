"""Products of a short shared factor, for about as many OTs as it has bits, however wide the product."""

from dataclasses import dataclass
from typing import Self

from pivot_actors.mpc.arithmetic.adder import lift_and_wraps
from pivot_actors.mpc.engine import Engine
from pivot_actors.mpc.lockstep import in_step
from pivot_actors.mpc.products.by_bit import select
from pivot_actors.mpc.products.multiply import multiply, multiply_unwrapped
from pivot_actors.mpc.shares import Bits, Shared


@dataclass(frozen=True)
class ShortFactor:
    """As plain integers, the shares of `values + lift` add up to that, plus the ring's size for each 1 in `wraps`."""

    values: Shared
    lift: int
    wraps: Bits

    @classmethod
    async def of(cls, engine: Engine, values: Shared) -> Self:
        """The values must fit their ring."""
        return cls(values, *await lift_and_wraps(engine, values))

    async def times(self, engine: Engine, operands: Shared) -> Shared:
        """The products, in the operands' ring. The factor's shape is a prefix of theirs."""
        short = self.values.bits
        if operands.bits <= short:
            return await multiply(engine, self.values.narrow(operands.bits), operands)
        repeated = operands.narrow(operands.bits - short).broadcast_to(len(self.wraps), *operands.shape)
        unwrapped, excess = await in_step(
            engine, multiply_unwrapped(engine, self.values + self.lift, operands), select(engine, self.wraps, repeated)
        )
        return unwrapped - excess.sum(0).shift_up(short) - operands * self.lift
