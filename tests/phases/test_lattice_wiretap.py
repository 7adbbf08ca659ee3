"""Attacks on what the ring-LWE statistics send. Each finds nothing, and is shown to find a planted leak.

The listener is given the best case: it knows every share and every owner's bins, and lacks only s, U and the noise.
"""

from itertools import combinations

import numpy as np
import pytest

from pivot_actors.crypto.lattice import ring_lwe
from pivot_actors.crypto.lattice.residues import Modulus
from pivot_actors.crypto.lattice.ring_lwe import DEGREE
from pivot_actors.phases.label_broadcast.lattice import EncryptedShares
from pivot_actors.phases.local_stats.lattice import CandidateDigests
from tests.support.lattice import owners, public_matrix_rows, secure_sums

ROWS, BITS = DEGREE, 20
SCALE_BITS = ring_lwe.scale_bits(ROWS, 2)
MODULUS = Modulus(BITS + SCALE_BITS)
VECTORS = np.random.default_rng(0).integers(0, 1 << BITS, (2, ROWS), np.uint64)


class Listener:
    """Party 0's samples as party 1 receives them, less all that is not secret: U A + E, and A s + e."""

    @classmethod
    async def of_a_run(cls, monkeypatch):
        heard, held, seed, expand = [], owners((1, 1), ROWS), invertible_seed(), ring_lwe._public_limb
        monkeypatch.setattr(ring_lwe, "_public_limb", lambda _, block, limb: expand(seed, block, limb))
        await secure_sums(held, [(VECTORS, BITS)] * 2, lambda to, _, __, message, ___: to and heard.append(message))
        listener = cls()
        listener.seed = seed
        (wire,) = (each.digests for each in heard if isinstance(each, CandidateDigests))
        bare = ring_lwe.bare_digest(seed, MODULUS, held[0].ranges(), 0)[0]
        listener.digests = decoded(wire, *bare.shape) - bare
        wires = [each.samples for each in heard if isinstance(each, EncryptedShares)]
        listener.broadcasts = np.concatenate([decoded(wire, len(VECTORS), DEGREE + ROWS) for wire in wires])
        listener.broadcasts[:, DEGREE:] -= np.tile(VECTORS, (2, 1)) << SCALE_BITS
        return listener

    def audit(self):
        for name, samples in (("digest", self.digests), ("broadcast", self.broadcasts)):
            assert not any(is_small(sample) for sample in samples), f"a {name} is bare"
            for first, second in combinations(samples, 2):
                assert not is_small(first - second), f"a {name} reuses its secret"
        # Without noise a sample is a linear code of its secret. Modulo 2 that is easy to decode, and to see that the
        # secret is small: a third of its coefficients are even, where a random one has half.
        row, next_row = public_matrix_rows(self.seed, MODULUS.bits, [0, DEGREE]) % 2
        for sample in self.digests:
            assert not 0.6 < share_of_odd(sample, row) < 0.73, "a digest has no noise"
        column = np.roll(next_row[::-1], 1)
        for sample in self.broadcasts:
            assert not 0.6 < share_of_odd(sample[DEGREE:], column) < 0.73, "a broadcast has no noise"


def decoded(wire, *shape):
    total = MODULUS.zeros(*shape)
    MODULUS.add_encoded(total, wire)
    return total[0]


def is_small(values):
    return bool(((values + 64) % (1 << MODULUS.bits) < 128).all())


def share_of_odd(sample, element):
    """Of the coefficients of sample / element, in Z_2[X]/(X^N + 1). The element has an odd number of ones."""

    def times(first, second):
        return np.rint(np.fft.irfft(np.fft.rfft(first) * np.fft.rfft(second))) % 2

    # Such an element to the power N is 1, so its inverse is the product of its powers 1, 2, 4 ... N / 2.
    quotient, power = (sample % 2).astype(float), element.astype(float)
    assert power.sum() % 2
    for _ in range(DEGREE.bit_length() - 1):
        quotient, power = times(quotient, power), times(power, power)
    return quotient.mean()


def invertible_seed():
    """A seed whose first two elements can be divided by modulo 2, as one in four is."""
    seeds = (bytes([number]) for number in range(256))
    return next(each for each in seeds if (public_matrix_rows(each, 1, [0, DEGREE]).sum(1) % 2).all())


async def test_the_attacks_find_nothing(monkeypatch):
    listener = await Listener.of_a_run(monkeypatch)
    listener.audit()
    for samples in (listener.digests, listener.broadcasts):
        ones = [(samples >> bit & 1).mean() for bit in range(MODULUS.bits)]
        assert np.abs(np.array(ones) - 0.5).max() < 3.5 / samples.size**0.5


def same_for_all(draw):
    return lambda count: np.repeat(draw(1), count, axis=0)


def same_each_time(draw):
    first = draw(len(VECTORS))
    return lambda count: first.copy() if count == len(VECTORS) else draw(count)


def zeros(draw):
    return lambda *shape: draw(*shape) * 0


def only_if(condition, plant):
    def planted(draw):
        wrong = plant(draw)
        return lambda *shape: (wrong if condition(shape) else draw)(*shape)

    return planted


# A broadcast here has 2 secrets and draws its noise a vector at a time. A digest has 7 blinds and draws it at once.
@pytest.mark.parametrize(
    ("source", "plant", "complaint"),
    [
        ("small", only_if(lambda shape: shape == (2,), same_for_all), "a broadcast reuses its secret"),
        ("small", same_each_time, "a broadcast reuses its secret"),
        ("small", only_if(lambda shape: shape == (7,), same_for_all), "a digest reuses its secret"),
        ("small", only_if(lambda shape: shape == (7,), zeros), "a digest is bare"),
        ("noise", only_if(lambda shape: len(shape) == 2, zeros), "a digest has no noise"),
        ("noise", only_if(lambda shape: len(shape) == 1, zeros), "a broadcast has no noise"),
    ],
)
async def test_a_planted_leak_is_caught(monkeypatch, source, plant, complaint):
    monkeypatch.setattr(ring_lwe, source, plant(getattr(ring_lwe, source)))
    listener = await Listener.of_a_run(monkeypatch)
    with pytest.raises(AssertionError, match=complaint):
        listener.audit()
