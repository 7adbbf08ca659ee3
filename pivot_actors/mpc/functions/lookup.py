"""Public tables, read at an index that is held as XOR-shared planes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from pivot_actors.crypto.random import random_bytes
from pivot_actors.mpc.arithmetic.planes import pack_planes, unpack_planes, word_type
from pivot_actors.mpc.engine import Engine
from pivot_actors.mpc.products.by_bit import and_, to_ring
from pivot_actors.mpc.products.chains import open_padded_words
from pivot_actors.mpc.ring import Array
from pivot_actors.mpc.shares import Bits, Shared

# For each offset from 0 to 7 and each byte, the byte whose bit i is that one's bit i XOR the offset.
_MOVED_BYTES = np.packbits(
    np.arange(256)[:, None] >> (np.arange(8)[:, None, None] ^ np.arange(8)) & 1, bitorder="little"
)


async def _one_hot(engine: Engine, index: Bits) -> Bits:
    """For each (planes, count) index, little-endian words in which the bit of that number alone is set."""
    words = index[0].arrange(lambda bit: bit.astype("<u8")[:, None] * 3) ^ 1
    for place in range(1, len(index)):
        width = 1 << place
        moved = await and_(engine, index[place], words, min(width, 64))
        if width < 64:
            words = words ^ moved ^ Bits(moved.share << width, moved.holders, moved.me)
        else:
            words = Bits.concatenate([words ^ moved, moved], axis=1)
    return words


@dataclass(frozen=True)
class IndexPads:
    """Random indices of up to 8 bits, as (count,) words and as one-hot vectors. Each pads one real index."""

    words: Bits
    one_hot: Bits

    @classmethod
    async def draw(cls, engine: Engine, index_bits: int, count: int) -> Self:
        """It takes the rounds of a look-up, but needs no input, so it can run beside whatever makes the index."""
        words = engine.shared_bits(random_bytes(count) & (1 << index_bits) - 1)
        planes = words.arrange(lambda share: unpack_planes(share[:, None], index_bits))
        return cls(words, await _one_hot(engine, planes))

    def __getitem__(self, part: slice) -> Self:
        return type(self)(self.words[part], self.one_hot[part])


class LookupTable:
    """2**k rows of integers, k at least 3. A read takes k - 1 rounds of one AND each."""

    def __init__(self, rows: Sequence[Sequence[int]]) -> None:
        self.rows = np.array(rows, dtype=object)
        self._least = self.rows.min(0)
        raised = self.rows - self._least
        self._widths = [max(int(most).bit_length(), 1) for most in raised.max(0)]
        total, index_bits = sum(self._widths), len(rows).bit_length() - 1
        joined = (raised << np.cumsum([0, *self._widths[:-1]]).astype(object)).sum(1)
        self._word_bits = width = -(-total // -(-total // 64))
        words = np.stack([(joined >> shift) & ((1 << width) - 1) for shift in range(0, total, width)], axis=1)
        self._hot_bits = self._hot_bits_for(index_bits, total)
        # For each byte of a one-hot vector, the XOR of the rows that each of its 256 values picks.
        eights = words.astype(word_type(width)).reshape(-1, 1 << (self._hot_bits - 3), 8, words.shape[1])
        eights = eights.transpose(1, 2, 0, 3)
        by_byte = np.zeros_like(eights[:, :1])
        for place in range(8):
            by_byte = np.concatenate([by_byte, by_byte ^ eights[:, place, None]], axis=1)
        self._by_byte = np.ascontiguousarray(by_byte)

    def _hot_bits_for(self, index_bits: int, row_bits: int) -> int:
        """A bit more for the one-hot vector doubles it, and halves the rows that are left to choose from."""
        return min(range(3, index_bits + 1), key=lambda hot: (1 << hot) + (row_bits << (index_bits - hot)))

    def _rows_at(self, one_hot: Array) -> Array:
        picked = np.zeros((len(one_hot), *self._by_byte.shape[2:]), self._by_byte.dtype)
        for table, byte in zip(self._by_byte, np.ascontiguousarray(one_hot.view(np.uint8).T), strict=False):
            picked ^= table.take(byte, axis=0)
        return picked

    def _planes_of(self, words: Array) -> Array:
        parts = [unpack_planes(words[:, [word]], self._word_bits) for word in range(words.shape[1])]
        return np.concatenate(parts)[: sum(self._widths)]

    async def planes(self, engine: Engine, index: Bits) -> Bits:
        """The row at the (k, count) planes of `index`: each entry less its column's least, one above the other.

        1. The index's low bits become a one-hot vector.
        2. Each party XORs the rows that its share picks, once for each value of the high bits.
        3. Each high bit keeps one half of those rows.
        """
        rows = (await _one_hot(engine, index[: self._hot_bits])).arrange(self._rows_at)
        for place in range(self._hot_bits, len(index)):
            even, odd = rows[:, 0::2], rows[:, 1::2]
            rows = even ^ await and_(engine, index[place], even ^ odd, self._word_bits)
        return rows[:, 0].arrange(self._planes_of)

    async def read(self, engine: Engine, index: Bits, bits: int) -> list[Shared]:
        """Each column's entry at the (k, count) planes of `index`, in a ring of `bits`."""
        return await self.entries(engine, await self.planes(engine, index), bits)

    async def entries(self, engine: Engine, planes: Bits, bits: int) -> list[Shared]:
        """From the planes of rows to each column's entries."""
        digits = await to_ring(engine, planes, bits)
        columns = []
        for least, width in zip(self._least, self._widths, strict=True):
            columns.append((digits[:width] * [[1 << place] for place in range(width)]).sum(0) + least)
            digits = digits[width:]
        return columns


class QuickTable(LookupTable):
    """One or more *versions* of a table of 2**index_bits rows, one after the other, which take one round to read."""

    def __init__(self, rows: Sequence[Sequence[int]], index_bits: int) -> None:
        self.index_bits = index_bits
        super().__init__(rows)
        # By version, by byte of a one-hot vector, and by that byte's value.
        self._flat = np.ascontiguousarray(self._by_byte.transpose(2, 0, 1, 3)).reshape(-1, self._by_byte.shape[3])

    def _hot_bits_for(self, index_bits: int, row_bits: int) -> int:
        return self.index_bits

    async def planes_by_pads(self, engine: Engine, index: Bits, pads: IndexPads, versions: Array | int = 0) -> Bits:
        """As `planes`, in each index's public version. The pads are used up.

        1. Everyone learns the index XOR its pad.
        2. Each party moves its share of the pad's one-hot vector by that much, and XORs the rows that it then picks.
        """
        padded = index.arrange(pack_planes)[:, 0] ^ pads.words
        offsets = (await open_padded_words(engine, padded.share, self.index_bits)).astype(np.intp)
        within_byte = (offsets & 7) << 8
        first_byte = (versions << self.index_bits | offsets) >> 3 << 8

        def rows_at(one_hot: Array) -> Array:
            picked = np.zeros((len(one_hot), self._flat.shape[1]), self._flat.dtype)
            for number, byte in enumerate(one_hot.view(np.uint8).T[: len(self._by_byte)]):
                picked ^= self._flat.take((first_byte ^ number << 8) + _MOVED_BYTES.take(within_byte + byte), axis=0)
            return self._planes_of(picked)

        return pads.one_hot.arrange(rows_at)
