"""Public tables, read at an index that is held as XOR-shared planes."""

from collections.abc import Sequence

import numpy as np

from pivot_actors.mpc.arithmetic.planes import unpack_planes, word_type
from pivot_actors.mpc.engine import Engine
from pivot_actors.mpc.products.by_bit import and_, to_ring
from pivot_actors.mpc.ring import Array
from pivot_actors.mpc.shares import Bits, Shared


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
        # A bit more for the one-hot vector doubles it, and halves the rows that are left to choose from.
        self._hot_bits = min(range(3, index_bits + 1), key=lambda hot: (1 << hot) + (total << (index_bits - hot)))
        # For each byte of a one-hot vector, the XOR of the rows that each of its 256 values picks.
        eights = words.astype(word_type(width)).reshape(-1, 1 << (self._hot_bits - 3), 8, words.shape[1])
        eights = eights.transpose(1, 2, 0, 3)
        by_byte = np.zeros_like(eights[:, :1])
        for place in range(8):
            by_byte = np.concatenate([by_byte, by_byte ^ eights[:, place, None]], axis=1)
        self._by_byte = np.ascontiguousarray(by_byte)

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
        digits = await to_ring(engine, await self.planes(engine, index), bits)
        columns = []
        for least, width in zip(self._least, self._widths, strict=True):
            columns.append((digits[:width] * [[1 << place] for place in range(width)]).sum(0) + least)
            digits = digits[width:]
        return columns
