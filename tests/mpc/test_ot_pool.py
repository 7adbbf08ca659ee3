"""What crosses the wire when OTs are made and spent, and the planted faults that these checks must catch."""

import sys

import numpy as np
import pytest

from pivot_actors.crypto import backend
from pivot_actors.crypto.ot import pads, silent_ot
from pivot_actors.errors import PivotError
from pivot_actors.mpc.ot import ot_stock
from pivot_actors.mpc.products.by_bit import and_, both, select
from pivot_actors.mpc.products.cross_terms import CrossTerms
from pivot_actors.mpc.products.multiply import multiply
from pivot_actors.runtime import Session
from tests.support.mpc import combine, deal, deal_bits, run_program


async def overhear(program, *arguments, parties=2):
    heard = []
    results = await run_program(parties, program, *arguments, tap=lambda *each: heard.append(each[3]))
    return results, heard


async def products_of_zeros(engine, counts):
    """Every share is zero, so that the wire shows the bare pads and choices."""
    for count in counts:
        bits = engine.shared_bits(np.zeros(count, np.uint8))
        await and_(engine, bits, engine.shared_bits(np.zeros(count, np.uint64)))
        await select(engine, bits, engine.shared(np.zeros(count, int), 64))


async def repeats_on_the_wire(counts):
    """How many words of the messages occur twice, in two attempts at one job."""
    heard = [message for _ in range(2) for message in (await overhear(products_of_zeros, counts))[1]]
    fields = [field for message in heard for field in vars(message).values()]
    words = np.sort(np.concatenate([np.frombuffer(field, np.uint64, len(field) // 8) for field in fields]))
    return int((words[1:] == words[:-1]).sum())


SMALL, LARGE = (640, 640), (640, 40_000, 640, 640)


@pytest.mark.parametrize("counts", [SMALL, LARGE])
async def test_no_pad_or_choice_is_seen_twice(counts):
    assert await repeats_on_the_wire(counts) == 0


def reuse_rows(monkeypatch):
    """The index goes on, so the pads still differ: only the choices repeat."""
    take = ot_stock._Stock._take

    def take_and_put_back(stock, count):
        key, index, runs = take(stock, count)
        if count == 640:
            stock._runs.extendleft(reversed(runs))
        return key, index, runs

    monkeypatch.setattr(ot_stock._Stock, "_take", take_and_put_back)


def skip_the_hash(monkeypatch):
    monkeypatch.setenv("PIVOT_KERNEL", "portable")
    monkeypatch.setattr(pads._Ots, "_pads_of", lambda _, rows, __, bits: pads.bitstream.pack(rows, bits))


@pytest.mark.parametrize("plant", [reuse_rows, skip_the_hash])
async def test_a_planted_fault_shows_on_the_wire(monkeypatch, plant):
    plant(monkeypatch)
    assert await repeats_on_the_wire(SMALL) > 0


async def rows_spent_twice(monkeypatch):
    """Over three batches: how many of a receiver's rows serve twice, as an OT or in a seed, and the OTs' numbers."""
    seeds, receive_batch, counts = [], ot_stock.receive_batch, [500, 900_000, 500, 800_000]

    def watch(context, number, seed, message):
        seeds.append(seed)
        return receive_batch(context, number, seed, message)

    async def draw(engine):
        demand = [({1 - engine.me: count}, {})[:: 1 - 2 * engine.me] for count in counts]
        return [(await engine.ots.take(*each))[1].get(0) for each in demand]

    monkeypatch.setattr(ot_stock, "receive_batch", watch)
    taken = (await run_program(2, draw))[1]
    assert len(seeds) == 3
    assert np.diff([ots._index for ots in taken]).tolist() == counts[:-1]
    words = np.sort(np.concatenate([*seeds, *(run.rows() for ots in taken for run in ots._runs)])[:, 1])
    return int((words[1:] == words[:-1]).sum())


async def test_a_seed_is_never_handed_out_and_numbers_never_restart(monkeypatch):
    assert await rows_spent_twice(monkeypatch) == 0


async def test_a_planted_seed_among_the_ots_is_caught(monkeypatch):
    monkeypatch.setattr(silent_ot.SilentBatch, "next_seed", lambda batch: batch.rows(1, silent_ot.SEED_ROWS))
    assert await rows_spent_twice(monkeypatch) == 2


async def test_each_pair_and_attempt_hashes_under_its_own_key():
    async def keys(engine):
        sent, _ = await engine.ots.take(*[dict.fromkeys(engine.peers, 1)] * 2)
        return [ots._key for ots in sent.values()]

    assert len({key for _ in range(2) for each in await run_program(3, keys) for key in each}) == 12


async def test_a_small_job_keeps_to_the_extension():
    _, heard = await overhear(products_of_zeros, SMALL)
    assert {type(each).__name__ for each in heard} == {"OtOffer", "OtAnswers", "OtExtension", "CrossTerms"}


async def test_refills_cost_no_round_and_under_two_bits_an_ot():
    count, calls = 200_000, 12
    first, second = np.random.default_rng(0).integers(0, 2, (2, count))

    async def program(engine, first, second):
        meter = engine.session.meter
        for _ in range(2):
            await both(engine, first, second)
        depth, sent = meter.depth, meter.bytes
        products = [await both(engine, first, second) for _ in range(calls)]
        return products, meter.depth - depth, meter.bytes - sent

    products, rounds, sent = zip(
        *await run_program(2, program, deal_bits(first, 2), deal_bits(second, 2, 1)), strict=True
    )
    for shares in zip(*products, strict=True):
        assert np.array_equal(combine(shares), first & second)
    assert rounds == (calls, calls)
    # A flip and a correction are two of the bits.
    assert 8 * sum(sent) / (2 * count * calls) < 4


async def test_without_the_kernel_silent_ots_still_run_and_say_that_they_are_slow(monkeypatch):
    monkeypatch.delenv("PIVOT_KERNEL", raising=False)
    monkeypatch.setitem(sys.modules, "pivot_actors.crypto._ot", None)
    monkeypatch.setattr(backend, "_find_module", backend._find_module.__wrapped__)
    first, second = np.random.default_rng(0).integers(0, 2, (2, 40_000))
    with pytest.warns(RuntimeWarning, match="slower than it could: the C kernel was not built"):
        shares = await run_program(2, both, deal_bits(first, 2), deal_bits(second, 2, 1))
    assert np.array_equal(combine(shares), first & second)


async def test_a_product_sends_half_a_square_of_bits():
    values = deal(np.arange(80), 50, 2)
    _, heard = await overhear(multiply, values, values)
    sizes = [(len(each.offsets), len(each.corrections)) for each in heard if isinstance(each, CrossTerms)]
    assert sizes == [(10 * 50, 10 * 50 * 51 // 2)] * 2


@pytest.mark.parametrize("kind", ["OtExtension", "OtTrees", "CrossTerms"])
async def test_a_short_message_names_its_sender(monkeypatch, kind):
    send = Session.send

    async def shorten(session, to, message):
        if session.me == 1 and type(message).__name__ == kind:
            message = type(message)(**{name: value[:-16] for name, value in vars(message).items()})
        await send(session, to, message)

    async def program(engine):
        names.extend(engine.session.names)
        await products_of_zeros(engine, [40_000])

    names = []
    monkeypatch.setattr(Session, "send", shorten)
    with pytest.raises(PivotError, match="sent a malformed message") as raised:
        await run_program(2, program)
    assert f"{names[1]} sent a malformed" in str(raised.value)
