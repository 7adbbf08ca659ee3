"""Rough binary logarithms of integers that are held as planes: enough to rank products and quotients."""

from functools import cache

import numpy as np

from pivot_actors.mpc.arithmetic.planes import unpack_planes, word_type
from pivot_actors.mpc.engine import Engine
from pivot_actors.mpc.functions.lookup import IndexPads, QuickTable
from pivot_actors.mpc.lockstep import in_step
from pivot_actors.mpc.products.by_bit import and_
from pivot_actors.mpc.ring import Array
from pivot_actors.mpc.shares import Bits

# The bits that are read below the leading one, and the fraction bits of a logarithm.
LOG_FRACTION = 7
_WINDOW = LOG_FRACTION + 1


@cache
def _mantissa_logs() -> QuickTable:
    """floor(2**7 * log2(x)) for the middle x of each step from 1 to 2, by integer arithmetic."""
    steps = 1 << LOG_FRACTION
    middles = range(2 * steps + 1, 4 * steps, 2)
    return QuickTable([[(middle**steps).bit_length() - 1 - _WINDOW * steps] for middle in middles], LOG_FRACTION)


def _windows(planes: Array, floor: int) -> Array:
    """For each place from `floor` up, a word of its bit and the bits just below, with room to note the place."""
    windows: Array = planes.astype(word_type(_WINDOW + len(planes).bit_length())) << LOG_FRACTION
    for place in range(1, len(planes)):
        windows[place] |= windows[place - 1] >> 1
    return windows[floor:]


async def leading_bits(engine: Engine, planes: Bits, floor: int = 0) -> Bits:
    """Planes of the 7 bits below the leading one, and above them that one's place, counted from `floor`.

    A value below 2**floor counts as 2**floor more. Each place costs one AND: neighbours meet in a knock-out, which
    the higher wins if it has a one, and the winner's word takes note of which that was.
    """
    words, width = planes.arrange(lambda share: _windows(share, floor)), _WINDOW
    while len(words) > 1:
        paired = len(words) // 2 * 2
        low, high = words[0:paired:2], words[1:paired:2]
        found = high.arrange(lambda word: (word >> LOG_FRACTION).astype(np.uint8) & 1)
        noted = Bits(found.share.astype(words.share.dtype) << width, found.holders, found.me)
        words = Bits.concatenate([low ^ await and_(engine, found, low ^ high, width) ^ noted, words[paired:]])
        width += 1
    return words[0].arrange(lambda word: np.delete(unpack_planes(word[..., None], width), LOG_FRACTION, axis=0))


async def log_of_leading(engine: Engine, leading: Bits, pads: IndexPads) -> Bits:
    """From `leading_bits` to `rough_log2`, in one round."""
    fraction = await _mantissa_logs().planes_by_pads(engine, leading[:LOG_FRACTION].reshape(LOG_FRACTION, -1), pads)
    return Bits.concatenate([fraction.reshape(LOG_FRACTION, *leading.shape[1:]), leading[LOG_FRACTION:]])


async def rough_log2(engine: Engine, planes: Bits, floor: int = 0) -> Bits:
    """log2(value) - floor as planes with 7 fraction bits, within 0.014. `floor` is as for `leading_bits`."""
    leading, pads = await in_step(
        engine, leading_bits(engine, planes, floor), IndexPads.draw(engine, LOG_FRACTION, planes[0].size)
    )
    return await log_of_leading(engine, leading, pads)
