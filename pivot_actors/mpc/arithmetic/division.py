"""Exact division of shared integers."""

import numpy as np

from pivot_actors.mpc.arithmetic.adder import is_negative
from pivot_actors.mpc.engine import Engine
from pivot_actors.mpc.products.by_bit import select
from pivot_actors.mpc.shares import Bits, Shared
from pivot_actors.mpc.work import pieces

# Trying every digit at once trades OTs for rounds, which pays the more the fewer divisions there are.
_FEW_DIVISIONS = 64
_DIGIT_BITS_OF_FEW, _DIGIT_BITS_OF_MANY = 5, 3


def _count_in_binary(fits: Bits, width: int) -> Bits:
    """The bits of the number of ones along the last axis, where they come before the zeros. It costs nothing."""
    counts = np.arange(1, 1 << width)
    flips = (((counts ^ (counts - 1))[:, None] >> np.arange(width)) & 1).astype(np.uint8)
    return fits.arrange(lambda share: share[..., None] & flips).parity(-2)


async def divide(engine: Engine, numerators: Shared, denominators: Shared, quotient_bits: int) -> Shared:
    """floor(numerator / denominator), clipped to -2**quotient_bits <= quotient < 2**quotient_bits.

    Denominators are positive, and broadcast against the numerators. The numerators, and the denominators times
    2**(quotient_bits + 1), must fit the ring. A zero denominator gives one end of the range.
    """
    denominators = denominators.broadcast_to(*numerators.shape)
    remainders = numerators + denominators * (1 << quotient_bits)
    quotients = numerators * 0 - (1 << quotient_bits)
    units = Shared.stack([denominators, quotients * 0 + 1], axis=-1)[..., None, :]
    digit_bits = _DIGIT_BITS_OF_FEW if numerators.size <= _FEW_DIVISIONS else _DIGIT_BITS_OF_MANY
    for places in reversed(pieces(quotient_bits + 1, digit_bits)):
        width = places.stop - places.start
        multiples = denominators[..., None] * [digit << places.start for digit in range(1, 1 << width)]
        digit = _count_in_binary(~await is_negative(engine, remainders[..., None] - multiples), width)
        steps = units * [[1 << place] for place in range(places.start, places.stop)]
        taken = (await select(engine, digit, steps)).sum(-2)
        remainders -= taken[..., 0]
        quotients += taken[..., 1]
    return quotients
