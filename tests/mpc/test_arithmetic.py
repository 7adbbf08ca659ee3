import random

import numpy as np
import pytest

from pivot_actors.mpc.arithmetic.adder import is_negative, resize, to_bits, truncate
from pivot_actors.mpc.arithmetic.division import divide
from pivot_actors.mpc.arithmetic.equality import all_equal
from pivot_actors.mpc.arithmetic.selection import argmax, maximum, place_of
from pivot_actors.mpc.products import cross_terms
from pivot_actors.mpc.products.by_bit import both, select, to_ring
from pivot_actors.mpc.products.multiply import multiply, square
from pivot_actors.runtime import Purpose
from tests.support.mpc import combine, deal, deal_bits, evaluate, run_program

pytestmark = pytest.mark.usefixtures("toy_group")

RINGS = [(2, 6), (3, 18), (3, 32), (2, 33), (3, 64), (3, 65), (5, 77), (2, 128), (3, 150)]
TEST = Purpose("test", "a test value")


def spread(bits, count=40, seed=0):
    """Signed values of `bits` bits: both ends, the neighbours of zero, and random ones."""
    half, generator = 1 << (bits - 1), random.Random(seed)
    edges = [-half, -half + 1, -1, 0, 1, half - 2, half - 1]
    return np.array(edges + [generator.randrange(-half, half) for _ in range(count)], dtype=object)


def wrapped(values, bits):
    half = 1 << (bits - 1)
    return ((values + half) % (2 * half) - half).tolist()


@pytest.mark.parametrize(("parties", "bits"), RINGS)
async def test_products_are_exact_in_the_ring(parties, bits):
    left = spread(bits)
    right = np.stack([spread(bits, seed=1), spread(bits, seed=2)[::-1], left], axis=1)
    product = await evaluate(parties, multiply, deal(left, bits, parties), deal(right, bits, parties, 1))
    assert product.tolist() == wrapped(left[:, None] * right, bits)
    assert (await evaluate(parties, square, deal(left, bits, parties))).tolist() == wrapped(left * left, bits)


@pytest.mark.parametrize(("parties", "bits"), RINGS)
async def test_sign_bits_and_truncation_over_the_whole_ring(parties, bits):
    values = spread(bits)
    shares = deal(values, bits, parties)
    assert (await evaluate(parties, is_negative, shares)).tolist() == (values < 0).tolist()
    planes = await evaluate(parties, to_bits, shares)
    assert planes.tolist() == [((values >> place) & 1).tolist() for place in range(bits)]
    for places in (1, bits // 2, bits - 1):
        assert (await evaluate(parties, truncate, shares, places)).tolist() == (values >> places).tolist()


@pytest.mark.parametrize(("parties", "bits"), [*RINGS, (4, 6)])
async def test_widening_keeps_every_value_that_fits(parties, bits):
    values = np.tile(spread(bits - 1), 20)
    assert (await evaluate(parties, resize, deal(values, bits, parties), bits + 41)).tolist() == values.tolist()


@pytest.mark.parametrize(("parties", "bits"), RINGS)
async def test_selection_by_a_shared_bit(parties, bits):
    values = np.stack([spread(bits), spread(bits, seed=1)], axis=1)
    chosen = np.arange(len(values)) % 2
    kept = await evaluate(parties, select, deal_bits(chosen, parties), deal(values, bits, parties))
    assert kept.tolist() == (values * chosen[:, None]).tolist()
    assert (await evaluate(parties, to_ring, deal_bits(chosen, parties), bits)).tolist() == chosen.tolist()


async def test_work_in_pieces_gives_the_same_bits(monkeypatch):
    monkeypatch.setattr(cross_terms, "STEP_BYTES", 300)
    first, second = np.random.default_rng(0).integers(0, 2, (2, 100))
    assert (await evaluate(3, both, deal_bits(first, 3), deal_bits(second, 3, 1))).tolist() == (first & second).tolist()


@pytest.mark.parametrize("entries", [1, 2, 5, 11])
async def test_argmax_takes_the_first_of_equals(entries):
    values = np.random.default_rng(entries).choice([-(2**10), -1, 0, 2**10 - 1], (50, entries))

    async def place(engine, shared):
        return await place_of(engine, await argmax(engine, shared), 8)

    assert (await evaluate(3, place, deal(values, 12, 3))).tolist() == values.argmax(1).tolist()
    assert (await evaluate(3, maximum, deal(values, 12, 3))).tolist() == values.max(1).tolist()


@pytest.mark.parametrize(("parties", "quotient_bits"), [(2, 3), (3, 10), (3, 45)])
async def test_division_floors_and_clips(parties, quotient_bits):
    bits = quotient_bits + 23
    numerators = np.concatenate([spread(bits - 1), spread(quotient_bits + 8), spread(quotient_bits + 2)])
    denominators = np.resize(np.array([1, 2, 3, 77, 2**20 - 1], dtype=object), len(numerators))
    shares = deal(numerators, bits, parties), deal(denominators, bits, parties, 1)
    expected = np.clip(numerators // denominators, -(2**quotient_bits), 2**quotient_bits - 1)
    assert (await evaluate(parties, divide, *shares, quotient_bits)).tolist() == expected.tolist()


@pytest.mark.parametrize("odd_one", [None, 0, 1, 2])
async def test_digests_are_equal_only_if_all_are(odd_one):
    digests = [bytes(31) + bytes([party == odd_one]) for party in range(3)]
    assert await run_program(3, all_equal, digests, TEST) == [odd_one is None] * 3


async def test_an_opening_reaches_its_recipient_only_and_hides_each_input():
    received = []

    async def open_sum(engine):
        return await engine.open_to(engine.shared(np.full(8, engine.me - 5), 64), TEST, [1])

    opened = await run_program(
        3, open_sum, tap=lambda receiver, _, __, message, ___: received.append((receiver, message))
    )
    assert opened[0] is None and opened[2] is None and opened[1].tolist() == [-12] * 8
    shares = [(receiver, message.share) for receiver, message in received if hasattr(message, "share")]
    assert [receiver for receiver, _ in shares] == [1, 1]
    assert all(len(set(np.frombuffer(share, np.uint64))) == 8 for _, share in shares)


def test_shares_stay_out_of_a_repr():
    shares = deal([123456789], 64, 2)
    assert combine(shares).tolist() == [123456789]
    assert str(shares[0].share[0]) not in repr(shares[0])
