"""Circuits on authenticated bits against Python's integers, and the engine under them."""

import math
from fractions import Fraction

import numpy as np
import pytest

from pivot_actors.crypto.ot import blocks
from pivot_actors.mpc.authenticated import CheckedChannel, CheckedEngine, integers, logic, tags, triples
from pivot_actors.mpc.authenticated.engine import bytes_to_send
from pivot_actors.mpc.authenticated.integers import bits_of, number_of
from pivot_actors.runtime import Purpose, run_together
from tests.support.cheating import ClearEngine

RESULT = Purpose("test.result", "what the test computed")
CLEAR = ClearEngine()


def drawn(width, *shape, seed=0):
    """Numbers with both ends of their range among them, and their wires."""
    numbers = np.random.default_rng([seed, width]).integers(0, 1 << width, shape)
    numbers.reshape(-1)[:2] = (1 << width) - 1, 0
    return numbers, CLEAR.constant(bits_of(numbers, width))


def value(wires):
    return number_of(CLEAR.read(wires))


@pytest.mark.parametrize("count", [40, 400], ids=["tree", "ripple"])
@pytest.mark.parametrize("width", [1, 2, 5, 13])
async def test_sums_differences_and_comparisons(width, count):
    (a, left), (b, right) = drawn(width, count), drawn(width, count, seed=1)
    assert (value(await integers.add(CLEAR, left, right)) == (a + b) % 2**width).all()
    assert (value(await integers.subtract(CLEAR, left, right)) == (a - b) % 2**width).all()
    assert (CLEAR.read(await integers.greater(CLEAR, left, right)) == (a > b)).all()


@pytest.mark.parametrize("width", [1, 3, 11])
async def test_totals_products_and_squares(width):
    (a, wide), (b, narrow) = drawn(width + 2, 2, 50), drawn(width, 2, 50, seed=1)
    crossed = await integers.cross_difference(CLEAR, wide, narrow, 2 * width + 3)
    assert (value(crossed) == (a[0] * b[1] - a[1] * b[0]) % 2 ** (2 * width + 3)).all()
    signed = np.where(a >> width + 1, a - 2 ** (width + 2), a)
    squared = await integers.add_up(CLEAR, await integers.squares(CLEAR, wide), 2 * width + 4)
    assert (value(squared) == (signed**2).sum(0)).all()
    many, wires = drawn(width, 301, 3)
    assert (value(await integers.total(CLEAR, wires, width + 9)) == many.sum(0)).all()


async def test_quotients_round_halves_up():
    a, b = np.meshgrid(np.arange(63), np.arange(1, 16))
    found = await integers.rounded_quotient(CLEAR, CLEAR.constant(bits_of(a, 6)), CLEAR.constant(bits_of(b, 4)), 6)
    assert (value(found) == (2 * a + b) // (2 * b)).all()


@pytest.mark.parametrize("entries", [1, 2, 7, 12])
async def test_the_first_of_the_best_wins(entries):
    numbers, wires = drawn(2, 30, entries)
    one_hot, best = await logic.first_best(CLEAR, wires, integers.greater)
    assert (CLEAR.read(one_hot) == np.eye(entries)[numbers.argmax(1)]).all()
    assert (value(best) == numbers.max(1)).all()


async def test_the_field_product_is_that_of_the_mac_check():
    left, right = blocks.expanded(bytes(16), 2)[:, None]
    found = await tags.field_product(CLEAR, *(CLEAR.constant(blocks.unpack_flags(each)) for each in (left, right)))
    assert blocks.pack_flags(CLEAR.read(found)) == blocks.weighted_sums(left[:, None], right).tobytes()


@pytest.mark.parametrize("batch", [triples.SMALLEST_BATCH, triples.FULL_BATCH])
def test_buckets_are_large_enough_for_forty_bits(batch):
    """A cheat that attacks t triples passes with 2^-t, and wins if they fill a bucket.

    The factors are for ties in the shuffle, and for attacks on further batches.
    """
    size = triples.bucket_size(batch)
    wins = max(Fraction(batch * math.comb(t, size), math.comb(batch * size, size) << t) for t in range(size, 60))
    assert wins * Fraction(103, 100) * Fraction(8, 7) < Fraction(1, 2**40)


def test_a_shuffle_is_a_permutation_that_follows_its_seed():
    first, second = triples.shuffle(b"a" * 32, 1000), triples.shuffle(b"b" * 32, 1000)
    assert sorted(first) == sorted(second) == list(range(1000))
    assert (first == second).sum() < 20


@pytest.mark.parametrize("kernel", ["", "portable"])
@pytest.mark.usefixtures("toy_group")
async def test_inputs_are_multiplied_and_opened_to_all_or_to_one(kernel, monkeypatch):
    monkeypatch.setenv("PIVOT_KERNEL", kernel)
    monkeypatch.setattr("pivot_actors.mpc.authenticated.engine._INPUTS_AT_ONCE", 2000)
    monkeypatch.setattr("pivot_actors.mpc.authenticated.openings._MOST_UNCHECKED", 15_000)
    bits = np.random.default_rng(0).integers(0, 2, (2, 3000), np.uint8)

    async def protocol(session):
        engine = await CheckedEngine.start(CheckedChannel(session))
        left, right = await engine.inputs(bits[session.me], [3000, 3000])
        both = await engine.and_(left, right)
        only_left = await engine.and_(left, ~both)
        return await engine.open(both, RESULT), await engine.open_to(1, only_left, RESULT, 1)

    (first, nothing), (second, private) = await run_together(2, protocol)
    assert nothing is None and (private == bits[0] & ~bits[1]).all()
    assert (first == bits[0] & bits[1]).all() and (second == first).all()


async def test_a_full_batch_is_right_and_sends_what_was_estimated():
    count = triples.FULL_BATCH

    async def protocol(session):
        engine = await CheckedEngine.start(CheckedChannel(session))
        factors = await engine.random(2, count)
        opened = await engine.open(factors, RESULT), await engine.open(await engine.and_(*factors), RESULT)
        return *opened, session.meter.bytes

    factors, products, sent = (await run_together(2, protocol))[0]
    assert (products == factors[0] & factors[1]).all() and abs(factors.mean() - 0.5) < 0.01
    assert sent == pytest.approx(bytes_to_send(2, count, 2 * count), rel=0.05)
