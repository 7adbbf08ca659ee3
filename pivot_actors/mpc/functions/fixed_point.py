"""Fixed-point functions of shared values.

An argument has FRACTION fraction bits and fits its ring, of up to 64 bits. So has the result, in a ring of `bits`.
An *ulp* is 2**-FRACTION. Outside its range a function has its value at the nearer end.
"""

import math
from collections.abc import Awaitable, Callable
from functools import cache

import numpy as np

from pivot_actors.mpc import ring
from pivot_actors.mpc.arithmetic.adder import resize, to_bits
from pivot_actors.mpc.arithmetic.planes import clip_signed, clip_unsigned, normalise
from pivot_actors.mpc.arithmetic.selection import maximum
from pivot_actors.mpc.engine import Engine
from pivot_actors.mpc.functions.piecewise import EXACT, Piecewise, round_off, weigh_planes
from pivot_actors.mpc.products.by_bit import to_ring
from pivot_actors.mpc.products.multiply import multiply
from pivot_actors.mpc.shares import Bits, Shared
from pivot_actors.mpc.work import pieces

FRACTION = 16
ONE = 1 << FRACTION
# The narrowest ring that a probability fits.
PROBABILITY_BITS = ring.ring_for(ONE)

# The curve of sigmoid spans -16 to 16, and that of softmax 0 to 16.
_SPAN_BITS = FRACTION + 5
_SIGMOID = Piecewise(lambda u: 1 / (1 + (16 - 32 * u).exp()), fraction=FRACTION, index_bits=9, offset_bits=9, degree=1)
_DECAY = Piecewise(lambda u: (-16 * u).exp(), fraction=FRACTION, index_bits=9, offset_bits=8, degree=1)
_LOG_INDEX_BITS = 8
_LOG_GUARD_BITS = 4
# Bounds the memory that planes and one-hot vectors take.
_MOST_ELEMENTS = 1 << 17


async def _by_rows(x: Shared, columns: int, bits: int, run: Callable[[Shared], Awaitable[Shared]]) -> Shared:
    """Apply `run` to (rows, columns) pieces of `x`."""
    if bits < PROBABILITY_BITS:
        raise ValueError(f"the results need a ring of {PROBABILITY_BITS} bits, not {bits}")
    rows = x.reshape(-1, columns)
    results = np.empty(rows.shape, ring.dtype_for(bits))
    for piece in pieces(len(rows), _MOST_ELEMENTS // columns):
        results[piece] = (await run(rows[piece])).share.reshape(-1, columns)
    return Shared(results.reshape(x.shape), bits, x.me)


async def sigmoid(engine: Engine, x: Shared, bits: int) -> Shared:
    """1 / (1 + e**-x) within 1e-4, for any x. It never falls as x grows, and runs from 0 through ONE / 2 to ONE."""

    async def run(piece: Shared) -> Shared:
        planes = await clip_signed(engine, await to_bits(engine, piece.reshape(-1)), _SPAN_BITS)
        return await _SIGMOID.at(engine, planes[-_SIGMOID.width :], bits)

    return await _by_rows(x, 1, bits, run)


@cache
def _log_curve(fraction: int) -> tuple[Piecewise, int]:
    """ln(1 + u), and ln 2 at the scale of the unrounded curve."""
    fine = fraction + _LOG_GUARD_BITS
    curve = Piecewise(
        lambda u: (1 + u).ln(),
        fraction=fine,
        index_bits=_LOG_INDEX_BITS,
        offset_bits=fine - _LOG_INDEX_BITS - 1,
        degree=math.ceil(fraction / _LOG_INDEX_BITS) - 1,
    )
    return curve, round(EXACT.multiply(EXACT.ln(2), 1 << (fine + 8))) << (curve.extra_bits - 8)


async def log_of_planes(engine: Engine, planes: Bits, scale: int, fraction: int, bits: int) -> Shared:
    """ln(value / 2**scale) with 16 to 48 `fraction` bits, within one unit of the last.

    The values are unsigned, as (2 to 128, count) planes, and zero counts as one. Random planes with `scale` equal to
    their number give the logarithm of a uniform number.
    """
    curve, ln2 = _log_curve(fraction)
    places = curve.extra_bits + _LOG_GUARD_BITS
    mantissa, place = await normalise(engine, planes, curve.width)
    exponent = weigh_planes(await to_ring(engine, place, bits + places)) - scale
    return await round_off(engine, await curve.unrounded(engine, mantissa, bits + places) + exponent * ln2, places)


@cache
def _inverse_total(classes: int) -> tuple[Piecewise, int]:
    """The curve of 1 / total, for totals from 1 to `classes`, and the number of bits in total - 1."""
    if not 1 <= classes <= 32:
        raise ValueError(f"softmax takes 1 to 32 classes, not {classes}")
    whole = (classes - 1).bit_length()
    curve = Piecewise(
        lambda u: 1 / (1 + u * 2**whole), fraction=FRACTION, index_bits=10, offset_bits=whole + 4, degree=1
    )
    return curve, FRACTION + whole


async def _gaps_and_powers(engine: Engine, scores: Shared, bits: int) -> tuple[Shared, Shared]:
    """How far each of (rows, classes) scores lies below its row's highest, and e to the minus that."""
    gaps = (await maximum(engine, scores))[:, None] - scores
    planes = await to_bits(engine, gaps.reshape(-1).narrow(scores.bits - 1))
    planes = await clip_unsigned(engine, planes, _SPAN_BITS - 1)
    return gaps, (await _DECAY.at(engine, planes[-_DECAY.width :], bits)).reshape(*scores.shape)


async def log_softmax(engine: Engine, x: Shared, bits: int) -> Shared:
    """The logarithm of `softmax`, within 6e-4 however small that is. `bits` are at least those of x."""

    async def run(scores: Shared) -> Shared:
        gaps, powers = await _gaps_and_powers(engine, scores, ring.ring_for(x.shape[-1] * ONE))
        logs = await log_of_planes(engine, await to_bits(engine, powers.sum(1)), FRACTION, FRACTION, powers.bits)
        # A gap is never negative, and may be twice what fits its ring; halfway along, it fits.
        middle = 1 << (gaps.bits - 2)
        return -(await resize(engine, gaps - middle, bits) + middle) - (await resize(engine, logs, bits))[:, None]

    return await _by_rows(x, x.shape[-1], bits, run)


async def softmax(engine: Engine, x: Shared, bits: int) -> Shared:
    """Over the last axis, of at most 32 classes, for any x. Each result is within 6e-4, and from 0 to ONE."""
    inverse, excess_bits = _inverse_total(x.shape[-1])
    product_bits = PROBABILITY_BITS + FRACTION

    async def run(scores: Shared) -> Shared:
        _, powers = await _gaps_and_powers(engine, scores, product_bits)
        # The best class gives exactly ONE, so the excess is never negative.
        excess = await to_bits(engine, (powers.sum(1) - ONE).narrow(excess_bits))
        products = await multiply(engine, await inverse.at(engine, excess[-inverse.width :], product_bits), powers)
        return await resize(engine, await round_off(engine, products, FRACTION), bits)

    return await _by_rows(x, x.shape[-1], bits, run)
