"""The MPC actor's state, and the ways into and out of shared form."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from pivot_actors.crypto.random import Stream
from pivot_actors.mpc import ring
from pivot_actors.mpc.blame import blame
from pivot_actors.mpc.ot.ot_pool import OtPool
from pivot_actors.mpc.ring import Array
from pivot_actors.mpc.shares import Bits, Shared
from pivot_actors.runtime import Message, Purpose, Session


class ZeroSeed(Message):
    """The sender's half of the key from which this pair draws sharings of zero."""

    seed: bytes


class OpenedShare(Message):
    """The sender's share of values that are being opened, with a fresh sharing of zero added."""

    share: bytes


class PaddedShare(Message):
    """The sender's share of a vector, minus a uniform pad that only the sender knows."""

    share: bytes


@dataclass(repr=False)
class ChainStock:
    """This party's shares of what `chains` makes ahead. All else in it is the same at every party."""

    ready: Array = field(default_factory=lambda: np.empty(0, np.uint64))
    unfinished: Array = field(default_factory=lambda: np.empty(0, np.uint32))
    steps_done: int = 0
    is_busy: bool = False
    demand: int = 0
    refill: int = 0


class Engine:
    def __init__(self, session: Session) -> None:
        self.session = session
        self.me, self.size, self.peers = session.me, session.size, session.peers
        self.everyone = frozenset(session.everyone)
        self.ots = OtPool(session)
        # By ring, this party's shares of what `bit_triples` has made ahead.
        self.triples: dict[int, Array] = {}
        self.chains = ChainStock()
        self._zero_streams: dict[int, Stream] = {}

    def shared(self, share: ArrayLike, bits: int) -> Shared:
        """The sum of what each party passes. An input is its owner's values plus the others' zeros."""
        return Shared(ring.wrap(share, bits), bits, self.me)

    def constant(self, values: ArrayLike, bits: int) -> Shared:
        return self.shared(np.zeros(np.shape(values), np.uint32), bits) + values

    def private_bits(self, owner: int, values: Array) -> Bits:
        """The owner's bits or words. What others pass gives only the shape and type."""
        return Bits(values if self.me == owner else np.zeros_like(values), frozenset([owner]), self.me)

    def shared_bits(self, share: Array) -> Bits:
        """The XOR of what each party passes."""
        return Bits(share, self.everyone, self.me)

    async def open(self, values: Shared, purpose: Purpose) -> Array:
        """Signed values, for everyone."""
        opened = await self.open_to(values, purpose, None)
        assert opened is not None
        return opened

    async def open_to(self, values: Shared, purpose: Purpose, recipients: Sequence[int] | None) -> Array | None:
        """Signed values at the recipients, and None elsewhere."""
        bits, size = values.bits, values.share.size
        # A share can be its holder's own input, so it never leaves as it is.
        for peer, pad in (await self._pads(size * ring.bytes_for(bits))).items():
            zero = values.holding(ring.from_bytes(pad, bits).reshape(values.shape))
            values = values + zero if self.me < peer else values - zero
        message = OpenedShare(share=ring.pack(values.share, bits))
        shares = await self.session.reveal(purpose, message, recipients, size)
        return None if shares is None else ring.signed(self._add_up(shares, values), bits)

    async def open_bits(self, values: Bits, purpose: Purpose, count: int | None = None) -> Array:
        """Single bits, for everyone. `count` is the number of facts that they spell, if not one a bit."""
        packed = np.packbits(values.share.reshape(-1))
        mine = reduce(np.bitwise_xor, (await self._pads(len(packed))).values(), packed)
        shares = await self.session.reveal(purpose, OpenedShare(share=mine.tobytes()), None, count or values.share.size)
        assert shares is not None
        total = np.zeros_like(packed)
        for party, message in enumerate(shares):
            with blame(self.session, party):
                total ^= np.frombuffer(message.share, np.uint8).reshape(total.shape)
        return np.unpackbits(total, count=values.share.size).reshape(values.shape)

    async def open_padded(self, values: Shared, pad: Shared) -> Array:
        """`values - pad` as ring elements. Each party drew its share of `pad` uniformly, and uses it only here."""
        message = PaddedShare(share=ring.pack((values - pad).share, values.bits))
        shares = await self.session.reveal_padded(message, None, values.share.size)
        assert shares is not None
        return self._add_up(shares, values)

    def _add_up(self, shares: Sequence[OpenedShare | PaddedShare], like: Shared) -> Array:
        total = np.zeros(like.shape, like.share.dtype)
        for party, message in enumerate(shares):
            with blame(self.session, party):
                total += ring.unpack(message.share, like.shape, like.bits)
        return ring.wrap(total, like.bits)

    async def _pads(self, length: int) -> dict[int, Array]:
        """For each peer, bytes that only this pair knows."""
        if not self._zero_streams:
            mine = {peer: ZeroSeed(seed=os.urandom(16)) for peer in self.peers}
            for peer, theirs in (await self.session.exchange(mine, ZeroSeed)).items():
                with blame(self.session, peer):
                    self._zero_streams[peer] = Stream(b"".join(sorted([mine[peer].seed, theirs.seed])))
        return {peer: stream.read(length) for peer, stream in self._zero_streams.items()}
