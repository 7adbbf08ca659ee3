"""One party's view of shared arrays, and everything that it can do with them alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pivot_actors.mpc import ring
from pivot_actors.mpc.ring import Array


@dataclass(frozen=True, eq=False)
class Shared:
    """Additive shares modulo 2**bits. Operators take another `Shared` of the same ring, or public integers."""

    share: Array = field(repr=False)
    bits: int
    me: int

    @property
    def shape(self) -> tuple[int, ...]:
        return self.share.shape

    # Makes `array * shared` call the reflected operator, where numpy would take the shares apart.
    __array_ufunc__ = None

    @property
    def size(self) -> int:
        return int(self.share.size)

    def __len__(self) -> int:
        return len(self.share)

    def stored(self) -> list[Any]:
        """This party's share as nested lists, for a secret file. `Engine.shared` takes it back."""
        return list(self.share.tolist())

    def holding(self, share: ArrayLike) -> "Shared":
        """Another array of this ring, from this party's share of it."""
        return Shared(ring.wrap(share, self.bits), self.bits, self.me)

    def arrange(self, move: Callable[[Array], Array]) -> "Shared":
        """Apply a public rearrangement: one that moves, repeats or drops elements."""
        return Shared(move(self.share), self.bits, self.me)

    def __getitem__(self, index: Any) -> "Shared":
        return self.arrange(lambda share: share[index])

    def reshape(self, *shape: int) -> "Shared":
        return self.arrange(lambda share: share.reshape(shape))

    def broadcast_to(self, *shape: int) -> "Shared":
        return self.arrange(lambda share: np.broadcast_to(share, shape))

    def narrow(self, bits: int) -> "Shared":
        """The same values modulo a smaller power of two."""
        if bits > self.bits:
            raise ValueError(f"cannot narrow {self.bits} bits to {bits}")
        return Shared(ring.wrap(self.share, bits), bits, self.me)

    def shift_up(self, places: int) -> "Shared":
        """The values times 2**places, in a ring that much wider."""
        bits = self.bits + places
        return Shared(ring.wrap(self.share, bits) << places, bits, self.me)

    def sum(self, axis: int, keepdims: bool = False) -> "Shared":
        return self.holding(self.share.sum(axis, dtype=self.share.dtype, keepdims=keepdims))

    def sum_runs(self, starts: ArrayLike) -> "Shared":
        """Along the first axis, the sum of each run of elements, from one of `starts` to the next."""
        return self.holding(np.add.reduceat(self.share, np.asarray(starts), dtype=self.share.dtype))

    def _share_of(self, other: "Shared | ArrayLike") -> Array:
        if not isinstance(other, Shared):
            constant = ring.wrap(other, self.bits)
            return constant if self.me == 0 else np.zeros_like(constant)
        if other.bits != self.bits:
            raise ValueError(f"cannot mix rings of {self.bits} and {other.bits} bits")
        return other.share

    def __add__(self, other: "Shared | ArrayLike") -> "Shared":
        return self.holding(self.share + self._share_of(other))

    def __sub__(self, other: "Shared | ArrayLike") -> "Shared":
        return self.holding(self.share - self._share_of(other))

    __radd__ = __add__

    def __rsub__(self, public: ArrayLike) -> "Shared":
        return -self + public

    def __neg__(self) -> "Shared":
        return self.holding(-self.share)

    def __mul__(self, public: ArrayLike) -> "Shared":
        return self.holding(self.share * ring.wrap(public, self.bits))

    __rmul__ = __mul__

    @staticmethod
    def concatenate(parts: Sequence["Shared"], axis: int = 0) -> "Shared":
        first = parts[0]
        return Shared(np.concatenate([first._share_of(part) for part in parts], axis), first.bits, first.me)

    @staticmethod
    def stack(parts: Sequence["Shared"], axis: int = 0) -> "Shared":
        first = parts[0]
        return Shared(np.stack([first._share_of(part) for part in parts], axis), first.bits, first.me)


@dataclass(frozen=True, eq=False)
class Bits:
    """XOR shares of single bits (uint8, 0 or 1) or of unsigned words.

    Parties outside the public set `holders` have zeros, which spares their OTs.
    """

    share: Array = field(repr=False)
    holders: frozenset[int]
    me: int

    @property
    def shape(self) -> tuple[int, ...]:
        return self.share.shape

    __array_ufunc__ = None

    @property
    def size(self) -> int:
        return self.share.size

    def __len__(self) -> int:
        return len(self.share)

    def stored(self) -> bytes:
        """This party's share of single bits, a byte each, for a secret file. `Engine.shared_bits` takes it back."""
        return self.share.tobytes()

    def arrange(self, linear: Callable[[Array], Array]) -> "Bits":
        """Apply a public map that commutes with XOR: indexing, shifts, masks, XOR of elements."""
        return Bits(linear(self.share), self.holders, self.me)

    def __getitem__(self, index: Any) -> "Bits":
        return self.arrange(lambda share: share[index])

    def reshape(self, *shape: int) -> "Bits":
        return self.arrange(lambda share: share.reshape(shape))

    def parity(self, axis: int) -> "Bits":
        return self.arrange(lambda share: np.bitwise_xor.reduce(share, axis))

    def __xor__(self, other: "Bits | int | Array") -> "Bits":
        if isinstance(other, Bits):
            return Bits(self.share ^ other.share, self.holders | other.holders, self.me)
        constant = np.asarray(other, self.share.dtype)
        return self.arrange(lambda share: share ^ (constant if self.me == min(self.holders) else constant * 0))

    __rxor__ = __xor__

    def __invert__(self) -> "Bits":
        """Negate single bits."""
        return self ^ 1

    @staticmethod
    def concatenate(parts: Sequence["Bits"], axis: int = 0) -> "Bits":
        holders = frozenset().union(*(part.holders for part in parts))
        return Bits(np.concatenate([part.share for part in parts], axis), holders, parts[0].me)

    @staticmethod
    def stack(parts: Sequence["Bits"], axis: int = 0) -> "Bits":
        return Bits.concatenate([part.arrange(lambda share: np.expand_dims(share, axis)) for part in parts], axis)
