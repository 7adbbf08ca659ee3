"""Shared noise that no m - 1 parties know. Every coin is the XOR of one random bit from each party."""

import decimal
import math
from collections.abc import Callable, Sequence
from decimal import Decimal
from fractions import Fraction
from functools import cache

import numpy as np

from pivot_actors.crypto.random import random_bytes
from pivot_actors.mpc import ring
from pivot_actors.mpc.engine import Engine
from pivot_actors.mpc.functions.fixed_point import FRACTION, log_of_planes
from pivot_actors.mpc.functions.lookup import LookupTable
from pivot_actors.mpc.functions.piecewise import EXACT, weigh_planes
from pivot_actors.mpc.products.by_bit import and_, to_ring
from pivot_actors.mpc.ring import Array
from pivot_actors.mpc.shares import Bits, Shared
from pivot_actors.mpc.work import pieces

# Gives this party's bits, as 0 and 1 in uint8, for coins of a shape.
Coins = Callable[[tuple[int, ...]], Array]

# Each draw is as its docstring says, except with probability 2**-FAILURE_BITS.
FAILURE_BITS = 48
# The width, in units of the last place, of the interval that holds the error of `gumbel`'s exponential part.
GUMBEL_ERROR = 3

_CHANCE_BITS = 64
# exp(-45) is below 2**-64.
_TAIL_SCALES = 45
_BEND_INDEX_BITS = 10
_MOST_COINS = 1 << 22


def secret_coins(shape: tuple[int, ...]) -> Array:
    count = math.prod(shape)
    return np.unpackbits(random_bytes(-(-count // 8)), count=count).reshape(shape)


async def _biased_bits(engine: Engine, chances: Sequence[int], count: int, coins: Coins) -> Bits:
    """(chances, count) bits: whether 64 coins spell a number below the chance."""
    limits = ring.bit_planes(np.array(chances, np.uint64), _CHANCE_BITS)[:, :, None]
    zeros = ~engine.shared_bits(coins((_CHANCE_BITS, len(chances), count)))
    # For a run of places, bit 1 says that the coins equal the limit there, and bit 0 that they are below it.
    runs = (zeros ^ limits).arrange(lambda equal: equal << 1) ^ zeros.arrange(lambda zero: zero & limits)
    while len(runs) > 1:
        low, high = runs[0::2], runs[1::2]
        if_equal = await and_(engine, high.arrange(lambda run: run >> 1), low, 2)
        runs = high.arrange(lambda run: run & 1) ^ if_equal
    return runs[0].arrange(lambda run: run & 1)


def laplace_bound(scale: Fraction) -> int:
    """A power of two above the magnitude of every draw."""
    return 1 << math.ceil(_TAIL_SCALES * scale).bit_length()


def _digit_chances(scale: Fraction) -> list[int]:
    """The binary digits of a geometric number are independent, and digit j is 1 at odds of exp(-2**j / scale)."""
    with decimal.localcontext(EXACT):
        places = range(laplace_bound(scale).bit_length() - 1)
        odds = [(Decimal(-scale.denominator << place) / scale.numerator).exp() for place in places]
        return [round(each / (1 + each) * 2**_CHANCE_BITS) for each in odds]


async def laplace(engine: Engine, shape: tuple[int, ...], scale: Fraction, bits: int, coins: Coins) -> Shared:
    """Integers k with probability proportional to exp(-|k| / scale): the difference of two geometric numbers."""
    chances, parts = _digit_chances(scale), []
    for piece in pieces(math.prod(shape), _MOST_COINS // (2 * _CHANCE_BITS * len(chances))):
        digits = await _biased_bits(engine, chances, 2 * (piece.stop - piece.start), coins)
        geometric = weigh_planes(await to_ring(engine, digits, bits))
        parts.append(geometric[0::2] - geometric[1::2])
    return Shared.concatenate(parts).reshape(*shape)


@cache
def _bend() -> LookupTable:
    """ln(v / -ln(1 - v)) in the middle of each step of v. It never rises with v, and privacy needs no more of it."""
    with decimal.localcontext(EXACT, prec=18):
        middles = [Decimal(2 * step + 1) / (2 << _BEND_INDEX_BITS) for step in range(1 << _BEND_INDEX_BITS)]
        return LookupTable([[round((v / -(1 - v).ln()).ln() * 2**FRACTION)] for v in middles])


def gumbel_bound(fraction: int) -> int:
    """Above the magnitude of every draw."""
    return (fraction + FAILURE_BITS) << fraction


async def gumbel(engine: Engine, shape: tuple[int, ...], fraction: int, coins: Coins) -> Shared:
    """Standard Gumbel numbers with 16 to 48 `fraction` bits, in the ring that they fit.

    For a uniform v, -ln(-ln(1 - v)) is the exponential number -ln v plus a bend. Privacy rests on the first, which is
    computed to the last place. The bend is a table, which leaves the distribution function within 2**-11.
    """
    places, bits, parts = fraction + FAILURE_BITS, ring.ring_for(gumbel_bound(fraction)), []
    for piece in pieces(math.prod(shape), _MOST_COINS // places):
        uniform = engine.shared_bits(coins((places, piece.stop - piece.start)))
        logarithm = await log_of_planes(engine, uniform, places, fraction, bits)
        (bend,) = await _bend().read(engine, uniform[-_BEND_INDEX_BITS:], bits)
        parts.append(bend * (1 << (fraction - FRACTION)) - logarithm)
    return Shared.concatenate(parts).reshape(*shape)
