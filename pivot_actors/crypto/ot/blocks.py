"""Arrays of 128-bit blocks, which are also elements of GF(2^128). Each loop runs in the kernel, or else in numpy.

Bit i of a block is bit i % 8 of its byte i // 8, and the coefficient of X^i. A tile is 128 blocks: a square of bits.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from numpy.typing import NDArray

from pivot_actors.crypto import backend
from pivot_actors.crypto.random import Stream

Blocks = NDArray[np.void]
Flags = NDArray[np.uint8]  # one bit a byte

BLOCK_BYTES, BLOCK_BITS = 16, 128
BLOCK = np.dtype((np.void, BLOCK_BYTES))
# X^128 is the sum of X to these powers.
MODULUS_TAPS = (0, 1, 2, 7)
POWERS = np.packbits(np.eye(BLOCK_BITS, dtype=np.uint8), bitorder="little").view(BLOCK)
# Several passes over this many blocks stay in the cache.
CACHED_BLOCKS = 1 << 14
GROUP_BITS = 4
GROUPS, GROUP_SEEDS = BLOCK_BITS // GROUP_BITS, 1 << GROUP_BITS


def blocks_of(data: bytes | NDArray[np.uint8]) -> Blocks:
    return np.frombuffer(data, BLOCK)


def expanded(seed: bytes, count: int) -> Blocks:
    return blocks_of(Stream(seed).read(count * BLOCK_BYTES))


def words_of(blocks: Blocks) -> NDArray[np.uint64]:
    """(..., 2) words. A view, if the blocks are contiguous."""
    return np.ascontiguousarray(blocks).reshape(-1).view(np.uint64).reshape(*blocks.shape, 2)


def _from_words(words: NDArray[Any]) -> Blocks:
    return np.ascontiguousarray(words).view(BLOCK)[..., 0]


def xor(left: Blocks, right: Blocks) -> Blocks:
    if left.shape != right.shape:
        left, right = np.broadcast_arrays(left, right)
    return _from_words(words_of(left) ^ words_of(right))


def xor_into(target: Blocks, terms: Blocks) -> None:
    assert target.flags.c_contiguous
    words = words_of(target)
    words ^= words_of(terms)


def xor_along(blocks: Blocks, axis: int) -> Blocks:
    return _from_words(np.bitwise_xor.reduce(words_of(blocks), axis % blocks.ndim))


def sum_of(strings: Sequence[bytes]) -> Blocks:
    """The XOR of strings of one length."""
    return xor_along(np.stack([blocks_of(string) for string in strings]), 0)


def running_xor(blocks: Blocks, axis: int) -> Blocks:
    return _from_words(np.bitwise_xor.accumulate(words_of(blocks), axis % blocks.ndim))


def lowest_bits(blocks: Blocks) -> Flags:
    """Of a flat array."""
    return blocks.view(np.uint8)[::BLOCK_BYTES] & np.uint8(1)


def set_lowest_bits(blocks: Blocks, bits: Flags) -> None:
    first_bytes = blocks.view(np.uint8)[::BLOCK_BYTES]
    first_bytes[:] = first_bytes & np.uint8(0xFE) | bits


def unpack_flags(data: bytes | Blocks | NDArray[np.uint8], count: int | None = None) -> Flags:
    return np.unpackbits(np.frombuffer(data, np.uint8), count=count, bitorder="little")


def pack_flags(bits: Flags) -> bytes:
    return np.packbits(bits, bitorder="little").tobytes()


def sum_of_flags(packed: Sequence[bytes], count: int) -> Flags:
    return unpack_flags(np.bitwise_xor.reduce([np.frombuffer(each, np.uint8) for each in packed]), count)


def add_where(target: Blocks, terms: Blocks, bits: Flags) -> None:
    """Add to each block of a flat `target` its term, or the only term, if its bit is set."""
    if kernel := backend.compiled("macs"):
        kernel.add_where(target, np.ascontiguousarray(terms), np.ascontiguousarray(bits))
    else:
        xor_into(target, _from_words(words_of(terms) * bits[:, None]))


def _encrypted(key: bytes, blocks: Blocks) -> Blocks:
    return blocks_of(Cipher(algorithms.AES(key), modes.ECB()).encryptor().update(blocks.tobytes()))


def _counters(first: int, count: int) -> Blocks:
    return _from_words(np.stack([np.arange(first, first + count, dtype=np.uint64), np.zeros(count, np.uint64)], 1))


def add_hashes(target: Blocks, blocks: Blocks, key: bytes, first: int, offset: bytes = bytes(BLOCK_BYTES)) -> None:
    """Add H(block ^ offset, i) for i from `first` on, where H(x, i) = pi(pi(x) ^ i) ^ pi(x) and pi is AES under `key`.

    This is the tweakable, circular correlation-robust hash of Guo, Katz, Wang and Yu (S&P 2020).
    """
    if kernel := backend.compiled("macs"):
        kernel.hash(target, blocks, key, offset, first)
    else:
        once = _encrypted(key, xor(blocks, blocks_of(offset)))
        xor_into(target, xor(once, _encrypted(key, xor(once, _counters(first, len(blocks))))))


def expand_seeds(seeds: Blocks, first: int, sums: Blocks, delta: bytes) -> Blocks:
    """(tiles, 128) columns from (GROUPS, GROUP_SEEDS) seeds, whose streams are read from block `first` on.

    A group's column b is the XOR of the streams whose number has bit b set, and of the group's entry in the
    (tiles, GROUPS) `sums` if that column's bit of `delta` is set. Then all of the group's streams are added to `sums`.
    """
    tiles = np.empty((len(sums), BLOCK_BITS), BLOCK)
    if kernel := backend.compiled("macs"):
        kernel.expand(tiles, sums, seeds, delta, first)
        return tiles
    counters, chosen = _counters(first, len(sums)), unpack_flags(delta).reshape(GROUPS, GROUP_BITS)
    for group in range(GROUPS):
        streams = np.stack([_encrypted(seed.tobytes(), counters) for seed in seeds[group]])
        for bit in range(GROUP_BITS):
            column = xor_along(streams[np.arange(GROUP_SEEDS) >> bit & 1 == 1], 0)
            correction = _from_words(words_of(sums[:, group]) * chosen[group, bit])
            tiles[:, group * GROUP_BITS + bit] = xor(column, correction)
        sums[:, group] = xor(sums[:, group], xor_along(streams, 0))
    return tiles


def transpose_tiles(tiles: Blocks) -> None:
    if kernel := backend.compiled("macs"):
        kernel.transpose(tiles)
    else:
        by_column = np.ascontiguousarray(tiles.T).view(np.uint8)
        tiles[:] = np.ascontiguousarray(backend.transpose_bits(by_column)).view(BLOCK).reshape(tiles.shape)


def weighted_sums(rows: Blocks, weights: Blocks) -> Blocks:
    """For each column of (count, width) `rows`, the sum in GF(2^128) of its blocks times the public `weights`."""
    if kernel := backend.compiled("macs"):
        parts, distance = np.zeros((rows.shape[1], 3), BLOCK), 64
        kernel.weigh(parts, rows, weights)
    else:
        chosen, distance = unpack_flags(weights).reshape(-1, BLOCK_BITS).T, 1
        parts = np.stack([xor_along(rows[bits == 1], 0) for bits in chosen], axis=1)
    sums = []
    for column in parts.tolist():
        total = 0
        for place, part in enumerate(column):
            total ^= int.from_bytes(part, "little") << place * distance
        sums.append(_reduced(total).to_bytes(BLOCK_BYTES, "little"))
    return blocks_of(b"".join(sums))


def _reduced(polynomial: int) -> int:
    for _ in range(2):
        high, polynomial = divmod(polynomial, 1 << BLOCK_BITS)
        for tap in MODULUS_TAPS:
            polynomial ^= high << tap
    return polynomial
