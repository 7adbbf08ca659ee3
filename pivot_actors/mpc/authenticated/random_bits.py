"""Random bits that their holder cannot lie about: each has a MAC under every other party's global key.

Once:

1. Base OTs in both directions of every pair, chosen by the global key.
2. SoftSpoken's seed trees, and their check.
3. The check that each party's global key is the same towards all (Hazay, Scholl and Soria-Vazquez, Asiacrypt 2017).

For each batch:

4. Every party extends with each peer, on the same bits.
5. Under one tossed hash, each announces the hash of its bits and proves it to every peer. That is SoftSpoken's
   consistency check and, as all peers get one hash, Wang, Ranellucci and Katz's check that they got the same bits.
"""

import asyncio
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Self

import numpy as np

from pivot_actors.crypto.ot import blocks, softspoken
from pivot_actors.crypto.ot.blocks import BLOCK, BLOCK_BITS, BLOCK_BYTES, GROUPS, Blocks, Flags
from pivot_actors.crypto.ot.endemic_ot import POINT_BYTES, EndemicChooser, EndemicSender
from pivot_actors.crypto.ot.softspoken import BitHolder, KeyHolder
from pivot_actors.crypto.random import random_bytes
from pivot_actors.mpc.authenticated.checked_channel import CheckedChannel, Decommitment, Safeguard, Statement, Whisper
from pivot_actors.mpc.work import compute, pieces


class EndemicPoints(Whisper):
    """One point as the sender of 128 base OTs, then two points for each OT that the party chooses in."""


class SeedTrees(Whisper):
    """For each seed tree, the sums of its levels under the base OTs' keys, and the proof of its leaves."""


class ColumnCorrections(Whisper):
    """How each group of seeds' sum differs from the sender's bits."""


class HashedBits(Statement):
    """The padded hash of the bits that the sender had authenticated."""


class ColumnProof(Whisper):
    """A digest of the hashes of the sender's MAC columns."""


class ZeroShare(Whisper):
    """A random block that both ends add to their `KeyTestShare`."""


class KeyTestShare(Statement):
    """The sender's share of the random value on which global keys are tested."""


class KeyTestMacs(Decommitment):
    """The sender's share of zero under each party's global key."""


@dataclass(frozen=True)
class PairwiseBits:
    """This party's bits with their MACs for each peer, and its keys for each peer's bits."""

    bits: Flags = field(repr=False)
    macs: dict[int, Blocks] = field(repr=False)
    keys: dict[int, Blocks] = field(repr=False)

    def __getitem__(self, which: slice) -> "PairwiseBits":
        macs, keys = ({peer: each[which] for peer, each in side.items()} for side in (self.macs, self.keys))
        return PairwiseBits(self.bits[which], macs, keys)


class BitSource:
    """`delta` is this party's global key. Its lowest bit is 1 at the first party only, so that the sum's is 1."""

    def __init__(self, channel: CheckedChannel) -> None:
        self._channel, self._session = channel, channel.session
        key = random_bytes(BLOCK_BYTES)
        key[0] = key[0] & 0xFE | (self._session.me == 0)
        self.delta = blocks.blocks_of(key)
        self._bit_holders: dict[int, BitHolder] = {}
        self._key_holders: dict[int, KeyHolder] = {}

    @classmethod
    async def start(cls, channel: CheckedChannel) -> Self:
        source = cls(channel)
        await source._plant_seeds()
        await source._check_global_keys()
        return source

    def context(self, bit_holder: int, key_holder: int) -> bytes:
        return bytes([bit_holder, key_holder]) + self._session.attempt

    async def _plant_seeds(self) -> None:
        channel, me, peers = self._channel, self._session.me, self._session.peers
        senders, choosers, chosen_keys = {}, {}, {}
        for peer in peers:
            senders[peer] = EndemicSender(self.context(me, peer))
            choices = softspoken.base_choices(self.delta.tobytes())
            choosers[peer] = await asyncio.to_thread(EndemicChooser, self.context(peer, me), choices)
        offers = {peer: senders[peer].message + choosers[peer].message for peer in peers}
        for peer, points in (await channel.whisper(EndemicPoints, offers)).items():
            try:
                both_keys = await asyncio.to_thread(senders[peer].keys, points[POINT_BYTES:])
                chosen_keys[peer] = await asyncio.to_thread(choosers[peer].keys, points[:POINT_BYTES])
            except ValueError:
                channel.require(Safeguard.POINT, False, peer)
                raise
            self._bit_holders[peer] = BitHolder(self.context(me, peer), both_keys)
        grown = {peer: holder.trees for peer, holder in self._bit_holders.items()}
        for peer, trees in (await channel.whisper(SeedTrees, grown)).items():
            holder = KeyHolder(self.context(peer, me), self.delta.tobytes(), chosen_keys[peer], trees)
            channel.require(Safeguard.SEED_TREE, holder.trees_hold, peer)
            self._key_holders[peer] = holder

    async def _check_global_keys(self) -> None:
        """A random y is opened. Under a party's key, everyone's MACs and its own keys must add up to y * key."""
        channel, session = self._channel, self._session
        drawn = await self.draw([BLOCK_BITS] * session.size)
        mine = blocks.pack_flags(drawn.bits)
        sent = {peer: os.urandom(BLOCK_BYTES) for peer in session.peers}
        received = await channel.whisper(ZeroShare, sent)
        shares = await channel.announce(
            KeyTestShare, blocks.sum_of([mine, *sent.values(), *received.values()]).tobytes()
        )
        keys = blocks.xor_along(np.stack(list(drawn.keys.values())), 0)
        blocks.add_where(keys, self.delta, blocks.unpack_flags(blocks.sum_of([mine, *shares])))
        rows = np.stack([drawn.macs.get(party, keys) for party in session.everyone], axis=1)
        zeros = await channel.at_once(KeyTestMacs, blocks.weighted_sums(rows, blocks.POWERS).tobytes())
        channel.require(Safeguard.GLOBAL_KEY, not any(blocks.sum_of(zeros).tobytes()))

    async def draw(self, counts: Sequence[int]) -> PairwiseBits:
        """Each party gets its count of new bits."""
        channel, session = self._channel, self._session
        tiles = [-(-count // BLOCK_BITS) + 1 for count in counts]
        work = BLOCK_BITS * BLOCK_BYTES * max(tiles)
        bits = blocks.blocks_of(random_bytes(tiles[session.me] * BLOCK_BYTES))
        mac_tiles, key_tiles, corrections = {}, {}, {}
        for peer, holder in self._bit_holders.items():
            mac_tiles[peer], corrections[peer] = await compute(work, partial(holder.extend, bits))
        sizes = [count * GROUPS * BLOCK_BYTES for count in tiles]
        corrections = await channel.whisper(ColumnCorrections, corrections, sizes)
        for peer, key_holder in self._key_holders.items():
            key_tiles[peer] = await compute(work, partial(key_holder.extend, corrections.pop(peer)))

        seed = await channel.toss()
        weights = [softspoken.hash_weights(seed, count) for count in tiles]
        own = weights[session.me]
        hashed = await channel.announce(HashedBits, blocks.weighted_sums(bits[:, None], own).tobytes())
        proofs = {peer: await compute(work, partial(BitHolder.proof, mac_tiles[peer], own)) for peer in session.peers}
        proofs = await channel.whisper(ColumnProof, proofs)
        for peer, key_holder in self._key_holders.items():
            expected = partial(key_holder.expected_proof, key_tiles[peer], weights[peer], hashed[peer])
            channel.require(Safeguard.CORRELATION, proofs[peer] == await compute(work, expected), peer)
        await channel.agree()

        async def by_bit(columns: Blocks, holder: int) -> Blocks:
            return (await compute(work, partial(softspoken.macs_of, columns)))[: counts[holder]]

        return PairwiseBits(
            blocks.unpack_flags(bits, counts[session.me]),
            {peer: await by_bit(columns, session.me) for peer, columns in mac_tiles.items()},
            {peer: await by_bit(columns, peer) for peer, columns in key_tiles.items()},
        )

    def shares(self, bits: Flags, terms: Sequence[Blocks]) -> Blocks:
        """This party's shares, as `Wires` holds them, from its own bits and all MACs and keys that go with them."""
        shares = np.zeros(len(bits), BLOCK)
        for run in pieces(len(bits), blocks.CACHED_BLOCKS):
            blocks.add_where(shares[run], self.delta, bits[run])
            for term in terms:
                blocks.xor_into(shares[run], term[run])
            blocks.set_lowest_bits(shares[run], bits[run])
        return shares
