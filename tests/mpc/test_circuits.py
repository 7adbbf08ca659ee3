"""The circuits that ranking is built from, against plain arithmetic."""

import asyncio
from fractions import Fraction

import numpy as np
import pytest

from pivot_actors.mpc import Bits
from pivot_actors.mpc.arithmetic.adder import add_planes, exceeds, is_negative, resize, to_bits
from pivot_actors.mpc.arithmetic.fractions import Fractions
from pivot_actors.mpc.arithmetic.selection import SortKeys, first_best
from pivot_actors.mpc.arithmetic.short_factor import ShortFactor, short_product
from pivot_actors.mpc.functions.logarithm import rough_log2
from pivot_actors.mpc.functions.lookup import IndexPads, LookupTable, QuickTable
from pivot_actors.mpc.lockstep import in_step
from pivot_actors.mpc.products.multiply import square
from tests.support.mpc import combine, deal, deal_bits, evaluate, run_program

pytestmark = pytest.mark.usefixtures("toy_group")


def planes_of(values, width):
    return np.array([(np.asarray(values, object) >> place) & 1 for place in range(width)], np.uint8)


def value_of(planes):
    return sum(plane.astype(object) << place for place, plane in enumerate(planes))


async def rounds_of(engine, program):
    before = engine.session.meter.depth
    return await program, engine.session.meter.depth - before


async def test_programs_in_step_give_their_own_results_in_the_rounds_of_the_longest():
    values = np.arange(-2, 2)

    async def program(engine, x):
        # Fills the stocks of OTs and of prepared ANDs, which takes rounds of its own.
        await to_bits(engine, x.broadcast_to(64, len(x)))
        await is_negative(engine, x)
        _, alone = await rounds_of(engine, to_bits(engine, x))
        inner = in_step(engine, square(engine, x), is_negative(engine, x.narrow(8)))
        return await rounds_of(engine, in_step(engine, inner, to_bits(engine, x))), alone

    results = await run_program(3, program, deal(values, 40, 3))
    (_, together), alone = results[0]
    squares, signs, planes = zip(*((*inner, planes) for ((inner, planes), _), _ in results), strict=True)
    assert together <= alone
    assert combine(squares).tolist() == (values**2).tolist()
    assert combine(signs).tolist() == (values < 0).tolist()
    assert value_of(combine(planes)).tolist() == (values % 2**40).tolist()


async def test_an_error_or_a_cancellation_ends_all_programs_in_step():
    ended = []

    async def program(engine, x):
        async def branch(work):
            try:
                await is_negative(engine, x)
                await work()
            finally:
                ended.append(engine.me)

        async def fail():
            raise KeyError

        session = engine.session
        with pytest.raises(KeyError):
            await in_step(engine, branch(fail), branch(lambda: asyncio.sleep(0)))
        with pytest.raises(TimeoutError):
            async with asyncio.timeout(0.01):
                await in_step(engine, asyncio.Event().wait(), asyncio.sleep(0))
        return engine.session is session

    assert await run_program(2, program, deal([1], 8, 2)) == [True, True]
    assert sorted(ended) == [0, 0, 1, 1]


async def test_ten_parties_add_their_shares_in_five_layers():
    values = np.tile([-16, -1, 0, 15], 10)

    async def program(engine, x):
        return await resize(engine, x, 47), *await rounds_of(engine, is_negative(engine, x))

    wide, signs, rounds = zip(*await run_program(10, program, deal(values, 6, 10)), strict=True)
    assert combine(wide).tolist() == values.tolist()
    assert combine(signs).tolist() == (values < 0).tolist()
    assert max(rounds) <= 5 + 3


@pytest.mark.parametrize("addends", [2, 3])
async def test_sums_and_order_of_planes_of_every_width(addends):
    widths, generator = [1, 2, 3, 5, 6, 9, 13, 18, 21], np.random.default_rng(addends)
    values = generator.integers(0, 2**21, (addends, 30))
    # A carry that runs through every place, and a tie.
    values[:2, :2] = [[2**21 - 1, 77], [1, 77]]

    async def program(engine, planes):
        each = [[planes[:width, number] for number in range(addends)] for width in widths]
        sums = await in_step(engine, *(add_planes(engine, parts) for parts in each))
        return sums, Bits.stack(await in_step(engine, *(exceeds(engine, *parts[:2]) for parts in each)))

    sums, orders = zip(*await run_program(2, program, deal_bits(planes_of(values, 21), 2)), strict=True)
    for width, shares, order in zip(widths, zip(*sums, strict=True), combine(orders), strict=True):
        assert value_of(combine(shares)).tolist() == (values.sum(0) % 2**width).tolist()
        assert order.tolist() == (values[0] % 2**width > values[1] % 2**width).tolist()


@pytest.mark.parametrize(("width", "floor"), [(9, 0), (53, 21), (270, 3)])
async def test_a_rough_logarithm_is_within_its_bound(width, floor):
    mantissas = np.array([0, *range(255, 512, 3)], object)
    values = np.concatenate([(mantissas << place) >> 9 for place in range(0, width + 1, width // 9)] + [[2**width - 1]])
    logs = value_of(await evaluate(2, rough_log2, deal_bits(planes_of(values, width), 2), floor)) / 128
    raised = np.where(values < 2**floor, values + 2**floor, values).astype(float)
    assert np.abs(logs + floor - np.log2(raised)).max() < 0.014


@pytest.mark.parametrize(("index_bits", "widths"), [(3, [1]), (10, [13, 11]), (8, [60, 45, 30])])
async def test_every_row_of_a_table_is_read(index_bits, widths):
    generator = np.random.default_rng(index_bits)
    rows = np.column_stack([generator.integers(0, 2**width, 2**index_bits) - 5 for width in widths])
    index = deal_bits(planes_of(np.arange(len(rows)), index_bits), 2)
    columns = await run_program(2, LookupTable(rows.tolist()).read, index, 64)
    assert [combine(shares).tolist() for shares in zip(*columns, strict=True)] == rows.T.tolist()


@pytest.mark.parametrize(("index_bits", "versions", "widths"), [(3, 1, [1]), (7, 4, [7, 5]), (8, 2, [60, 30])])
async def test_every_row_of_every_version_of_a_table_is_read_by_pads(index_bits, versions, widths):
    generator, numbers = np.random.default_rng(index_bits), np.arange(versions << index_bits)
    rows = np.column_stack([generator.integers(0, 2**width, len(numbers)) - 5 for width in widths])
    table = QuickTable(rows.tolist(), index_bits)

    async def program(engine, index):
        pads = await IndexPads.draw(engine, index_bits, len(numbers))
        planes = await table.planes_by_pads(engine, index, pads, numbers >> index_bits)
        return await table.entries(engine, planes, 64)

    columns = await run_program(2, program, deal_bits(planes_of(numbers, index_bits), 2))
    assert [combine(shares).tolist() for shares in zip(*columns, strict=True)] == rows.T.tolist()


@pytest.mark.parametrize(
    ("parties", "first", "second", "wide"),
    [(2, 6, 7, 13), (3, 22, 24, 42), (4, 40, 50, 88), (3, 9, 20, 12), (3, 20, 9, 12), (2, 20, 20, 12)],
)
async def test_two_short_factors_give_a_wide_product(parties, first, second, wide):
    left, right = (
        np.array([-(2 ** (bits - 2)), -1, 0, 1, 2 ** (bits - 2) - 1] * 4, object) for bits in (first, second)
    )
    right = np.tile(right, (len(left), 1))
    products = await evaluate(parties, short_product, deal(left, first, parties), deal(right, second, parties), wide)
    assert not ((products.astype(object) - left[:, None] * right) % 2**wide).any()


@pytest.mark.parametrize(("parties", "short", "wide"), [(2, 6, 7), (3, 18, 54), (4, 30, 90), (3, 20, 12)])
async def test_a_short_factor_multiplies_wide_operands(parties, short, wide):
    factors = np.tile(np.array([-(2 ** (short - 2)), -1, 0, 1, 2 ** (short - 2) - 1], object), 8)
    operands = np.array([[3**40 + number, -7] for number in range(len(factors))], object)

    async def program(engine, left, right):
        return await (await ShortFactor.of(engine, left)).times(engine, right)

    products = await evaluate(parties, program, deal(factors, short, parties), deal(operands, wide, parties))
    assert not ((products.astype(object) - factors[:, None] * operands) % 2**wide).any()


@pytest.mark.parametrize("entries", [1, 2, 37, 290])
async def test_a_tournament_of_keys_takes_the_first_of_equals(entries):
    keys = np.random.default_rng(entries).integers(0, 1 + entries // 2, (6, entries))
    keys[0], keys[1, -1] = 0, 255
    contenders = [SortKeys(share) for share in deal_bits(planes_of(keys, 8), 2)]
    won = await evaluate(2, first_best, contenders)
    assert won.tolist() == np.eye(entries, dtype=int)[keys.argmax(1)].tolist()


async def test_a_tournament_of_fractions_takes_the_first_of_equals():
    generator = np.random.default_rng(0)
    above, below = generator.integers(-4, 5, (20, 23)), generator.integers(1, 4, (20, 23))
    above[:, ::5], below[:, ::5] = -1, 0
    shares = [Fractions(*parts) for parts in zip(deal(above, 8, 3), deal(below, 8, 3, 1), strict=True)]
    plain = np.frompyfunc(lambda a, b: Fraction(a, b) if b else -99, 2, 1)(above, below)
    assert (await evaluate(3, first_best, shares)).tolist() == np.eye(23, dtype=int)[plain.argmax(1)].tolist()
