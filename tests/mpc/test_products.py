import numpy as np
import pytest

from pivot_actors.mpc import Bits, ring
from pivot_actors.mpc.products import bit_triples, cross_terms
from pivot_actors.mpc.products.by_bit import and_, select, to_ring
from pivot_actors.mpc.products.multiply import multiply, multiply_unwrapped
from tests.support.mpc import combine, deal, deal_bits, run_program

pytestmark = pytest.mark.usefixtures("toy_group")

CHOSEN = np.arange(21) % 3 % 2


def numbers(shape, bits, seed=0):
    words = np.random.default_rng(seed).integers(1 << 63, size=shape).astype(object)
    return ring.signed(ring.wrap(words**4, bits), bits).astype(object)


async def results_of(parties, program):
    """The plain value of each thing that the program returns."""
    return [combine(shares) for shares in zip(*await run_program(parties, program), strict=True)]


@pytest.mark.parametrize("kernel", ["", "portable"])
async def test_ands_of_every_width(monkeypatch, kernel):
    monkeypatch.setenv("PIVOT_KERNEL", kernel)
    cases = [("u1", 1, (21,)), ("u1", 1, (21, 9)), ("u1", 3, (21, 2)), ("u2", None, (21,)), ("u8", 41, (21, 2, 3))]
    words = [numbers((3, *shape), 64).astype(np.int64).astype(dtype) for dtype, _, shape in cases]

    async def program(engine):
        bits = deal_bits(CHOSEN, 3)[engine.me]
        with pytest.raises(ValueError, match="cannot take 9 bits"):
            await and_(engine, bits, bits, 9)
        shared = [engine.shared_bits(each[engine.me]) for each in words]
        return [await and_(engine, bits, each, width) for each, (_, width, _) in zip(shared, cases, strict=True)]

    for result, each, (dtype, width, _) in zip(await results_of(3, program), words, cases, strict=True):
        expected = (np.bitwise_xor.reduce(each).T * CHOSEN.astype(dtype)).T
        assert result.dtype == dtype
        assert np.array_equal(result, expected & (1 << width) - 1 if width else expected)


async def test_narrow_factors_multiply_as_the_plain_sum_of_their_shares(monkeypatch):
    monkeypatch.setattr(cross_terms, "STEP_BYTES", 20_000)
    cases = [(deal(numbers(9, short), short, 3), numbers((9, 4), bits), bits) for short, bits in ((7, 30), (40, 90))]

    async def program(engine):
        operands = [(left[engine.me], deal(right, bits, 3)[engine.me]) for left, right, bits in cases]
        with pytest.raises(ValueError, match="rings of 7 and 30 bits"):
            await multiply(engine, *operands[0])
        return [await multiply_unwrapped(engine, *each) for each in operands]

    for result, (left, right, bits) in zip(await results_of(3, program), cases, strict=True):
        factors = sum(each.share.astype(object) for each in left)
        assert result.tolist() == ring.signed(ring.wrap(factors[:, None] * right, bits), bits).tolist()


@pytest.mark.parametrize("parties", [2, 3, 4])
async def test_selection_whoever_holds_the_bit_and_the_values(parties):
    values, groups = numbers((21, 2), 70), [range(parties), range(1, parties), [0], [parties - 1]]

    async def program(engine):
        results = []
        for choosers, senders in ((choosers, senders) for choosers in groups for senders in groups):
            bits = dict(zip(choosers, deal_bits(CHOSEN, len(choosers)), strict=True)).get(engine.me)
            mine = dict(zip(senders, deal(values, 70, len(senders)), strict=True)).get(engine.me)
            held = Bits(bits.share if bits else np.zeros(21, np.uint8), frozenset(choosers), engine.me)
            results.append(
                await select(engine, held, engine.shared(mine.share if mine else values * 0, 70), frozenset(senders))
            )
        return results

    for result in await results_of(parties, program):
        assert result.tolist() == (values * CHOSEN[:, None]).tolist()


@pytest.mark.parametrize("bits", [20, 70])
async def test_shares_may_lie_in_memory_in_any_order(bits):
    values = numbers((21, 2), bits)
    by_columns = [each.arrange(np.asfortranarray) for each in deal(values, bits, 2)]
    kept = combine(await run_program(2, select, deal_bits(CHOSEN, 2), by_columns))
    assert kept.tolist() == (values * CHOSEN[:, None]).tolist()


@pytest.mark.parametrize(("parties", "most_bytes", "rounds"), [(2, 0, 1), (3, 0, 2), (5, 1 << 20, 1), (4, 0, 4)])
async def test_the_rounds_of_a_selection(monkeypatch, parties, most_bytes, rounds):
    monkeypatch.setattr(bit_triples, "_MOST_BYTES", most_bytes)
    values, heard = numbers(21, 20), []

    async def program(engine):
        bits, shared = deal_bits(CHOSEN, parties)[engine.me], deal(values, 20, parties)[engine.me]
        results, depths = [await to_ring(engine, bits, 20)], []
        for _ in range(12):
            results.append(await select(engine, bits, shared))
            depths.append(engine.session.meter.depth)
        return results, round(np.diff(depths).mean())

    results, depths = zip(*await run_program(parties, program, tap=lambda *each: heard.append(each)), strict=True)
    expected = [CHOSEN.tolist()] + [(values * CHOSEN).tolist()] * 12
    assert [combine(shares).tolist() for shares in zip(*results, strict=True)] == expected
    assert max(depths) == rounds
    # The same shares twelve times, so a triple that served twice would show.
    padded = [each[3].values for each in heard if each[0] == 0 and isinstance(each[3], bit_triples.PaddedSelection)]
    assert len(set(padded)) == len(padded) == (13 * 4 if most_bytes else 0)
