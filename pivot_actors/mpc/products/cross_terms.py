"""One round of cross terms: for each of some pairs, shares of a chooser's factors times a sender's operands.

Each bit of a factor spends one random OT, which serves as a two-party triple. The chooser sends the bit XOR its random
choice, and the sender its operand under both pads. Neither message depends on the other, so they cross.
"""

from collections.abc import Callable, Mapping, Sequence, Set
from functools import partial
from typing import NamedTuple

import numpy as np

from pivot_actors.crypto import bitstream
from pivot_actors.crypto.bitstream import Bytes
from pivot_actors.crypto.ot.ot_products import Limbs, OtProducts
from pivot_actors.mpc import ring
from pivot_actors.mpc.blame import blame
from pivot_actors.mpc.engine import Engine
from pivot_actors.mpc.ring import Array
from pivot_actors.mpc.work import OT_WORK, compute, pieces
from pivot_actors.runtime import Message

# The memory of one round, over all peers. Larger work takes several.
STEP_BYTES = 1 << 27
# What an OT holds beside its pads: its part of a silent batch, and of the batches made ahead.
_OT_BYTES = 4
# Two pads as sender and one as chooser, and both corrections, each of which the transport copies.
_PAD_COPIES = 8

Pairs = Set[tuple[int, int]]


class CrossTerms(Message):
    """`offsets`: the sender's factors, padded by its OT choices. `corrections`: its operands, padded by OT keys."""

    offsets: bytes
    corrections: bytes


class CrossSum(NamedTuple):
    """This party's (count, length) `operands`, and the (chooser, sender) pairs whose terms are wanted."""

    operands: Array
    pairs: Pairs

    def __repr__(self) -> str:
        return f"CrossSum(pairs={sorted(self.pairs)})"


def most_ots(peers: int, pad_bits: int) -> int:
    """How many OTs with each peer fit the memory of one round."""
    return STEP_BYTES // (peers * (_OT_BYTES + _PAD_COPIES * pad_bits // 8))


async def _round(
    engine: Engine,
    pairs: Pairs,
    factors: Bytes,
    count: int,
    pad_bits: int,
    correct: Callable[[int, Bytes, Bytes], bytes],
    as_sender: Callable[[int, Bytes, Bytes], None],
    as_chooser: Callable[[int, Bytes, bytes, Bytes], None],
) -> None:
    """Spend `count` OTs a pair on the stream `factors`.

    Calls `correct(peer, zero, one)`, and after the exchange `as_sender(peer, zero, flips)` and
    `as_chooser(peer, pads, corrections, choices)`.
    """
    sent, received = await engine.ots.take(
        send={peer: count for peer in engine.peers if (peer, engine.me) in pairs},
        receive={peer: count for peer in engine.peers if (engine.me, peer) in pairs},
    )
    zeros: dict[int, Bytes] = {}
    picked: dict[int, tuple[Bytes, Bytes]] = {}

    def compose(peer: int) -> CrossTerms:
        offsets = corrections = b""
        if peer in sent:
            zeros[peer], one = sent[peer].pads(pad_bits)
            corrections = correct(peer, zeros[peer], one)
        if peer in received:
            picked[peer] = received[peer].pads(pad_bits)
            offsets = (factors ^ picked[peer][0]).tobytes()
        return CrossTerms(offsets=offsets, corrections=corrections)

    def absorb(messages: Mapping[int, CrossTerms]) -> None:
        for peer, message in messages.items():
            with blame(engine.session, peer):
                if peer in sent:
                    as_sender(peer, zeros.pop(peer), bitstream.read(message.offsets, count))
                if peer in received:
                    choices, pads = picked.pop(peer)
                    as_chooser(peer, pads, message.corrections, choices)

    peers = sorted({*sent, *received})
    size = len(peers) * count * pad_bits // 4
    outgoing = await compute(size + len(peers) * count * OT_WORK, lambda: {peer: compose(peer) for peer in peers})
    await compute(size, partial(absorb, await engine.session.exchange(outgoing, CrossTerms, peers)))
    engine.session.ledger.count_padded(count * len(pairs))


async def xor_products(engine: Engine, bits: Array, words: Array, width: int, pairs: Pairs, holds: bool) -> Array:
    """XOR shares of (count,) `bits` AND the low `width` bits of (count, length) `words`, own term included.

    Unless this party `holds` words, they only give the shape.
    """
    pad_bits = words.shape[1] * width

    async def step(piece: slice) -> Array:
        count = piece.stop - piece.start
        factors = bitstream.from_flags(bits[piece])
        operands = bitstream.pack(words[piece].reshape(-1, 1), width) if holds else bitstream.empty(0)
        total, all_flips = np.zeros(-(-count * pad_bits // 8), np.uint8), factors.copy()

        def add_where(stream: Bytes, flags: Bytes) -> None:
            mask = bitstream.spread(flags, count, pad_bits)
            np.bitwise_xor(total, np.bitwise_and(mask, stream, out=None if mask is flags else mask), out=total)

        def as_sender(_: int, zero: Bytes, flips: Bytes) -> None:
            np.bitwise_xor(total, zero, out=total)
            np.bitwise_xor(all_flips, flips, out=all_flips)

        def as_chooser(_: int, pads: Bytes, corrections: bytes, choices: Bytes) -> None:
            np.bitwise_xor(total, pads, out=total)
            add_where(bitstream.read(corrections, count * pad_bits), choices)

        def correct(_: int, zero: Bytes, one: Bytes) -> bytes:
            one ^= zero
            one ^= operands
            return one.tobytes()

        await _round(engine, pairs, factors, count, pad_bits, correct, as_sender, as_chooser)
        if holds:
            add_where(operands, all_flips)
        return bitstream.unpack(total, count * words.shape[1], width, words.dtype).reshape(count, -1)

    parts = [await step(piece) for piece in pieces(len(bits), most_ots(len(engine.peers), pad_bits))]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


async def ring_products(
    engine: Engine, factors: Array, planes: int, sums: Sequence[CrossSum], bits: int
) -> list[Array]:
    """For each sum, a share in the ring of `bits` of its cross terms with (count,) unsigned `factors` of `planes` bits.

    All sums have one shape, and no pair is in two of them.
    """
    length = sums[0].operands.shape[1]
    sum_of = {pair: number for number, each in enumerate(sums) for pair in each.pairs}

    async def step(piece: slice) -> list[Limbs]:
        count, me = piece.stop - piece.start, engine.me
        products = OtProducts(count, planes, length, bits, length * bits)
        stream = bitstream.pack(ring.to_words(factors[piece], planes), planes)
        operands = [ring.to_limbs(each.operands[piece], bits) for each in sums]
        totals = [np.zeros(limbs.shape, np.uint64) for limbs in operands]

        def correct(peer: int, zero: Bytes, one: Bytes) -> bytes:
            return products.corrections(zero, one, operands[sum_of[peer, me]])

        def as_sender(peer: int, zero: Bytes, flips: Bytes) -> None:
            products.add_as_sender(totals[sum_of[peer, me]], zero, operands[sum_of[peer, me]], flips)

        def as_chooser(peer: int, pads: Bytes, corrections: bytes, choices: Bytes) -> None:
            products.add_as_chooser(totals[sum_of[me, peer]], pads, corrections, choices, stream ^ choices)

        await _round(engine, sum_of.keys(), stream, count * planes, products.stride, correct, as_sender, as_chooser)
        return totals

    results = [np.zeros(each.operands.shape, ring.dtype_for(bits)) for each in sums]
    if sum_of and length:
        for piece in pieces(len(factors), most_ots(len(engine.peers), length * bits) // planes):
            for result, total in zip(results, await step(piece), strict=True):
                result[piece] = ring.from_limbs(total, bits)
    return results
