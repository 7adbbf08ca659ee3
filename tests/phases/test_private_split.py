"""The noisy MPC programs, each run on many copies of one node."""

import math
from dataclasses import replace
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

from pivot_actors.learners.trees.privacy_budget import Budget
from pivot_actors.mpc import Shared, ring
from pivot_actors.mpc.arithmetic.fractions import Fractions
from pivot_actors.mpc.products.by_bit import select
from pivot_actors.phases.compare.private_leaves import LeafNoise, noisy_totals, plausible_totals
from pivot_actors.phases.compare.private_split import (
    SplitNoise,
    Stopping,
    exponential_mechanism,
    private_scores,
    private_splits,
    too_small,
)
from pivot_actors.phases.splits.tallies import Tallies
from tests.support.mpc import combine, deal, deal_bits, evaluate, run_program
from tests.support.noise import REJECTED, fits, seeded_coins

pytestmark = pytest.mark.usefixtures("toy_group")


def copies(values, count, bits):
    return deal(np.broadcast_to(np.array(values, dtype=object), (count, *np.shape(values))), bits, 2)


async def draw_winners(fractions, real, noise, trials, eligible=None):
    largest = tuple(max(column) for column in zip(*fractions, strict=True))
    pairs = copies(fractions, trials, ring.ring_for(max(largest)))
    shares = [Fractions(pair[..., 0], pair[..., 1]) for pair in pairs]
    eligible = None if eligible is None else deal_bits(np.tile(eligible, (trials, 1)), 2)
    real = np.tile(real, (trials, 1))
    won = await evaluate(2, exponential_mechanism, shares, largest, real, noise, seeded_coins(2), eligible)
    assert (won.sum(1) == 1).all()
    return won.argmax(1)


async def test_the_exponential_mechanism_has_its_exact_distribution_and_half_the_noise_does_not():
    fractions = [(0, 1), (7, 3), (20, 4), (13, 2), (45, 5), (9, 1)]
    chances = softmax([above / below / 4 for above, below in fractions])
    real = [True] * 6
    assert fits(await draw_winners(fractions, real, SplitNoise(Fraction(1, 2), 2), 2000), chances) > 0.01
    assert fits(await draw_winners(fractions, real, SplitNoise(Fraction(1), 2), 500), chances) < REJECTED


@pytest.mark.parametrize(("epsilon", "sensitivity"), [(Fraction(1, 2**25), 2**60), (Fraction(400_000), 2)])
async def test_the_exponential_mechanism_is_stable_at_extreme_budgets_and_never_picks_padding(epsilon, sensitivity):
    # One apart in the exponent, on top of a score of a million rows.
    gap, base = sensitivity / epsilon, 10**6 * sensitivity
    scores = [Fraction(2 * base), Fraction(base), base + gap, base + 2 * gap]
    fractions = [score.as_integer_ratio() for score in scores]
    winners = await draw_winners(fractions, [False, True, True, True], SplitNoise(epsilon, sensitivity), 200)
    assert fits(winners - 1, softmax([0, 1, 2])) > 0.001


@pytest.mark.parametrize(("eligible", "winners"), [([1, 0, 1, 1], {2, 3}), ([1, 0, 0, 0], {1, 2, 3})])
async def test_a_winner_is_eligible_unless_no_real_candidate_is(eligible, winners):
    real, noise = [False, True, True, True], SplitNoise(Fraction(1), 2)
    assert set(await draw_winners([(9, 1), (1, 1), (1, 1), (1, 1)], real, noise, 40, eligible)) == winners


def score(left, totals, classes):
    """Sides are class counts, or a sum and a count."""
    sides = [list(left), [whole - part for whole, part in zip(totals, left, strict=True)]]
    if classes:
        return sum(Fraction(sum(count**2 for count in side), sum(side)) for side in sides if sum(side))
    return sum(Fraction(total**2, count) for total, count in sides if count)


@pytest.mark.parametrize(
    ("tallies", "totals", "left"),
    [
        (Tallies(9, 3), [[4, 3, 2], [0, 0, 0]], [[[0, 0, 0], [4, 3, 2], [1, 3, 0]], [[0, 0, 0]] * 3]),
        (Tallies(8, 0, 2**30), [[-(2**33), 8], [0, 0]], [[[0, 0], [-(2**33), 8], [-(2**32), 4]], [[0, 0]] * 3]),
    ],
)
async def test_scores_are_exact_with_zero_for_an_empty_side(tallies, totals, left):
    shares = await run_program(3, private_scores, deal(left, tallies.bits, 3), deal(totals, tallies.bits, 3), tallies)
    found = combine([Shared.stack([share.numerators, share.denominators], axis=2) for share in shares])
    assert (found[..., 1] > 0).all()
    expected = [[score(cut, whole, tallies.classes) for cut in cuts] for cuts, whole in zip(left, totals, strict=True)]
    assert [[Fraction(*pair) for pair in node] for node in found.tolist()] == expected


def test_a_joining_row_moves_the_score_one_way_by_at_most_the_sensitivity():
    gini = Budget(Fraction(1), 1, 3).split_noise.sensitivity
    drops = [
        1 + score(side, side, 3) - score(*[(side[0] + 1, *side[1:])] * 2, 3)
        for side in product([0, 1, 2, 5, 100], repeat=3)
    ]
    assert min(drops) == 0 and 0.99 * gini < max(drops) <= gini
    variance = Budget(Fraction(1), 1, 0, -3, 4).split_noise.sensitivity
    sides = [(-3 * lows + 4 * highs, lows + highs) for lows, highs in product([0, 1, 2, 100], repeat=2)]
    drops = [
        y**2 + score((total, count), (total, count), 0) - score(*[(total + y, count + 1)] * 2, 0)
        for (total, count), y in product(sides, range(-3, 5))
    ]
    assert min(drops) == 0 and 0.99 * variance < max(drops) <= variance


async def test_a_node_stops_on_its_noisy_count():
    tallies = Tallies(100, 2)
    totals = copies([9, 3], 400, tallies.bits)
    stops = await evaluate(2, too_small, totals, tallies, Stopping(Fraction(2), 10), seeded_coins(2))
    chance = stats.dlaplace(1 / 2).cdf(-3)
    assert fits(stops, [1 - chance, chance]) > 0.01


async def test_a_numeric_leaf_gets_noise_on_its_centred_sum_and_on_its_count():
    tallies, noise = Tallies(100, 0, 64), Budget(Fraction(5), 1, 0, 10, 50).leaf_noise
    assert (noise.count_scale, noise.sum_scale) == (2 / Fraction(1, 2), 40 / Fraction(1, 2))
    noisy = await evaluate(2, noisy_totals, copies([4000, 100], 300, tallies.bits), tallies, noise, seeded_coins(2))
    np.testing.assert_allclose(np.abs(noisy - [1000, 100]).mean(0), [80, 4], rtol=0.2)


@pytest.mark.parametrize(
    ("tallies", "noisy", "expected"),
    [
        (Tallies(99, 2), [[30, -4], [1, 2], [9, 20], [-5, 1], [2, -3]], [[30, 0], [10, 22], [9, 20], [1, 1], [1, 1]]),
        (
            Tallies(99, 0, 64),
            [[-900, 10], [7, 0], [900, 10], [20, -1], [-5, -3]],
            [[100, 10], [500, 10], [500, 10], [165, 5], [165, 5]],
        ),
    ],
)
async def test_noisy_totals_are_made_plausible(tallies, noisy, expected):
    places = [(0, 2), (0, 6), (0, 7), (1, 2), (1, 3)]
    noise = LeafNoise(Fraction(1), 5, Fraction(1), 10, 50)
    found = await evaluate(2, plausible_totals, deal(noisy, 16, 2), tallies, noise, tuple(places))
    assert found.tolist() == expected


EPSILON, CLASS_ROWS = 2, 60


async def one_split_trees(engine, left, totals, tallies, budget, coins):
    real = np.ones(left.shape[:2], bool)
    won = await private_splits(engine, left, totals, tallies, real, budget.split_noise, None, coins)
    chosen = (await select(engine, won[:, 1:], left)).sum(1)
    leaves = Shared.concatenate([chosen, totals - chosen])
    return won, await noisy_totals(engine, leaves, tallies, budget.leaf_noise, coins)


async def telling_trees(first_is_right, budget, trials):
    """How many trees look most like those of the dataset in which the first column is the right one.

    Four columns part the classes perfectly, but for one row of class 1. Either the first column puts it on its class's
    side and the others do not, or the reverse. That moves every score, and both leaves, as far as one row can.
    """
    tallies = Tallies(2 * CLASS_ROWS + 1, 2)
    left = [[CLASS_ROWS, int((column == 0) != first_is_right)] for column in range(4)]
    shares = [copies(values, trials, tallies.bits) for values in (left, [CLASS_ROWS, CLASS_ROWS + 1])]
    results = await run_program(2, one_split_trees, *shares, tallies, budget, seeded_coins(2, int(first_is_right)))
    won, leaves = (combine(part) for part in zip(*results, strict=True))
    return int(((won[:, 1] == 1) & (leaves[:trials, 1] <= 0) & (leaves[trials:, 1] > CLASS_ROWS)).sum())


async def proven_privacy_loss(budget, trials):
    """A lower bound on the loss, at 99% confidence."""
    often, seldom = [
        stats.binomtest(await telling_trees(first_is_right, budget, trials), trials).proportion_ci(0.99)
        for first_is_right in (True, False)
    ]
    return math.log(often.low / seldom.high)


async def test_a_one_split_tree_keeps_its_epsilon_on_worst_case_neighbours_and_an_eighth_of_the_noise_does_not():
    budget = Budget(Fraction(EPSILON), 1, 2)
    assert EPSILON / 4 < await proven_privacy_loss(budget, 700) <= EPSILON
    assert await proven_privacy_loss(replace(budget, epsilon=8 * budget.epsilon), 150) > EPSILON
