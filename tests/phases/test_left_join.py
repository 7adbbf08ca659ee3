import random
from collections import defaultdict

import numpy as np
import pytest
from scipy.stats import spearmanr

from pivot_actors.mpc import MpcActor, intersection
from pivot_actors.phases.align import left, names
from pivot_actors.runtime import run_together

pytestmark = pytest.mark.usefixtures("toy_group")


async def run(sets, lead, tap=None):
    """Each party's positions, the lead's ledger, and the attempt."""

    async def protocol(session):
        async with MpcActor(session) as mpc:
            positions = await left.find_left_positions(session, mpc, sets[session.me], list(map(len, sets)), lead)
        return positions, session.ledger.entries(), session.attempt

    results = await run_together(len(sets), protocol, tap=tap)
    return [positions for positions, *_ in results], *results[lead][1:]


def samples(sizes, universe, seed=0):
    rng = random.Random(seed)
    return [[f"id{number:04}" for number in rng.sample(range(universe), size)] for size in sizes]


@pytest.mark.parametrize(
    ("sizes", "lead"), [((700, 300), 0), ((900, 5, 800), 1), ((400, 0, 1000, 600), 3), ((0, 10), 0), ((1000,) * 3, 2)]
)
async def test_each_partner_finds_the_leads_position_of_its_own_ids(monkeypatch, sizes, lead):
    monkeypatch.setattr(intersection, "BUCKET_ITEMS", 300)
    sets = samples(sizes, 1000)
    positions, ledger, _ = await run(sets, lead)
    assert sorted(positions[lead]) == list(range(sizes[lead]))
    places = dict(zip(sets[lead], positions[lead].tolist(), strict=True))
    for ids, found in zip(sets, positions, strict=True):
        assert found.tolist() == [places.get(id, -1) for id in ids]
    assert [(entry.purpose, entry.recipients, entry.count) for entry in ledger] == [
        ("align.own_overlap", (f"party{party}",), size) for party, size in enumerate(sizes) if party != lead
    ]


@pytest.mark.parametrize("shuffled", [True, False])
async def test_a_position_follows_no_order_that_a_partner_knows_unless_the_shuffle_is_missing(monkeypatch, shuffled):
    if not shuffled:
        monkeypatch.setattr(left, "secret_permutation", np.arange)
    ids = sorted(samples([1000], 1000)[0])
    positions, _, attempt = await run([ids, ids], 0)
    by_name = np.argsort(names.sorted_names(ids, attempt)[1])
    likeness = max(abs(spearmanr(positions[1], order)[0]) for order in (np.arange(len(ids)), by_name))
    assert (likeness < 0.25) == shuffled


async def test_the_traffic_is_the_same_whoever_lacks_whom_and_holds_no_name():
    async def traffic(sets):
        seen, wire = defaultdict(list), []

        def tap(receiver, sender, scope, message, size):
            seen[receiver, sender, scope].append((type(message).__name__, size))
            wire.extend(value for value in dict(message).values() if isinstance(value, bytes))

        _, ledger, attempt = await run(sets, 0, tap)
        everything = b"".join(wire)
        assert not any(name in everything for name in names.sorted_names(sets[0], attempt)[0].view("V16").tolist())
        return seen, ledger

    same = await traffic(samples([200], 200) * 3)
    assert any(kind == "PositionTable" for messages in same[0].values() for kind, _ in messages)
    assert await traffic(samples([200] * 3, 300)) == same == await traffic(samples([200] * 3, 9999))
