"""Products of a short shared factor, for about as many OTs as it has bits, however wide the product."""

from dataclasses import dataclass
from typing import Self

from pivot_actors.mpc.arithmetic.adder import lift_and_wraps, lift_for, resize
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


async def short_product(engine: Engine, left: Shared, right: Shared, bits: int) -> Shared:
    """The product of two factors that fit their rings, in a ring of `bits` that is at most as wide as both together.

    `left.shape` is a prefix of `right.shape`. The shares are multiplied as plain integers while their wraps are still
    being found, and the product of the two sides' wraps falls outside the ring.
    """
    if bits > left.bits + right.bits:
        raise ValueError(f"factors of {left.bits} and {right.bits} bits do not fill {bits}")
    if bits <= min(left.bits, right.bits):
        return await multiply(engine, left.narrow(bits), right.narrow(bits))
    if bits <= max(left.bits, right.bits):
        short, operands = await in_step(engine, ShortFactor.of(engine, left), resize(engine, right, bits))
        return await short.times(engine, operands)
    left_lift = lift_for(engine, left)
    wide_left, wide_right = (_unwrapped(engine, side, bits) for side in (left, right))
    each_left = wide_left.reshape(*left.shape, *[1] * (len(right.shape) - len(left.shape))).broadcast_to(*right.shape)

    async def excess(factor: Shared, operands: Shared) -> Shared:
        _, wraps = await lift_and_wraps(engine, factor)
        repeated = operands.narrow(bits - factor.bits).broadcast_to(len(wraps), *operands.shape)
        return (await select(engine, wraps, repeated)).sum(0).shift_up(factor.bits)

    product, of_left, of_right = await in_step(
        engine,
        multiply_unwrapped(engine, left + left_lift, wide_right),
        excess(left, wide_right),
        excess(right, each_left),
    )
    return product - wide_right * left_lift - of_left - of_right


def _unwrapped(engine: Engine, values: Shared, bits: int) -> Shared:
    """In a wider ring: the values, plus the size of their own ring for each wrap that `lift_and_wraps` finds."""
    lift = lift_for(engine, values)
    return engine.shared((values + lift).share, bits) - lift
