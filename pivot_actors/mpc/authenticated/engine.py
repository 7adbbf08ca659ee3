"""Inputs, ANDs and outputs on authenticated bits. Every party makes the same calls in the same order."""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from pivot_actors.crypto.ot import blocks
from pivot_actors.crypto.ot.blocks import BLOCK, BLOCK_BYTES, GROUPS, Blocks, Flags
from pivot_actors.crypto.random import random_bytes
from pivot_actors.mpc.authenticated.checked_channel import CheckedChannel, Statement
from pivot_actors.mpc.authenticated.openings import Opener
from pivot_actors.mpc.authenticated.products import BlockProducts
from pivot_actors.mpc.authenticated.random_bits import BitSource
from pivot_actors.mpc.authenticated.triples import FULL_BATCH, TripleStream, bucket_size
from pivot_actors.mpc.authenticated.wires import Wires
from pivot_actors.runtime import Purpose

_INPUTS_AT_ONCE = 1 << 20


class PaddedInputs(Statement):
    """The sender's input bits, each padded by an authenticated random bit that only it knows."""


def bytes_to_send(parties: int, ands: int, inputs: int) -> int:
    """About what one party sends for a circuit with this many ANDs, and this many input bits of its own."""
    a_bit = GROUPS * BLOCK_BYTES // blocks.BLOCK_BITS
    an_and = bucket_size(FULL_BATCH) * (3 * a_bit + BLOCK_BYTES) + 1
    return (parties - 1) * (ands * an_and + inputs * a_bit)


def _coins(count: int) -> Flags:
    return random_bytes(count) & np.uint8(1)


class CheckedEngine:
    def __init__(self, channel: CheckedChannel, source: BitSource) -> None:
        self.channel, self.me, self.size = channel, channel.session.me, channel.session.size
        self._source = source
        products = BlockProducts(channel, source)
        self._opener = Opener(channel, products, source.delta)
        self._triples = TripleStream(channel, source, products, self._opener)

    @classmethod
    async def start(cls, channel: CheckedChannel) -> Self:
        return cls(channel, await BitSource.start(channel))

    @property
    def ands(self) -> int:
        """How many have been computed."""
        return self._triples.taken

    def constant(self, bits: ArrayLike) -> Wires:
        return self._wires(self._source.delta).constant(bits)

    async def inputs(self, mine: Flags, counts: Sequence[int]) -> list[Wires]:
        """Each party's flat bits, of which it gives its count. From here on it cannot change them."""
        assert mine.shape == (counts[self.me],)
        shares = [np.empty(count, BLOCK) for count in counts]
        for start in range(0, max(counts), _INPUTS_AT_ONCE):
            run = slice(start, start + _INPUTS_AT_ONCE)
            lengths = [len(each[run]) for each in shares]
            pads = await self._source.draw(lengths)
            padded = await self.channel.open_padded(
                PaddedInputs, blocks.pack_flags(mine[run] ^ pads.bits), sum(lengths), [-(-n // 8) for n in lengths]
            )
            for party, length in enumerate(lengths):
                if party == self.me:
                    own = self._source.shares(pads.bits, list(pads.macs.values()))
                else:
                    own = self._source.shares(np.zeros(length, np.uint8), [pads.keys[party]])
                blocks.add_where(own, self._source.delta, blocks.unpack_flags(padded[party], length))
                shares[party][run] = own
        await self.channel.agree()
        return [self._wires(each) for each in shares]

    async def input_of(self, owner: int, bits: Flags) -> Wires:
        """One party's bits. Of what the others pass, only the shape counts."""
        counts = [bits.size * (party == owner) for party in range(self.size)]
        return (await self.inputs(bits.reshape(-1)[: counts[self.me]], counts))[owner].reshape(*bits.shape)

    async def joined(self, share: Flags) -> Wires:
        """The XOR of what the parties give."""
        return (
            Wires.stack(await self.inputs(share.reshape(-1), [share.size] * self.size)).parity().reshape(*share.shape)
        )

    async def random(self, *shape: int) -> Wires:
        """Bits that nobody knows or can steer."""
        return await self.joined(_coins(math.prod(shape)).reshape(shape))

    async def and_(self, left: Wires, right: Wires) -> Wires:
        """Beaver's product: open d = left + x and e = right + y, and take z + d y + e x + d e."""
        shape = np.broadcast_shapes(left.shape, right.shape)
        first, second = (np.ascontiguousarray(side.broadcast_to(*shape).shares).reshape(-1) for side in (left, right))
        products, done = np.empty(len(first), BLOCK), 0
        while done < len(products):
            triples = await self._triples.take(len(products) - done)
            run = slice(done, done + len(triples))
            padded = np.concatenate([first[run], second[run]])
            blocks.xor_into(padded[: len(triples)], triples.x)
            blocks.xor_into(padded[len(triples) :], triples.y)
            d, e = (await self._opener.open_padded(padded)).reshape(2, -1)
            products[run] = triples.z
            for terms, bits in ((triples.y, d), (triples.x, e), (self._source.delta, d & e)):
                blocks.add_where(products[run], terms, bits)
            done = run.stop
        return self._wires(products.reshape(shape))

    async def check(self) -> None:
        """Returns only if everything so far was computed as the circuit says."""
        await self._opener.check()

    async def open(self, wires: Wires, purpose: Purpose, count: int = 1) -> Flags:
        """To all. The ledger lists `count` values."""
        return (await self._opener.open(wires.shares.flatten(), purpose, count)).reshape(wires.shape)

    async def open_to(self, recipient: int, wires: Wires, purpose: Purpose, count: int) -> Flags | None:
        """All see the bits under a pad that the recipient has given as an input."""
        pad = _coins(wires.size).reshape(wires.shape)
        padded = wires ^ await self.input_of(recipient, pad)
        self.channel.session.ledger.record(purpose, [recipient], count)
        opened = await self._opener.open(padded.shares.flatten(), None, count)
        return opened.reshape(wires.shape) ^ pad if self.me == recipient else None

    def _wires(self, shares: Blocks) -> Wires:
        return Wires(shares, self._source.delta)
