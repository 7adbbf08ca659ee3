from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

from pivot_actors.mpc import ring
from pivot_actors.mpc.functions import noise
from tests.support.mpc import evaluate
from tests.support.noise import REJECTED, fits, seeded_coins, spelled_coins

pytestmark = pytest.mark.usefixtures("toy_group")


async def draw_laplace(scale, count, coins):
    bits = ring.ring_for(noise.laplace_bound(scale))
    return await evaluate(len(coins), noise.laplace, (count,), scale, bits, coins)


def laplace_fit(draws, scale):
    exact = stats.dlaplace(1 / scale)
    edges = np.arange(-5, 5)
    chances = np.diff(exact.cdf(edges), prepend=0, append=1)
    return fits(np.searchsorted(edges, draws), chances)


async def test_laplace_has_its_exact_distribution_and_half_the_noise_does_not():
    assert laplace_fit(await draw_laplace(Fraction(5, 2), 2000, seeded_coins(2)), 2.5) > 0.01
    assert laplace_fit(await draw_laplace(Fraction(5, 4), 500, seeded_coins(2)), 2.5) < REJECTED


async def test_laplace_at_a_scale_beyond_a_machine_word():
    draws = await draw_laplace(Fraction(10**20), 100, seeded_coins(2))
    assert stats.kstest((draws / 10**20).astype(float), "laplace").pvalue > 0.01
    assert 30 < (draws % 2).sum() < 70, "the lowest digit must hide a sum's parity"


async def test_laplace_at_a_tiny_scale_is_zero():
    assert not (await draw_laplace(Fraction(1, 10**5), 50, seeded_coins(3))).any()


async def test_a_digit_is_set_exactly_when_its_coins_are_below_its_chance():
    scale = Fraction(1, 50)
    assert noise.laplace_bound(scale) == 2
    assert noise._digit_chances(scale) == [0]
    chances = noise._digit_chances(Fraction(3))
    np.testing.assert_allclose(np.array(chances, float) / 2**64, 1 / (1 + np.exp(2.0 ** np.arange(8) / 3)), atol=1e-16)
    coins = spelled_coins([[max(chance - 1, 0), chance] for chance in chances], 3)
    assert await draw_laplace(Fraction(3), 1, coins) == [255]


@pytest.mark.parametrize("honest", range(3))
async def test_one_party_alone_makes_the_noise_random(honest):
    coins = spelled_coins(0, 3)
    coins[honest] = seeded_coins(1)[0]
    assert stats.kstest(await evaluate(3, noise.gumbel, (100,), 16, coins) / 2**16, "gumbel_r").pvalue > 0.001
    assert len(set(await draw_laplace(Fraction(10), 20, coins))) > 10


async def test_the_product_draws_fresh_fair_coins():
    first, second = noise.secret_coins((3, 10_001)), noise.secret_coins((3, 10_001))
    assert abs(first.mean() - 0.5) < 0.03
    assert abs((first ^ second).mean() - 0.5) < 0.03


@pytest.mark.parametrize("fraction", [16, 24, 32, 40])
async def test_gumbel_is_an_exponential_within_its_error_plus_a_bend_that_never_rises(fraction):
    places = fraction + noise.FAILURE_BITS
    generator = np.random.default_rng(fraction)
    targets = np.concatenate([generator.random(150), np.exp2(generator.uniform(-48, 0, 100)), [2**-48, 1 - 2**-50]])
    spelled = [int(Fraction(target) * 2**places) for target in targets]
    drawn = await evaluate(2, noise.gumbel, (len(spelled),), fraction, spelled_coins(spelled, 2))

    bends = noise._bend().rows[:, 0].astype(np.int64)
    assert (np.diff(bends) <= 0).all()
    exponential = drawn - (bends[(targets * len(bends)).astype(int)] << (fraction - 16))
    errors = exponential + np.log(targets) * 2**fraction
    assert errors.min() >= -1 and errors.max() <= noise.GUMBEL_ERROR - 1
    assert np.abs(stats.gumbel_r.sf(drawn / 2**fraction) - targets).max() < 2**-11


async def test_gumbel_stays_in_its_ring_at_both_ends():
    drawn = await evaluate(2, noise.gumbel, (2,), 16, spelled_coins([0, 2**64 - 1], 2))
    np.testing.assert_allclose(drawn / 2**16, [64 * np.log(2), -2.03], atol=0.01)
