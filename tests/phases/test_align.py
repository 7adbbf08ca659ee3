import copy
import random
from collections import defaultdict

import numpy as np
import pytest
from scipy.stats import binom

from pivot_actors.crypto.sets import oprf
from pivot_actors.errors import InputError, JobError
from pivot_actors.mpc import MpcActor, intersection
from pivot_actors.phases.align import inner as phase
from pivot_actors.phases.align import names as naming
from pivot_actors.runtime import run_together

pytestmark = pytest.mark.usefixtures("toy_group")


async def run(sets, tap=None, **options):
    """Each party's alignment and ledger. A number in place of a list of ids is a row count."""

    async def protocol(session):
        mine = sets[session.me]
        ids, rows = (None, mine) if isinstance(mine, int) else (mine, len(mine))
        async with MpcActor(session) as mpc:
            return await phase.align(session, mpc, ids, rows, **options), session.ledger.entries()

    return await run_together([f"org{party}" for party in range(len(sets))], protocol, tap=tap, timeout=120)


async def check(sets, tap=None, **options):
    results = await run(sets, tap, **options)
    expected = sorted(set.intersection(*map(set, sets)))
    for ids, (alignment, _) in zip(sets, results, strict=True):
        assert [ids[row] for row in alignment.rows] == expected
        assert alignment.rows.dtype == np.int64 and alignment.sizes == tuple(map(len, sets))
    return results


def samples(sizes, universe):
    rng = random.Random(0)
    return [[f"id{number}" for number in rng.sample(range(universe), size)] for size in sizes]


def disclosed(ledger):
    return {entry.purpose: entry.count for entry in ledger}


@pytest.fixture
def small_buckets(monkeypatch):
    monkeypatch.setattr(intersection, "BUCKET_ITEMS", 300)
    monkeypatch.setattr(intersection, "NAMES_PER_MESSAGE", 64)
    monkeypatch.setattr(phase, "IDS_AT_ONCE", 128)
    monkeypatch.setattr(naming, "IDS_AT_ONCE", 128)


@pytest.mark.parametrize("sizes", [(700, 800), (900, 700, 800), (900, 850, 800, 750, 900)])
async def test_partly_overlapping_sets_give_their_join_in_id_order(sizes, small_buckets):
    results = await check(samples(sizes, 1000))
    common = len(results[0][0].rows)
    assert common > 200
    for _, ledger in results:
        assert disclosed(ledger) == {"align.sizes": len(sizes), "align.same_ids": 1, "align.common_ids": common}


@pytest.mark.parametrize("sizes", [(40_000, 3), (5, 40_000, 39_000)])
async def test_very_unequal_sizes(sizes):
    await check(samples(sizes, 40_000))


@pytest.mark.parametrize("sets", [[["a"], ["b", "a"]], [["a", "b"], ["c", "b"], ["b"]], [["a"], ["a"]]])
async def test_tiny_sets(sets):
    await check(sets)


async def test_ids_are_text_of_any_length():
    shared = ["007", "7", "7.0", "a", "a\0", "A", "é", "e\u0301", "\U0001f600", "\uffff", "\ud800", "x" * 100_000]
    await check([[*shared, "07", "x" * 99_999], [" 7", *reversed(shared), "x" * 100_001]])


async def test_equal_sets_in_any_order_need_one_bit_and_no_intersection():
    kinds = set()
    results = await check(samples((500, 500, 500), 500), lambda _, __, ___, message, size: kinds.add(type(message)))
    assert phase.AlignSize in kinds and intersection.IntersectionQuestion not in kinds
    assert disclosed(results[0][1]) == {"align.sizes": 3, "align.same_ids": 1, "align.common_ids": 500}


async def test_lists_that_only_concatenate_alike_are_not_equal():
    await check([["ab", "c", "z"], ["a", "bc", "z"]])


async def test_without_ids_rows_match_by_position():
    for alignment, ledger in await run([4, 4, 4]):
        assert alignment.rows.tolist() == [0, 1, 2, 3] and disclosed(ledger) == {"align.sizes": 3}


@pytest.mark.parametrize(
    ("sets", "cause"),
    [
        ([4, 1500], r"different numbers of rows \(org0 has 4, org1 has 1,500\)"),
        ([["secret"], 1, ["secret"]], "no id column is set at org1, but one is at org0, org2"),
        ([["secret1", "secret2"], ["secret1"], ["secret2"]], r"org0 has 2, org1 has 1, org2 has 1.*leading zeros"),
    ],
)
async def test_rows_that_cannot_be_matched_get_a_public_cause_without_ids(sets, cause):
    with pytest.raises(InputError, match=cause) as caught:
        await run(sets)
    assert caught.value.public == str(caught.value) and "secret" not in caught.value.public


@pytest.mark.parametrize("sets", [[["a"], ["b"]], [["a"], [], ["a"]], [[], []]])
async def test_an_empty_intersection_can_be_allowed(sets):
    await check(sets, allow_empty=True)


async def test_a_repeated_id_is_named_to_its_owner_only():
    with pytest.raises(InputError, match="1 of 3 repeat another, like 'secret'") as caught:
        await run([["secret", "b", "secret"], ["b"]])
    assert "secret" not in caught.value.public


async def test_an_overfull_bucket_aborts(monkeypatch):
    monkeypatch.setattr(intersection, "bucket_capacity", lambda size, buckets: size - 1)
    with pytest.raises(JobError, match="run the job again"):
        await run([["a", "b"], ["b", "c"]])


@pytest.mark.parametrize(("size", "buckets"), [(1, 1), (50, 306), (5000, 306), (100_000, 4), (10_000_000, 306)])
def test_a_bucket_overflows_as_seldom_as_stated(size, buckets):
    assert binom.sf(intersection.bucket_capacity(size, buckets), size, 1 / buckets) < 2**-60


def with_overlaps(pairs):
    """Three sets of 700 with the same 100 common ids; each of `pairs` shares 250 more."""
    sets = [[f"common{index}" for index in range(100)] for _ in range(3)]
    for pair in pairs:
        for party in pair:
            sets[party] += [f"pair{pair}{index}" for index in range(250)]
    return [ids + [f"own{party}.{index}" for index in range(700 - len(ids))] for party, ids in enumerate(sets)]


async def test_traffic_does_not_depend_on_partial_overlaps(small_buckets):
    async def traffic(pairs):
        seen = defaultdict(list)

        def tap(receiver, sender, scope, message, size):
            seen[receiver, sender, scope].append((type(message).__name__, size))

        await check(with_overlaps(pairs), tap)
        return seen

    baseline = await traffic([])
    assert any(kind == "IntersectionTags" for messages in baseline.values() for kind, _ in messages)
    for pairs in ([(0, 1)], [(1, 2)], [(0, 1), (0, 2), (1, 2)]):
        assert await traffic(pairs) == baseline


async def test_only_common_ids_are_announced_and_in_their_own_order(monkeypatch):
    names, wire, announced, sorted_names = {}, [], [], phase.sorted_names

    def spy(ids, attempt):
        hashed, rows = sorted_names(ids, attempt)
        names.update({ids[row]: hashed[index : index + 1].tobytes() for index, row in enumerate(rows)})
        return hashed, rows

    def tap(receiver, sender, scope, message, size):
        wire.extend(value for value in dict(message).values() if isinstance(value, bytes) and receiver == 1)
        if isinstance(message, intersection.IntersectionNames) and (receiver, sender) == (1, 0):
            announced.append(message.names)

    monkeypatch.setattr(phase, "sorted_names", spy)
    await check(with_overlaps([(0, 1), (0, 2), (1, 2)]), tap)
    common = sorted(name for text, name in names.items() if text.startswith("common"))
    assert announced == [b"".join(common)]
    everything = b"".join(wire)
    assert sorted(name for name in names.values() if name in everything) == common
    assert b"common" not in everything and b"pair(" not in everything


async def test_the_leader_and_a_helper_cannot_find_what_the_leader_shares_with_the_third(monkeypatch):
    """The attack on the augmented protocol: the helper tags ids that it does not have, with all that it knows."""
    sets = with_overlaps([(0, 2)])
    state, tables, tags = defaultdict(dict), {}, intersection._tags

    async def spy(engine, leader, items, cells):
        take = engine.ots.take

        async def remember(**counts):
            ots = await take(**counts)
            state[engine.me]["ots"] = [{peer: copy.copy(each) for peer, each in end.items()} for end in ots]
            return ots

        monkeypatch.setattr(engine.ots, "take", remember)
        state[engine.me].update(items=items, cells=cells, tags=await tags(engine, leader, items, cells))
        return state[engine.me]["tags"]

    def tap(receiver, sender, scope, message, size):
        if isinstance(message, intersection.IntersectionQuestion):
            state[receiver][sender] = message.columns
        elif isinstance(message, intersection.IntersectionTags):
            tables[sender] = np.frombuffer(message.table, np.uint64).reshape(-1, oprf.OUTPUT_WORDS)

    monkeypatch.setattr(intersection, "_tags", spy)
    await check(sets, tap)
    leader, helper = state[0], state[1]
    items, (sent, received) = leader["items"], helper["ots"]
    total = leader["tags"] ^ items.placement(len(tables[2])).decode(tables[2])
    total ^= oprf.Asker(items, helper["cells"]).ask(sent[2])[1]
    for asker in (0, 2):
        total ^= oprf.evaluate(items, helper[asker], received[asker])
    assert (~total.any(axis=1)).sum() == 100
