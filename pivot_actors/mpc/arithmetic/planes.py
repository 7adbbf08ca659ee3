"""Integers as XOR-shared *planes*: single bits on the first axis, the lowest first, as `to_bits` gives them."""

from typing import Any

import numpy as np

from pivot_actors.mpc.arithmetic.equality import all_of
from pivot_actors.mpc.engine import Engine
from pivot_actors.mpc.products.by_bit import and_
from pivot_actors.mpc.ring import Array
from pivot_actors.mpc.shares import Bits


def pad_planes(planes: Bits, below: int, above: int) -> Bits:
    def padded(share: Array) -> Array:
        result = np.zeros((below + len(share) + above, *share.shape[1:]), share.dtype)
        result[below : below + len(share)] = share
        return result

    return planes.arrange(padded)


def word_type(width: int) -> np.dtype[Any]:
    """The narrowest word that holds `width` bits, or the widest there is."""
    return np.dtype(f"<u{next((size for size in (1, 2, 4) if width <= 8 * size), 8)}")


def pack_planes(planes: Array) -> Array:
    """Words on a new last axis, the lowest first. Up to 64 planes make one."""
    word = word_type(len(planes))
    raw = np.zeros((*planes.shape[1:], -(-len(planes) // (8 * word.itemsize)) * word.itemsize), np.uint8)
    for start in range(0, len(planes), 8):
        byte = planes[start]
        for place, plane in enumerate(planes[start + 1 : start + 8], 1):
            byte = byte | plane * np.uint8(1 << place)
        raw[..., start // 8] = byte
    return raw.view(word)


def unpack_planes(words: Array, count: int) -> Array:
    """The lowest `count` bits of the words along the last axis."""
    raw = np.ascontiguousarray(words).view(np.uint8)
    planes = np.empty((count, *words.shape[:-1]), np.uint8)
    places = np.arange(8, dtype=np.uint8).reshape(8, *[1] * (words.ndim - 1))
    for start in range(0, count, 8):
        planes[start : start + 8] = (raw[..., start // 8].copy() >> places[: count - start]) & 1
    return planes


async def gate(engine: Engine, bit: Bits, planes: Bits) -> Bits:
    """The integer where its bit is 1, else 0. One round, and the OTs of a single AND."""
    words = await and_(engine, bit, planes.arrange(pack_planes), min(len(planes), 64))
    return words.arrange(lambda share: unpack_planes(share, len(planes)))


async def any_of(engine: Engine, planes: Bits) -> Bits:
    """The OR along the first axis."""
    return ~await all_of(engine, ~planes)


async def choose(engine: Engine, bit: Bits, if_one: Bits, if_zero: Bits) -> Bits:
    """One of two integers, at the cost of `gate`."""
    return if_zero ^ await gate(engine, bit, if_one ^ if_zero)


def magnitude(planes: Bits) -> Bits:
    """A two's complement value x if it is not negative, else -x - 1, without the sign plane. It costs nothing."""
    return planes[:-1] ^ planes[-1:]


async def clip_unsigned(engine: Engine, planes: Bits, width: int) -> Bits:
    """min(value, 2**width - 1), in `width` planes."""
    if len(planes) <= width:
        return pad_planes(planes, 0, width - len(planes))
    kept = planes[:width]
    return await choose(engine, await any_of(engine, planes[width:]), ~(kept ^ kept), kept)


async def clip_signed(engine: Engine, planes: Bits, width: int) -> Bits:
    """A two's complement value plus 2**(width - 1), clipped to `width` unsigned planes."""
    sign = planes[-1:]
    return Bits.concatenate([await clip_unsigned(engine, magnitude(planes), width - 1) ^ sign, ~sign])


async def normalise(engine: Engine, planes: Bits, width: int) -> tuple[Bits, Bits]:
    """The `width` bits below the leading one, and the place of that one, both as planes. Zero counts as one."""
    stages = (len(planes) - 1).bit_length()
    planes = pad_planes(planes, 0, (1 << stages) - len(planes))
    place = []
    for stage in reversed(range(stages)):
        shift = 1 << stage
        place.append(await any_of(engine, planes[-shift:]))
        planes = await choose(engine, place[-1], planes, pad_planes(planes[:-shift], shift, 0))
    return pad_planes(planes[:-1], width, 0)[-width:], Bits.stack(place[::-1])
