import hashlib

import numpy as np
import pytest
from scipy.special import expit
from scipy.special import softmax as true_softmax

from pivot_actors.mpc.functions import fixed_point as functions
from pivot_actors.mpc.functions.fixed_point import ONE
from tests.support import plain_functions as plain
from tests.support.mpc import deal, deal_bits, evaluate

pytestmark = pytest.mark.usefixtures("toy_group")

EVERY_VALUE = np.arange(-16 * ONE, 16 * ONE)


def edges(bits, count=60):
    """Values that fit the ring: around each power of two, and random ones of every size."""
    powers = [sign * (1 << place) + step for place in range(bits - 1) for sign in (1, -1) for step in (-1, 0, 1)]
    generator = np.random.default_rng(bits)
    most = 1 << (bits - 2)
    drawn = generator.integers(-most, most, count) >> generator.integers(0, bits - 2, count)
    return np.clip(np.concatenate([powers, drawn]), -most, most - 1)


@pytest.mark.parametrize(("parties", "ring", "wider"), [(2, 64, 22), (3, 20, 0), (3, 33, 40), (5, 23, 1)])
async def test_sigmoid_equals_its_twin_at_the_edges(parties, ring, wider):
    values = edges(ring)
    result = await evaluate(parties, functions.sigmoid, deal(values, ring, parties), 19 + wider)
    np.testing.assert_array_equal(result, plain.sigmoid(values))


@pytest.mark.parametrize(("parties", "ring", "classes", "bits"), [(2, 64, 32, 64), (3, 20, 3, 19), (5, 26, 2, 30)])
async def test_softmax_equals_its_twin_at_the_edges(parties, ring, classes, bits):
    generator = np.random.default_rng(1)
    most = 1 << (ring - 2)
    scores = np.concatenate(
        [
            generator.choice(edges(ring), (8, classes)),
            generator.integers(-3 * ONE, 3 * ONE, (8, classes)),
            [[most - 1] * classes, [-most] * classes, [-most] * (classes - 1) + [most - 1], [0] * classes],
        ]
    ).reshape(2, 10, classes)
    result = await evaluate(parties, functions.softmax, deal(scores, ring, parties), bits)
    np.testing.assert_array_equal(result, plain.softmax(scores))


@pytest.mark.parametrize("shape", [(0,), (3, 0, 2), (7, 3)])
async def test_shapes_survive_the_cut_into_pieces(monkeypatch, shape):
    monkeypatch.setattr(functions, "_MOST_ELEMENTS", 8)
    values = np.random.default_rng(2).integers(-4 * ONE, 4 * ONE, shape)
    result = await evaluate(2, functions.sigmoid, deal(values, 24, 2), 32)
    np.testing.assert_array_equal(result, plain.sigmoid(values), strict=True)


@pytest.mark.parametrize(("width", "fraction"), [(80, 48), (40, 24), (2, 17)])
async def test_the_log_of_a_uniform_number_is_good_to_its_last_bit(width, fraction):
    planes = np.random.default_rng(3).integers(0, 2, (width, width + 2), np.uint8)
    planes *= np.arange(width)[:, None] < np.arange(width + 2)
    planes[:, -1] = 1
    values = np.array([sum(int(bit) << place for place, bit in enumerate(column)) for column in planes.T], object)
    result = await evaluate(3, functions.log_of_planes, deal_bits(planes, 3), width, fraction, fraction + 8)
    np.testing.assert_array_equal(result, plain.log_of_planes(values, width, fraction))
    exact = functions.EXACT
    for value, logarithm in zip(values, result, strict=True):
        truth = exact.multiply(exact.ln(exact.divide(max(value, 1), 1 << width)), 1 << fraction)
        assert abs(truth - int(logarithm)) <= 1


def test_sigmoid_is_close_monotone_and_saturates():
    result = plain.sigmoid(EVERY_VALUE)
    assert np.abs(result / ONE - expit(EVERY_VALUE / ONE)).max() <= 1e-4
    assert (np.diff(result) >= 0).all()
    assert plain.sigmoid(np.array([-(2**62), 0, 2**62])).tolist() == [0, ONE // 2, ONE]


@pytest.mark.parametrize("classes", [1, 2, 3, 8, 17, 32])
def test_softmax_is_close_and_stays_a_probability(classes):
    generator = np.random.default_rng(classes)
    spreads = np.exp2(generator.uniform(10, 22, (10_000, 1)))
    scores = (generator.normal(size=(10_000, classes)) * spreads).astype(np.int64)
    # The worst case: one class leads, and all the others make the same error.
    scores[:4000, 1:] = scores[:4000, :1] - generator.integers(0, 14 * ONE, (4000, 1))
    result = plain.softmax(scores)
    assert np.abs(result / ONE - true_softmax(scores / ONE, axis=1)).max() <= 6e-4
    assert result.min() >= 0
    assert result.max() == ONE


def test_the_tables_are_the_same_on_every_machine():
    values = EVERY_VALUE[::251]
    results = [plain.sigmoid(values), plain.log_of_planes(abs(values), 16, 16)]
    results.append(plain.softmax(np.stack([values, values // 2, values * 0], axis=1)).ravel())
    assert hashlib.sha256(np.concatenate(results).astype("<i8").tobytes()).hexdigest()[:16] == "b46b4895e8683260"


async def test_a_ring_too_narrow_for_the_results_and_too_many_classes_are_refused():
    with pytest.raises(ValueError, match="need a ring of 19 bits"):
        await functions.sigmoid(None, deal([0], 32, 2)[0], 18)
    with pytest.raises(ValueError, match="1 to 32 classes"):
        await functions.softmax(None, deal([[0] * 33], 32, 2)[0], 32)
