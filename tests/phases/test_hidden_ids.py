"""The alignment on the union: its result, and attacks that must fail on it and succeed on a planted flaw."""

import hashlib
import random
from collections import Counter, defaultdict

import numpy as np
import pytest

from pivot_actors.crypto.sets import blinding
from pivot_actors.errors import JobError
from pivot_actors.phases.align import hidden
from pivot_actors.runtime import run_together

FIELD = 2**255 - 19


def samples(sizes, universe):
    rng = random.Random(0)
    return [[f"id{number}" for number in rng.sample(range(universe), size)] for size in sizes]


async def run(sets, tap=None, on_progress=None):
    """Each party's positions, overlaps and ledger."""

    async def protocol(session):
        found = await hidden.find_hidden_positions(session, sets[session.me], list(map(len, sets)), lambda _: None)
        return *found, session.ledger.entries()

    return await run_together(len(sets), protocol, tap=tap, on_progress=on_progress)


@pytest.mark.parametrize("sizes", [(70, 20), (40, 0, 55), (9,) * 10])
async def test_every_id_of_the_union_gets_one_row_at_all_who_have_it(monkeypatch, sizes):
    monkeypatch.setattr(hidden, "POINTS_A_MESSAGE", 16)
    monkeypatch.setattr(hidden, "_POINTS_A_CORE", 12)
    monkeypatch.setattr(hidden, "_FEWEST_FOR_A_THREAD", 8)
    sets, shown = samples(sizes, 80), []
    results = await run(sets, on_progress=shown.append)
    pairs = {
        pair for ids, (rows, *_) in zip(sets, results, strict=True) for pair in zip(ids, rows.tolist(), strict=True)
    }
    union = set().union(*sets)
    assert sorted(row for _, row in pairs) == list(range(len(union)))
    groups = Counter(sum(1 << party for party, ids in enumerate(sets) if id in ids) for id in union)
    for _, overlaps, _ in results:
        assert overlaps.regions == tuple(groups[group] for group in range(1 << len(sets)))
        assert overlaps.shared_by([0, len(sets) - 1]) == len({*sets[0]} & {*sets[-1]})
    done = [progress.done for progress in shown]
    assert done == sorted(done) and done[0] == 0 and done[-1] == pytest.approx(shown[-1].total)


async def test_the_ledger_gives_the_size_of_each_group():
    _, _, ledger = (await run([["a", "b", "c"], ["b", "c", "d", "\ud800"]]))[0]
    assert {entry.purpose for entry in ledger} == {"align.overlap_sizes"}
    details = [entry.detail for entry in ledger if entry.detail]
    assert details == ["1 at party0 only", "2 at party1 only", "2 at party0 and party1 only"]


def test_the_joint_exponent_acts_as_both_in_turn():
    points = blinding.hash_to_points(b"", [b"a", b"b"])
    for _ in range(20):
        exponents = blinding.Exponents.draw()
        in_turn = blinding.raise_points(blinding.raise_points(points, exponents.first), exponents.second)
        assert blinding.raise_points(points, exponents.both).tobytes() == in_turn.tobytes()
    assert repr(exponents) == "Exponents()"


async def test_a_point_of_small_order_names_its_sender(monkeypatch):
    blind_own = hidden._UnionParty.blind_own

    async def zeros_at_party1(party, ids):
        points, order = await blind_own(party, ids)
        return np.zeros_like(points) if party._session.me == 1 else points, order

    monkeypatch.setattr(hidden._UnionParty, "blind_own", zeros_at_party1)
    with pytest.raises(JobError, match="party1 sent a malformed message"):
        await run([["a"], ["b"], ["c"]])


class CuriousParty:
    """party0 of two. It keeps all that it receives, and tries to tell which of its ids party1 has."""

    def __init__(self, monkeypatch, flaw):
        self.sets = samples((120, 120), 240)
        self.received, self.sent = [], []
        blind_own, sort = hidden._UnionParty.blind_own, hidden.shuffled

        async def remember(party, ids):
            points, order = await blind_own(party, ids)
            if party._session.me == 0:
                self.order = order
            return points, order

        def flawed(points):
            step = 1 if len(points) == len(self.sets[0]) else 3
            return points if flaw == f"no shuffle in step {step}" else sort(points)

        monkeypatch.setattr(hidden._UnionParty, "blind_own", remember)
        monkeypatch.setattr(hidden, "shuffled", flawed)
        if flaw == "no shuffle in step 3":
            monkeypatch.setattr(hidden, "_positions", self._search)

    @staticmethod
    def _search(rows, points, order):
        places = {point: place for place, point in enumerate(rows.tolist())}
        return np.array([places[point] for point in points.tolist()])[np.argsort(order)]

    def __call__(self, receiver, sender, scope, message, size):
        (self.sent if receiver else self.received).append(np.frombuffer(message.points, blinding.POINT))

    async def share_guessed(self):
        """By the better of two attacks. Guessing blindly gets about half."""
        positions = (await run(self.sets, self))[0][0]
        truth = np.isin(self.sets[0], self.sets[1])
        mine, theirs = self.received[1], self.sent[1]  # under T
        by_list = np.isin(mine, theirs)[np.argsort(self.order)]
        by_union = np.isin(np.union1d(mine, theirs), theirs)[positions]
        return max((by_list == truth).mean(), (by_union == truth).mean())


@pytest.mark.parametrize("flaw", [None, "no shuffle in step 1", "no shuffle in step 3"])
async def test_a_party_can_tell_which_ids_are_common_only_if_a_shuffle_is_missing(monkeypatch, flaw):
    guessed = await CuriousParty(monkeypatch, flaw).share_guessed()
    assert guessed == 1 if flaw else guessed < 0.8


async def test_a_list_is_sorted_whole_though_it_travels_in_pieces(monkeypatch):
    monkeypatch.setattr(hidden, "POINTS_A_MESSAGE", 8)
    monkeypatch.setattr(hidden, "_POINTS_A_CORE", 4)
    sets, wire = samples((32, 32, 32), 60), defaultdict(bytes)

    def tap(receiver, sender, scope, message, size):
        wire[receiver, sender] += message.points

    await run(sets, tap)
    union = len(set().union(*sets))
    # What party0 sends party1 before step 4: two lists in step 1, the finished one, and the union.
    for points in np.split(np.frombuffer(wire[1, 0], blinding.POINT), np.cumsum([32, 32, 32, union]))[:4]:
        assert (points[:-1] < points[1:]).all()


def is_on_the_twist(point):
    u = int.from_bytes(point, "little")
    return pow(u**3 + 486662 * u**2 + u, (FIELD - 1) // 2, FIELD) != 1


@pytest.mark.parametrize("raw_hash", [False, True])
async def test_no_point_carries_a_bit_of_its_id_unless_the_point_is_a_raw_hash(monkeypatch, raw_hash):
    def bare(salt, ids):
        return np.frombuffer(b"".join(hashlib.sha256(salt + id).digest() for id in ids), blinding.POINT)

    if raw_hash:
        monkeypatch.setattr(hidden, "hash_to_points", bare)
        # On the twist the joint exponent is wrong too, but by then the points have been seen.
        monkeypatch.setattr(hidden, "_positions", lambda *_: None)
    seen = []
    await run(samples((30, 30), 45), lambda *heard: seen.extend(np.frombuffer(heard[3].points, "V32").tolist()))
    assert len(seen) > 200 and any(map(is_on_the_twist, seen)) == raw_hash
