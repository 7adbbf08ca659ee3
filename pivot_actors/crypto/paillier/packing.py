"""Several non-negative numbers side by side in one plaintext, the first in the lowest bits."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray


class Slots:
    """A layout. The caller makes each slot wide enough for every sum that it will hold."""

    def __init__(self, widths: Sequence[int]) -> None:
        self.widths = tuple(int(width) for width in widths)
        if not self.widths or min(self.widths) < 1:
            raise ValueError("a layout needs at least one slot, and a slot at least one bit")
        self.offsets = (0, *accumulate(self.widths[:-1]))
        self.bits = sum(self.widths)

    def __len__(self) -> int:
        return len(self.widths)

    def pack_rows(self, columns: Sequence[NDArray[np.uint64]] | NDArray[np.uint64]) -> NDArray[np.uint8]:
        """One column a slot in; (rows, ceil(bits / 8)) little-endian plaintexts out."""
        self._check_count(len(columns))
        rows = len(columns[0])
        words = np.zeros((self.bits // 64 + 2, rows), "<u8")
        for slot, (column, width, offset) in enumerate(zip(columns, self.widths, self.offsets, strict=True)):
            if column.shape != (rows,) or column.dtype.kind not in "biu":
                raise ValueError(f"column {slot} is not a vector of {rows} integers")
            if rows and (column.min() < 0 or int(column.max()) >> width):
                raise ValueError(f"a value does not fit slot {slot}, of {width} bits")
            values = column.astype(np.uint64, copy=False)
            word, shift = divmod(offset, 64)
            words[word] |= values << np.uint64(shift)
            if shift and shift + width > 64:
                words[word + 1] |= values >> np.uint64(64 - shift)
        return np.ascontiguousarray(words.T).view(np.uint8)[:, : -(-self.bits // 8)]

    def pack(self, values: Sequence[int]) -> int:
        self._check_count(len(values))
        plaintext = 0
        for slot, (value, width, offset) in enumerate(zip(values, self.widths, self.offsets, strict=True)):
            if not 0 <= int(value) < 1 << width:
                raise ValueError(f"a value does not fit slot {slot}, of {width} bits")
            plaintext |= int(value) << offset
        return plaintext

    def unpack(self, plaintext: int) -> list[int]:
        if not 0 <= plaintext < 1 << self.bits:
            raise ValueError(f"a plaintext overflows its layout of {self.bits} bits")
        slots = zip(self.widths, self.offsets, strict=True)
        return [(plaintext >> offset) & ((1 << width) - 1) for width, offset in slots]

    def _check_count(self, count: int) -> None:
        if count != len(self):
            raise ValueError(f"{count} values do not fill {len(self)} slots")
