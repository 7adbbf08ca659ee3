"""Products of additively shared numbers outside the power-of-two rings, from random OTs (Gilboa, CRYPTO 1999).

For each ordered pair of parties and each bit of the chooser's factor, one random OT with choice c gives shares of
c * a, where a is the sender's factor. The chooser announces flip = bit ^ c, and both ends turn that into shares of
bit * a = flip * a + (1 - 2 * flip) * c * a. Neither message depends on the other, so they cross in one round.
"""

import asyncio

import numpy as np
from numpy.typing import NDArray

from pivot_actors.crypto.bitstream import Bytes, from_flags, read, to_flags
from pivot_actors.mpc.engine import Engine
from pivot_actors.runtime import Message

HIDING_BITS = 128
_RESIDUE_PAD_BITS = 128


class GilboaCorrections(Message):
    """Both messages of a batch of products: the sender's padded factors and the chooser's padded bits."""

    offsets: bytes
    flips: bytes


async def multiply_residues(
    engine: Engine, a: NDArray[np.int64], b: NDArray[np.int64], moduli: NDArray[np.int64]
) -> NDArray[np.int64]:
    """Shares of a * b, lane by lane, from reduced shares of a and b. Each lane has its own modulus, 2 to 2**16."""
    lanes = await asyncio.to_thread(_BitLanes, a, b, moduli)
    counts = dict.fromkeys(engine.peers, len(lanes.bits))
    sent, received = await engine.ots.take(send=counts, receive=counts)
    pads: dict[int, NDArray[np.int32]] = {}
    picked: dict[int, tuple[Bytes, NDArray[np.int32]]] = {}

    def offer(peer: int) -> GilboaCorrections:
        pads[peer], others = map(lanes.reduce, sent[peer].pads(_RESIDUE_PAD_BITS))
        offsets = (pads[peer] + lanes.a + lanes.moduli - others) % lanes.moduli
        choices, keys = received[peer].pads(_RESIDUE_PAD_BITS)
        picked[peer] = to_flags(choices, len(lanes.bits)), lanes.reduce(keys)
        flips = from_flags(lanes.bits) ^ choices
        return GilboaCorrections(offsets=offsets.astype("<u2").tobytes(), flips=flips.tobytes())

    def finish(answers: dict[int, GilboaCorrections]) -> NDArray[np.int64]:
        terms = np.zeros(len(lanes.bits), np.int32)
        for peer, answer in answers.items():
            choices, keys = picked[peer]
            chosen = keys + choices * np.frombuffer(answer.offsets, "<u2")
            their_flips = _unpack(answer.flips, len(terms))
            terms += _signs(lanes.bits ^ choices) * chosen + their_flips * lanes.a - _signs(their_flips) * pads[peer]
        shares: NDArray[np.int64] = (a * b + lanes.weighted_sums(terms)) % moduli
        return shares

    offers = await asyncio.to_thread(lambda: {peer: offer(peer) for peer in engine.peers})
    return await asyncio.to_thread(finish, await engine.session.exchange(offers, GilboaCorrections))


async def multiply_integers(engine: Engine, a: int, a_bits: int, b: int, b_bits: int) -> int:
    """A share, of either sign, of a * b over the integers. Each party's shares are non-negative and of the given bits.

    Pads are HIDING_BITS wider than a share of a, so they hide it statistically and all but never wrap.
    """
    if not (0 <= a < 1 << a_bits and 0 <= b < 1 << b_bits):
        raise ValueError("a share does not fit its stated width")
    width = (a_bits + HIDING_BITS + 7) // 8
    wrap = 1 << 8 * width
    bits = np.array([b >> position & 1 for position in range(b_bits)], np.uint8)
    counts = dict.fromkeys(engine.peers, b_bits)
    sent, received = await engine.ots.take(send=counts, receive=counts)

    zeros: dict[int, list[int]] = {}
    picked: dict[int, tuple[Bytes, list[int]]] = {}

    def offer(peer: int) -> GilboaCorrections:
        zeros[peer], ones = (split_numbers(pads.tobytes(), width) for pads in sent[peer].pads(8 * width))
        choices, keys = received[peer].pads(8 * width)
        picked[peer] = to_flags(choices, b_bits), split_numbers(keys.tobytes(), width)
        offsets = [(zero + a - one) % wrap for zero, one in zip(zeros[peer], ones, strict=True)]
        return GilboaCorrections(offsets=join_numbers(offsets, width), flips=(from_flags(bits) ^ choices).tobytes())

    def cross_terms(peer: int, answer: GilboaCorrections) -> int:
        (choices, keys), their_flips = picked[peer], _unpack(answer.flips, b_bits)
        as_chooser = zip(keys, split_numbers(answer.offsets, width), strict=True)
        total = 0
        for position, ((key, offset), zero) in enumerate(zip(as_chooser, zeros[peer], strict=True)):
            choice, their_flip = int(choices[position]), int(their_flips[position])
            chosen = (1 - 2 * (int(bits[position]) ^ choice)) * ((key + choice * offset) % wrap)
            total += (chosen + their_flip * a - (1 - 2 * their_flip) * zero) << position
        return total

    offers = await asyncio.to_thread(lambda: {peer: offer(peer) for peer in engine.peers})
    answers = await engine.session.exchange(offers, GilboaCorrections)
    return a * b + await asyncio.to_thread(lambda: sum(cross_terms(peer, answers[peer]) for peer in engine.peers))


def join_numbers(numbers: list[int], width: int) -> bytes:
    """Each number as `width` little-endian bytes."""
    return b"".join(number.to_bytes(width, "little") for number in numbers)


def split_numbers(data: bytes, width: int) -> list[int]:
    return [int.from_bytes(data[start : start + width], "little") for start in range(0, len(data), width)]


class _BitLanes:
    """Lanes of residues, spread out to one entry for each bit of b."""

    def __init__(self, a: NDArray[np.int64], b: NDArray[np.int64], moduli: NDArray[np.int64]) -> None:
        widths = np.frexp(moduli - 1)[1]
        self._starts = np.cumsum(widths) - widths
        self._positions = (np.arange(widths.sum()) - np.repeat(self._starts, widths)).astype(np.uint8)
        self.bits = (np.repeat(b.astype(np.uint16), widths) >> self._positions & 1).astype(np.uint8)
        self.a = np.repeat(a.astype(np.int32), widths)
        self.moduli = np.repeat(moduli.astype(np.int32), widths)
        self._wide_moduli = self.moduli.astype(np.uint64)
        self._carry = np.repeat(np.uint64(1 << 63) % moduli.astype(np.uint64), widths)

    def reduce(self, keys: NDArray[np.uint8]) -> NDArray[np.int32]:
        """A residue from 95 bits of each key. With 64, the bias would add up over a modulus's many transfers."""
        words = keys.view("<u8").reshape(-1, 2)
        wide: NDArray[np.uint64] = words[:, 0] >> np.uint64(32)
        wide *= self._carry
        wide += words[:, 1] >> np.uint64(1)
        wide %= self._wide_moduli
        return wide.astype(np.int32)

    def weighted_sums(self, terms: NDArray[np.int32]) -> NDArray[np.int64]:
        return np.add.reduceat(terms.astype(np.int64) << self._positions, self._starts)


def _unpack(packed: bytes, count: int) -> NDArray[np.uint8]:
    return to_flags(read(packed, count), count)


def _signs(flips: NDArray[np.uint8]) -> NDArray[np.int8]:
    return 1 - 2 * flips.astype(np.int8)
