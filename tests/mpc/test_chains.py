"""Joins that were prepared ahead: they give what plain ANDs give, in half the rounds, and show nothing."""

import itertools

import numpy as np
import pytest

from pivot_actors.errors import PivotError
from pivot_actors.mpc import Bits
from pivot_actors.mpc.arithmetic.spans import join_all
from pivot_actors.mpc.lockstep import Bundle, in_step
from pivot_actors.mpc.products import chains
from pivot_actors.mpc.products.by_bit import both
from pivot_actors.runtime import Session
from tests.support.mpc import combine, deal_bits, run_program

pytestmark = pytest.mark.usefixtures("toy_group")

EVERY_FOUR = np.array(list(itertools.product(range(4), repeat=4)), np.uint8).T


def deal_spans(spans, parties):
    halves = zip(deal_bits(spans & 1, parties), deal_bits(spans >> 1, parties, 1), strict=True)
    return [Bits(low.share + 2 * high.share, low.holders, low.me) for low, high in halves]


def joined(spans):
    return list(itertools.accumulate(spans, lambda low, high: np.where(high >> 1, low, high)))


async def stocked(engine, spans):
    while (stock := chains.take(engine, spans.shape[1])) is None:
        await join_all(engine, spans[:2])
    return stock


@pytest.mark.parametrize("parties", [2, 3, 4])
async def test_a_chain_joins_every_four_spans(parties):
    async def program(engine, spans):
        return await chains.join_fours(engine, spans, await stocked(engine, spans), slice(None))

    found = combine(await run_program(parties, program, deal_spans(EVERY_FOUR, parties)))
    assert np.array_equal(found, joined(EVERY_FOUR)[1:])


@pytest.mark.parametrize(("length", "least"), [(3, 1), (5, 2), (16, 2), (18, 3)])
async def test_a_stock_halves_the_rounds_and_refills_in_none(length, least):
    spans = np.random.default_rng(length).choice(4, (length, 20), p=[0.1, 0.1, 0.4, 0.4]).astype(np.uint8)

    async def program(engine, spans):
        await join_all(engine, spans[:2])
        results, depths = [], [engine.session.meter.depth]
        for _ in range(12):
            results.append(await join_all(engine, spans))
            depths.append(engine.session.meter.depth)
        return Bits.stack(results), np.diff(depths)

    results, rounds = zip(*await run_program(2, program, deal_spans(spans, 2)), strict=True)
    assert (combine(results) == joined(spans)[-1]).all()
    # One party may be a round ahead of the other.
    rounds = np.mean(rounds, axis=0)
    assert rounds.max() <= (length - 1).bit_length() and rounds.min() == least


async def test_what_a_chain_opens_is_uniform_and_never_repeats():
    heard = []

    async def program(engine):
        zeros = engine.shared_bits(np.zeros((4, 4096), np.uint8))
        for _ in range(4):
            await chains.join_fours(engine, zeros, await stocked(engine, zeros), slice(2, 3))

    await run_program(2, program, tap=lambda *each: heard.append(each[3]))
    sent = [np.frombuffer(each.bits, np.uint8) for each in heard if isinstance(each, chains.PaddedBits)]
    assert len({each.tobytes() for each in sent}) == 8
    by_input = np.unpackbits(np.concatenate(sent), bitorder="little").reshape(-1, 7)
    assert np.bincount(by_input @ (1 << np.arange(7)), minlength=128).min() > 150


async def test_programs_in_step_share_one_message_and_a_false_one_names_its_sender(monkeypatch):
    async def program(engine, bits):
        await both(engine, bits, bits)
        await in_step(engine, *(both(engine, bits, bits) for _ in range(3)))

    heard, send = [], Session.send
    await run_program(2, program, deal_bits([0, 1], 2), tap=lambda *each: heard.append(each[3]))
    assert [len(each.fields) for each in heard if isinstance(each, Bundle)] == [6, 6]

    async def shorten(session, to, message):
        await send(session, to, Bundle(fields=()) if session.me and isinstance(message, Bundle) else message)

    monkeypatch.setattr(Session, "send", shorten)
    with pytest.raises(PivotError, match="party1 sent a malformed message"):
        await run_program(2, program, deal_bits([0, 1], 2))
