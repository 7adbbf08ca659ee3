import random

import numpy as np
import pytest

from pivot_actors.mpc.products.gilboa import HIDING_BITS, multiply_integers, multiply_residues
from tests.support.mpc import run_program


@pytest.mark.parametrize("parties", [2, 4])
async def test_residues_multiply_for_every_width_and_at_the_edges(parties):
    moduli = np.repeat([2, 3, 4, 5, 255, 256, 257, 751, 65521, 65536], 30)
    a, b = np.random.default_rng(0).integers(0, moduli, (2, parties, len(moduli)))
    a[:, ::30] = b[:, ::30] = b[:, 1::30] = moduli[::30] - 1
    a[:, 1::30] = 0
    shares = await run_program(parties, multiply_residues, list(a), list(b), moduli)
    assert np.array_equal(sum(shares) % moduli, a.sum(0) * b.sum(0) % moduli)
    assert all(((share >= 0) & (share < moduli)).all() for share in shares)


async def test_messages_and_shares_are_uniform_even_for_zeros():
    moduli, zeros, seen = np.full(7000, 7), np.zeros(7000, np.int64), []

    def tap(receiver, sender, scope, message, size):
        if type(message).__name__ == "GilboaCorrections":
            seen.append(message)

    shares = await run_program(2, multiply_residues, zeros, zeros, moduli, tap=tap)
    assert len(seen) == 2
    for values in [shares[0], *(np.frombuffer(message.offsets, "<u2") for message in seen)]:
        assert np.abs(np.bincount(values, minlength=7) / len(values) - 1 / 7).max() < 0.03
    for message in seen:
        assert abs(np.unpackbits(np.frombuffer(message.flips, np.uint8)).mean() - 0.5) < 0.03


@pytest.mark.parametrize("fill", ["zero", "full", "random"])
async def test_integers_multiply_exactly_behind_wide_masks(fill):
    rng = random.Random(0)
    draw = {"zero": lambda bits: 0, "full": lambda bits: 2**bits - 1, "random": rng.getrandbits}[fill]
    a, b = [draw(300) for _ in range(3)], [draw(77) for _ in range(3)]
    shares = await run_program(3, multiply_integers, a, 300, b, 77)
    assert sum(shares) == sum(a) * sum(b)
    assert min(abs(share).bit_length() for share in shares) > 300 + 77 + HIDING_BITS - 40


async def test_an_oversized_share_is_refused():
    with pytest.raises(ValueError, match="does not fit"):
        await multiply_integers(None, 256, 8, 1, 8)
