"""A failed test for zero shows nothing of the sum that failed, even to a party that blinds it dishonestly."""

from functools import reduce

import numpy as np
import pytest

from pivot_actors.crypto.ot import blocks
from pivot_actors.mpc.authenticated import CheckedChannel
from pivot_actors.mpc.authenticated.openings import MacSum
from pivot_actors.mpc.authenticated.products import BLINDING_BITS, BlindingHalves, BlockProducts
from pivot_actors.mpc.authenticated.random_bits import BitSource
from pivot_actors.runtime import run_together

TRIALS = 30


def times(a, b):
    product = 0
    while b:
        product ^= a * (b & 1)
        a, b = a << 1 ^ (a >> 127) * (1 << 128 | 0x87), b >> 1
    return product


def number(block):
    return int.from_bytes(block.tobytes(), "little")


def is_a_square_plus_a_multiple(value, factor):
    """Whether value = R * R + R * factor for some R. Half of all values are, and which half depends on `factor`."""

    def reduced(vector):
        return reduce(lambda rest, row: min(rest, rest ^ row), basis, vector)

    basis = []
    for place in range(128):
        basis.append(reduced(times(1 << place ^ factor, 1 << place)))
    return not reduced(value)


class Recording(CheckedChannel):
    async def at_once(self, kind, value):
        self.opened = await super().at_once(kind, value)
        return self.opened


class Cheating(Recording):
    """Adds to each blinding message the weight that the last toss would give it."""

    async def toss(self):
        self.seed = await super().toss()
        return self.seed

    async def whisper(self, kind, data, sizes=None):
        if kind is BlindingHalves:
            errors = blocks.expanded(self.seed, BLINDING_BITS)
            data = {peer: blocks.xor(blocks.blocks_of(halves), errors).tobytes() for peer, halves in data.items()}
        return await super().whisper(kind, data, sizes)


class Watched(BlockProducts):
    async def multiply(self, factors, shares, kind):
        self.own_bits, self.own_sum = factors.bits, number(shares[:1])
        return await super().multiply(factors, shares, kind)


async def failed_tests(session):
    """For each: this party's share of the sum, and at the cheater what was opened and its own part of R."""
    channel = (Cheating if session.me else Recording)(session)
    products, seen = Watched(channel, await BitSource.start(channel)), []
    for trial in range(TRIALS):
        assert not await products.are_zero(blocks.expanded(bytes([trial, session.me]) * 8, 3), MacSum)
        weights = blocks.expanded(channel.seed, BLINDING_BITS) if session.me else np.zeros(BLINDING_BITS, blocks.BLOCK)
        own_part = number(blocks.xor_along(weights[products.own_bits == 1], 0))
        seen.append((products.own_sum, number(blocks.sum_of(channel.opened)), own_part))
    return seen


@pytest.mark.usefixtures("toy_group")
@pytest.mark.parametrize("foreseen", [False, True])
async def test_dishonest_blinding_shows_a_bit_of_the_sum_only_if_the_weights_are_foreseen(monkeypatch, foreseen):
    async def always_the_same(channel):
        return bytes(32)

    if foreseen:
        monkeypatch.setattr(CheckedChannel, "toss", always_the_same)
    shown = 0
    for (honest_sum, _, _), (own_sum, opened, own_part) in zip(*await run_together(2, failed_tests), strict=True):
        total = honest_sum ^ own_sum
        shown += is_a_square_plus_a_multiple(opened ^ times(own_part, total), total)
    assert (shown == TRIALS) == foreseen
