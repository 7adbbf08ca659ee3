"""A shared bit times a shared block, and the test for zero that is built on it."""

import hashlib
from functools import partial

import numpy as np

from pivot_actors.crypto.ot import blocks
from pivot_actors.crypto.ot.blocks import BLOCK, BLOCK_BITS, BLOCK_BYTES, Blocks
from pivot_actors.mpc.authenticated.checked_channel import CheckedChannel, Decommitment, Whisper
from pivot_actors.mpc.authenticated.random_bits import BitSource, PairwiseBits
from pivot_actors.mpc.work import compute, pieces

# Their weighted sum is close to uniform even if a cheater spoils a third of them.
BLINDING_BITS = 3 * BLOCK_BITS
_TESTS_A_DRAW = 32


class BlindingHalves(Whisper):
    """The sender's share of a sum that should be zero, under both hashes of each of 384 keys."""


class BlockProducts:
    def __init__(self, channel: CheckedChannel, source: BitSource) -> None:
        self._channel, self._source = channel, source
        self._hashed = 0
        self._blinders: list[PairwiseBits] = []

    async def multiply(self, factors: PairwiseBits, shares: Blocks, kind: type[Whisper]) -> Blocks:
        """Shares of each block times the XOR of the parties' bits. A cheat can add an error times an honest bit.

        A key holder keeps H(key) and sends H(key) ^ H(key ^ delta) ^ share. The bit holder takes H(MAC), and adds
        the message if its bit is set.
        """
        products, work = np.zeros(len(shares), BLOCK), len(shares) * BLOCK_BYTES
        blocks.add_where(products, shares, factors.bits)
        halves = {
            peer: await compute(work, partial(self._halves, peer, factors, shares, products)) for peer in factors.keys
        }
        self._hashed += len(shares)
        for received in (await self._channel.whisper(kind, halves)).values():
            blocks.add_where(products, blocks.blocks_of(received), factors.bits)
        return products

    async def are_zero(self, shares: Blocks, kind: type[Decommitment]) -> bool:
        """Whether the parties' shares of every block add up to zero.

        1. Toss a weight for each block, and take the weighted sum.
        2. Multiply it by random bits that nobody knows. Only then toss a weight for each product, and add them up.
        3. Commit to the shares of that sum, and open them.

        The published checks leave out step 2. Their sum, when it is not zero, shows the global key, which would open
        the `multiply` messages of triples that have already padded private data.
        """
        seed, count = await self._channel.toss(), len(shares)
        total = await compute(
            count * BLOCK_BYTES, lambda: blocks.weighted_sums(shares[:, None], blocks.expanded(seed, count))
        )
        blinded = await self._channel.at_once(kind, (await self._blinded(total)).tobytes())
        return not any(blocks.sum_of(blinded).tobytes())

    async def _blinded(self, share: Blocks) -> Blocks:
        if not self._blinders:
            drawn = await self._source.draw([_TESTS_A_DRAW * BLINDING_BITS] * self._channel.session.size)
            self._blinders = [drawn[run] for run in pieces(len(drawn.bits), BLINDING_BITS)]
        by_bit = await self.multiply(self._blinders.pop(), share.repeat(BLINDING_BITS), BlindingHalves)
        # A cheater that knew the weights could fit its errors to them, and read bits of the sum from the result.
        return blocks.weighted_sums(by_bit[:, None], blocks.expanded(await self._channel.toss(), BLINDING_BITS))

    def _halves(self, peer: int, factors: PairwiseBits, shares: Blocks, products: Blocks) -> bytes:
        """Adds this party's hashes to `products`, and returns the peer's message."""
        me = self._channel.session.me
        for_keys, for_macs, parts = self._permutation(peer, me), self._permutation(me, peer), []
        for run in pieces(len(shares), blocks.CACHED_BLOCKS):
            keys, first = factors.keys[peer][run], self._hashed + run.start
            message = np.zeros(len(keys), BLOCK)
            blocks.add_hashes(message, keys, for_keys, first)
            blocks.xor_into(products[run], message)
            blocks.add_hashes(message, keys, for_keys, first, self._source.delta.tobytes())
            blocks.xor_into(message, shares[run])
            blocks.add_hashes(products[run], factors.macs[peer][run], for_macs, first)
            parts.append(message.data)
        return b"".join(parts)

    def _permutation(self, bit_holder: int, key_holder: int) -> bytes:
        context = self._source.context(bit_holder, key_holder)
        return hashlib.sha256(b"pivot block products" + context).digest()[:BLOCK_BYTES]
