"""Arrays of authenticated shared bits, and all that needs no message."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pivot_actors.crypto.ot import blocks
from pivot_actors.crypto.ot.blocks import BLOCK, Blocks


@dataclass(frozen=True, eq=False)
class Wires:
    """For each bit, the parties' blocks add up to the bit times the sum of their global keys, whose lowest bit is 1.

    So a block's lowest bit is a share of the bit, and the rest is a share of its MAC. `delta` is this party's key.
    A number has its bits along the first axis, the lowest first. Other axes broadcast as numpy's do.
    """

    shares: Blocks = field(repr=False)
    delta: Blocks = field(repr=False)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.shares.shape)

    @property
    def size(self) -> int:
        return int(self.shares.size)

    def __len__(self) -> int:
        return len(self.shares)

    def holding(self, shares: Blocks) -> "Wires":
        return Wires(np.asarray(shares), self.delta)

    def __getitem__(self, which: Any) -> "Wires":
        return self.holding(self.shares[which])

    def __xor__(self, other: "Wires") -> "Wires":
        return self.holding(blocks.xor(self.shares, other.shares))

    def __invert__(self) -> "Wires":
        return self.holding(blocks.xor(self.shares, self.delta.reshape(())))

    def zeros(self, *shape: int) -> "Wires":
        return self.holding(np.zeros(shape, BLOCK))

    def constant(self, bits: ArrayLike) -> "Wires":
        return self.holding(self.delta.reshape(())).where(bits)

    def where(self, public: ArrayLike) -> "Wires":
        """The AND with public bits."""
        return self.holding(np.where(public, self.shares, np.zeros((), BLOCK)))

    def reshape(self, *shape: int) -> "Wires":
        return self.holding(self.shares.reshape(shape))

    def broadcast_to(self, *shape: int) -> "Wires":
        return self.holding(np.broadcast_to(self.shares, shape))

    def moved(self, source: int, destination: int) -> "Wires":
        """With one axis in another place."""
        return self.holding(np.moveaxis(self.shares, source, destination))

    def parity(self, axis: int = 0) -> "Wires":
        return self.holding(blocks.xor_along(self.shares, axis))

    def running_parity(self, axis: int = 0) -> "Wires":
        return self.holding(blocks.running_xor(self.shares, axis))

    def resized(self, length: int) -> "Wires":
        """Cut, or filled with zeros, along the first axis."""
        if length <= len(self):
            return self[:length]
        return Wires.concatenate([self, self.zeros(length - len(self), *self.shape[1:])])

    def copy(self) -> "Wires":
        """Laid out in memory in the order of its axes."""
        return self.holding(self.shares.copy())

    def replaced(self, which: Any, others: "Wires") -> "Wires":
        shares = self.shares.copy()
        shares[which] = others.shares
        return self.holding(shares)

    def to_stored(self) -> bytes:
        """This party's shares without their MACs, whose keys end with the job."""
        return blocks.pack_flags(blocks.lowest_bits(self.shares.flatten()))

    @staticmethod
    def concatenate(parts: Sequence["Wires"], axis: int = 0) -> "Wires":
        return parts[0].holding(np.concatenate([part.shares for part in parts], axis))

    @staticmethod
    def stack(parts: Sequence["Wires"], axis: int = 0) -> "Wires":
        return parts[0].holding(np.stack([part.shares for part in parts], axis))
