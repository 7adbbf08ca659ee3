"""Arrays of integers modulo 2**bits, up to 109 bits, in machine words."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pivot_actors.crypto import backend

# The first axis holds the *lanes*: the top 64 bits (or all of them), then any bits below those. Lanes add and subtract
# as plain words: the top one may wrap, and the low one keeps its carries until they are needed.
Residues = NDArray[np.uint64]


@dataclass(frozen=True)
class Modulus:
    bits: int

    @property
    def _low_bits(self) -> int:
        return max(self.bits - 64, 0)

    @property
    def lane_bits(self) -> tuple[int, ...]:
        return (64, self._low_bits) if self._low_bits else (self.bits,)

    def zeros(self, *shape: int) -> Residues:
        return np.zeros((len(self.lane_bits), *shape), np.uint64)

    def add(self, total: Residues, values: NDArray[Any], shift: int = 0) -> None:
        """Add `values * 2**shift` in place. They are signed or unsigned machine integers."""
        words = values.astype(np.int64, copy=False) if values.dtype != np.uint64 else values
        if (below := self._low_bits - shift) > 0:
            total[1] += (words & ((1 << below) - 1)).view(np.uint64) << shift
            total[0] += (words >> below).view(np.uint64)
        else:
            total[0] += words.view(np.uint64) << -below if below else words.view(np.uint64)

    def field(self, values: Residues, start: int, width: int) -> NDArray[np.uint64]:
        """Bits start..start+width-1, at most 64 of them."""
        low_bits, top = self._low_bits, values[0]
        if low_bits:
            top = top + (values[1].view(np.int64) >> low_bits).view(np.uint64)
        if start >= low_bits:
            field = top >> (start - low_bits)
        else:
            field = (top << (low_bits - start)) | ((values[1] & ((1 << low_bits) - 1)) >> start)
        field &= (1 << width) - 1
        return np.asarray(field)

    def carry(self, values: Residues) -> None:
        """Bring the low lane within its bits, in place."""
        if self._low_bits:
            values[0] += (values[1].view(np.int64) >> self._low_bits).view(np.uint64)
            values[1] &= (1 << self._low_bits) - 1

    def reduced(self, values: Residues, wider: "Modulus") -> Residues:
        """The same numbers, which were held under a multiple of this modulus."""
        total = self.zeros(*values.shape[1:])
        for start in range(0, self.bits, 32):
            self.add(total, wider.field(values, start, 32), start)
        return total

    def encode(self, values: Residues) -> bytes:
        """`bits` bits a value, a lane at a time."""
        self.carry(values)
        return b"".join(_pack(lane, width).data for lane, width in zip(values, self.lane_bits, strict=True))

    def add_encoded(self, total: Residues, wire: bytes) -> None:
        """Add what `encode` wrote, in place. Raises ValueError for a wrong length."""
        sizes = [-(-total[0].size * width // 8) for width in self.lane_bits]
        if len(wire) != sum(sizes):
            raise ValueError(f"{len(wire)} bytes are not {total[0].size} values of {self.bits} bits")
        parts = np.split(np.frombuffer(wire, np.uint8), sizes[:-1])
        for lane, part, width in zip(total, parts, self.lane_bits, strict=True):
            _add_packed(lane, part, width)


def _pack(words: NDArray[np.uint64], width: int) -> NDArray[np.uint8]:
    words = np.ascontiguousarray(words, "<u8")
    if words.size and (kernel := backend.compiled("lattice")):
        wire = np.empty(-(-words.size * width // 8), np.uint8)
        kernel.pack(wire, words, width)
        return wire
    bits = np.unpackbits(words.reshape(-1, 1).view(np.uint8), axis=1, count=width, bitorder="little")
    return np.packbits(bits, bitorder="little")


def _add_packed(words: NDArray[np.uint64], wire: NDArray[np.uint8], width: int) -> None:
    if words.size and (kernel := backend.compiled("lattice")):
        kernel.add_packed(words, wire, width)
        return
    bits = np.unpackbits(wire, count=words.size * width, bitorder="little").reshape(words.size, width)
    padded = np.zeros((words.size, 8), np.uint8)
    padded[:, : -(-width // 8)] = np.packbits(bits, axis=1, bitorder="little")
    words += padded.view("<u8").reshape(words.shape)
