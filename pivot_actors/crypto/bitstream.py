"""Streams of bits: values of any width laid end to end in bytes, the lowest bit first, with zeros to fill the last."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from pivot_actors.crypto.backend import compiled

Bytes = NDArray[np.uint8]


def empty(bits: int) -> Bytes:
    return np.empty(-(-bits // 8), np.uint8)


def read(wire: bytes, bits: int) -> Bytes:
    """A peer's stream, which must have exactly this length."""
    if len(wire) != -(-bits // 8):
        raise ValueError("a stream of bits has the wrong length")
    return np.frombuffer(wire, np.uint8)


def cut(stream: Bytes, part: slice, bits: int) -> Bytes:
    """A view of some values of `bits` each. The part starts at a multiple of 8, and ends at one or with the stream."""
    return stream[part.start * bits // 8 : -(-part.stop * bits // 8)]


def to_flags(stream: Bytes, count: int) -> Bytes:
    """The first `count` bits, a byte each."""
    return np.unpackbits(stream, count=count, bitorder="little")


def from_flags(flags: NDArray[Any]) -> Bytes:
    return np.packbits(flags, bitorder="little")


def pack(words: NDArray[Any], bits: int) -> Bytes:
    """The low `bits` of each row of (count, limbs) unsigned words. Several limbs must be of 64 bits each."""
    rows = np.ascontiguousarray(words).view(np.uint8)
    if bits == 8 * rows.shape[1]:
        return rows.reshape(-1)
    if bits == 1:
        return from_flags(rows[:, 0] & 1)
    if kernel := compiled("ot"):
        stream = empty(len(rows) * bits)
        kernel.pack(stream, rows, rows.shape[1], bits)
        return stream
    return from_flags(np.unpackbits(rows, axis=1, count=bits, bitorder="little"))


def unpack(stream: Bytes, count: int, bits: int, dtype: DTypeLike) -> NDArray[Any]:
    """The reverse of `pack`: (count, limbs) words, with zeros above `bits`."""
    word_bytes = np.dtype(dtype).itemsize
    if bits == 1:
        return to_flags(stream, count).astype(dtype, copy=False)[:, None]
    if bits == 8 * word_bytes:
        return stream.copy().view(dtype).reshape(count, 1)
    rows = np.zeros((count, -(-bits // (8 * word_bytes)) * word_bytes), np.uint8)
    if kernel := compiled("ot"):
        kernel.unpack(rows, stream, rows.shape[1], bits)
    else:
        packed = np.packbits(to_flags(stream, count * bits).reshape(count, bits), axis=1, bitorder="little")
        rows[:, : packed.shape[1]] = packed
    return rows.view(dtype)


def spread(stream: Bytes, count: int, times: int) -> Bytes:
    """Each of `count` bits, `times` in a row: a mask for a stream of values that wide."""
    if times == 1:
        return stream
    if kernel := compiled("ot"):
        mask = empty(count * times)
        kernel.spread(mask, stream, count, times)
        return mask
    return from_flags(np.repeat(to_flags(stream, count), times))
