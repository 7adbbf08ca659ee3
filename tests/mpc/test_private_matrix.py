import numpy as np
import pytest

from pivot_actors.mpc import ring
from pivot_actors.mpc.products.cross_terms import CrossTerms
from pivot_actors.mpc.products.private_matrix import MatrixShape, PrivateMatrix
from tests.support.mpc import combine, deal, run_program


async def two_products(engine, layout, matrix, first, second):
    private = await PrivateMatrix.prepare(engine, matrix[:, layout.of(engine.me)], layout)
    products = [await private.times(first), await private.times(second)]
    with pytest.raises(ValueError, match="unused pads"):
        await private.times(first)
    return products


@pytest.mark.parametrize(
    ("columns", "width", "depth", "bits"), [((2, 3), 12, 1, 40), ((1, 0, 4), 33, 3, 64), ((0, 1, 0, 2, 1), 2, 2, 20)]
)
async def test_products_are_exact_up_to_the_ends_of_both_ranges(columns, width, depth, bits):
    generator, parties, most = np.random.default_rng(width), len(columns), 1 << (width - 1)
    matrix = generator.integers(-most, most, (7, sum(columns)))
    matrix[:4] = [[-most], [most - 1], [0], [-1]]
    by_column = generator.integers(-(1 << (bits - 1)), 1 << (bits - 1), (sum(columns), depth))
    by_row = generator.integers(-(1 << (bits - 1)), 1 << (bits - 1), (7, 1, depth))
    operands = [deal(values, bits, parties) for values in (by_column, by_row)]
    results = await run_program(parties, two_products, MatrixShape(columns, width, depth, 2), matrix, *operands)
    for values, shares in zip((by_column, by_row), zip(*results, strict=True), strict=True):
        expected = ring.signed(ring.wrap(matrix.astype(object)[:, :, None] * values, bits), bits)
        np.testing.assert_array_equal(combine(shares), expected)


async def test_all_zero_inputs_still_travel_under_fresh_pads():
    seen = []
    zeros = deal(np.zeros((40, 1, 1), int), 64, 1)[0]
    layout, matrix = MatrixShape((4, 4), 12, 1, 2), np.zeros((40, 8), np.int64)
    await run_program(2, two_products, layout, matrix, zeros, zeros, tap=lambda *heard: seen.append(heard[3]))
    terms = [message for message in seen if isinstance(message, CrossTerms)]
    words = np.frombuffer(b"".join(message.corrections for message in terms), np.uint64)
    flips = np.unpackbits(np.frombuffer(b"".join(message.offsets for message in terms), np.uint8))
    assert len(np.unique(words)) == len(words) == 2 * 40 * 8 * sum(range(53, 65)) // 64
    assert 0.44 < flips.mean() < 0.56


@pytest.mark.parametrize("entry", [2048, -2049])
def test_an_entry_beyond_its_width_is_refused(entry):
    with pytest.raises(ValueError, match="does not fit 12 bits"):
        PrivateMatrix(None, np.array([[entry]]), MatrixShape((1, 1), 12, 1, 1))
