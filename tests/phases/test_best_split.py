"""Ranking at sizes that no end-to-end test reaches, where a ring one bit too narrow would show."""

import random
from fractions import Fraction
from functools import partial

import pytest

from pivot_actors.errors import InputError
from pivot_actors.models.limits import MAX_ROWS
from pivot_actors.phases.compare.best_split import rank_exactly
from pivot_actors.phases.compare.pruning import Pruning
from pivot_actors.phases.splits.tallies import Tallies
from tests.support.mpc import combine, deal, run_program

pytestmark = pytest.mark.usefixtures("toy_group")


@pytest.mark.parametrize("rows", [2**16 - 1, MAX_ROWS])
async def test_the_largest_sums_rank_exactly(rows):
    top, generator = 2**30, random.Random(rows)
    tallies = Tallies(rows, max_target=top)
    nodes = []
    for total in (top * rows - 5, -top * rows + 5, 0):
        counts = [generator.choice([1, rows // 2, rows // 2 + 1, rows - 1]) for _ in range(9)]
        # The label sums that a left side of that size can have, at both ends and one off.
        ends = [(max(-top * n, total - top * (rows - n)), min(top * n, total + top * (rows - n))) for n in counts]
        nodes.append((total, [[generator.choice([a, a + 1, b]), n] for (a, b), n in zip(ends, counts, strict=True)]))
    left, totals = [cuts for _, cuts in nodes], [[total, rows] for total, _ in nodes]
    shares = deal(left, tallies.bits, 3), deal(totals, tallies.bits, 3)
    rankings = await run_program(3, partial(rank_exactly, tallies=tallies, pruning=Pruning(2, 1)), *shares, None)
    winners = combine([ranking.winners for ranking in rankings])
    for (total, cuts), one_hot in zip(nodes, winners, strict=True):
        scores = [Fraction(total**2, rows)] + [
            Fraction(g**2, n) + Fraction((total - g) ** 2, rows - n) for g, n in cuts
        ]
        assert one_hot.tolist() == [place == scores.index(max(scores)) for place in range(10)]


def test_sums_that_would_overflow_are_refused():
    with pytest.raises(InputError, match="would overflow"):
        Tallies(MAX_ROWS, max_target=2**30, max_weight=2**12)
