import numpy as np
import pytest

from pivot_actors.mpc import MpcActor
from pivot_actors.phases.compare import sides
from pivot_actors.phases.splits.candidates import CandidateLayout
from pivot_actors.phases.splits.tallies import Tallies
from pivot_actors.runtime import run_together
from tests.support.mpc import combine, deal, deal_bits

pytestmark = pytest.mark.usefixtures("toy_group")

# Nodes of 15 rows, with one column of one cut: the rows that go left at it, and those that are not blank.
LEFT, FILLED = np.array([8, 7, 8, 15, 0, 9]), np.array([15, 15, 14, 15, 15, 15])


@pytest.mark.parametrize("blanks", [False, True])
@pytest.mark.parametrize("ahead", [0, 100])
@pytest.mark.parametrize("step_asks", [False, True])
async def test_unseen_blanks_follow_the_larger_child_whenever_that_is_found(monkeypatch, blanks, ahead, step_asks):
    monkeypatch.setattr(sides, "_MOST_COMPARED_AHEAD", ahead)
    layout, tallies = CandidateLayout((1, 0), 1, blanks), Tallies(15)
    counts = np.column_stack([LEFT, LEFT + 15 - FILLED, FILLED])[:, None, : layout.width, None].repeat(2, axis=3)
    won = np.zeros(counts.shape[:3], np.uint8)
    won[:-1, 0, 0] = 1
    offers, totals, winners = (
        deal(counts, tallies.bits, 2),
        deal(np.full((6, 2), 15), tallies.bits, 2),
        deal_bits(won, 2),
    )

    async def protocol(session):
        async def step():
            return await mpc.ask(mine.of_winners, winners[session.me]) if step_asks else None

        mine = sides.Sides.of(offers[session.me], totals[session.me], layout, tallies, True)
        async with MpcActor(session) as mpc:
            _, prepared = await mpc.ask_beside(step(), mine.prepared)
            assert (prepared.unseen_left is not None) == bool(ahead)
            return await mpc.ask(prepared.of_winners, winners[session.me])

    left, unseen = map(combine, zip(*await run_together(2, protocol), strict=True))
    assert left[:, 1].tolist() == [8, 7, 8, 15, 0, 0]
    assert unseen.tolist() == [1, 0, not blanks, 1, 0, 0]
