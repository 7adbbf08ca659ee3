"""Boosting's ranking and leaves at sizes that no end-to-end test reaches, where a ring too narrow would show."""

from fractions import Fraction

import numpy as np
import pytest

from pivot_actors.learners.boosting.gain import SecondOrder
from pivot_actors.learners.objectives import objective_of
from pivot_actors.models.limits import MAX_ROWS
from pivot_actors.phases.compare.pruning import Pruning, valid_cuts
from tests.support.learning import options
from tests.support.mpc import combine, deal, deal_bits, run_program
from tests.support.released_models import released

pytestmark = pytest.mark.usefixtures("toy_group")


def extreme_nodes(form):
    """(gradient, rows, curvature) of totals and of left sides, as large and as lopsided as rows allow."""
    rows, top, most = form.tallies.rows, form.most_gradient // form.tallies.rows, form.most_curvature
    totals, left = [], []
    for sign, curved in [(-1, 1), (1, 1), (-1, 0)]:
        curvature = curved * most // rows if form.tallies.curvature else most // rows
        turn = rows // 2
        sums = [
            (top * (min(n, turn) + sign * max(n - turn, 0)), n, n * curvature)
            for n in (rows, 0, 1, rows // 3, turn, rows - 1)
        ]
        totals.append(sums[0])
        left.append(sums[1:])
    return np.array(totals, object), np.array(left, object)


def as_tallies(sums, form):
    tallies = np.zeros((*sums.shape[:-1], form.tallies.number), object)
    tallies[..., form.tallies.weight] = sums[..., 1:2] * form.tallies.max_weight
    tallies[..., :2] = sums[..., :2]
    if form.tallies.curvature:
        tallies[..., -1] = sums[..., 2]
    return deal(tallies, form.tallies.bits, 3)


@pytest.mark.parametrize(
    ("classes", "rows", "weighted", "values"),
    [
        (2, 2**16 - 1, False, {}),
        (3, MAX_ROWS, True, {"l2": 1e6, "min_gain": 1}),
        (2, 4, False, {"l2": 1e6}),
        (0, MAX_ROWS, False, {"l2": 0, "min_gain": 1}),
        (0, 2**16 - 1, True, {}),
    ],
)
async def test_the_largest_sums_rank_and_divide_as_exact_fractions_do(classes, rows, weighted, values):
    objective = objective_of(released("gbdt", tuple("abc"[:classes])))
    form = objective.number_format(options(model="gbdt", trees=100, **values), rows, weighted)
    (totals, left), l2, least = extreme_nodes(form), form.most_l2, int(form.min_gain)
    eligible = np.ones(left.shape[:2], np.uint8)
    eligible[2, 3] = 0

    async def program(engine, left, totals, eligible, penalties):
        rule = SecondOrder(form, Pruning(2, 1), penalties[:1], penalties[1:])
        ranking = await rule.rank(engine, left, totals, eligible)
        valid = await valid_cuts(engine, left, totals, eligible, form.tallies, rule.pruning)
        return ranking.winners, valid, await rule.leaves(engine, totals)

    shares = as_tallies(left, form), as_tallies(totals, form), deal_bits(eligible, 3)
    results = await run_program(3, program, *shares, deal([l2, least], SecondOrder.penalty_bits(form), 3))
    winners, valid, leaves = map(combine, zip(*results, strict=True))
    assert valid.tolist() == (eligible * (left[..., 1] > 0)).tolist()
    for node, (g, _, h) in enumerate(totals):
        gains = [
            Fraction(a**2, b + l2) + Fraction((g - a) ** 2, h - b + l2) - Fraction(g**2, h + l2)
            for a, _, b in left[node]
        ]
        scores = [least, *(gain if ok else -1 for gain, ok in zip(gains, valid[node], strict=True))]
        assert winners[node].sum() == 1
        assert scores[winners[node].argmax()] >= max(scores) * Fraction(19, 20)
        step = (g * form.leaf_scale / (h + l2) + Fraction(1, 2)) // 1
        assert (
            leaves[node, 0] == min(max(step, -(1 << form.step_bits)), (1 << form.step_bits) - 1) << form.stored_places
        )
