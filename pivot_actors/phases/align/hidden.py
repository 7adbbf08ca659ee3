"""Lining rows up on the union of all ids, so that nobody learns which are common. See protocol_specs/hidden_ids.md.

Party i has two secret exponents, t_i and u_i. T and U are their products over all parties.

1. Each party's ids, hashed to points, go round the parties. Each raises the list to its t and sorts it.
2. The lists of H(x)^T are opened and merged. That shows how many ids each group of parties shares.
3. The union goes through the parties. Each raises it to its u and sorts it. The H(x)^TU are the order of the rows.
4. Each party's first list goes round again, in order, and comes back as H(x)^TU. So it finds its own rows.

Sorting is the shuffle: the order of blinded points says nothing of the order that they came in.
"""

import asyncio
from collections.abc import Callable, Sequence

import numpy as np
import structlog
from numpy.typing import NDArray

from pivot_actors.crypto.rows import core_count, on_every_core
from pivot_actors.crypto.sets.blinding import POINT, Exponents, Points, hash_to_points, raise_points
from pivot_actors.errors import public_job_error
from pivot_actors.mpc.blame import blame
from pivot_actors.phases.align.names import utf8
from pivot_actors.phases.align.overlaps import Overlaps
from pivot_actors.runtime import Message, Purpose, Session

OVERLAP_SIZES = Purpose("align.overlap_sizes", "how many ids each group of parties shares, but not which")

POINTS_A_MESSAGE = 1 << 17
# A core works for a fraction of a second between two reports of progress, and two chances to cancel.
_POINTS_A_CORE = 1 << 12
_FEWEST_FOR_A_THREAD = 64
_SECONDS_A_POWER = 50e-6
# Hashing an id to a point takes about as long as this many powers.
_POWERS_A_HASH = 2

log = structlog.get_logger()


class BlindedIds(Message):
    """The next points of a list of ids, each raised to the secret exponents of the parties that it has passed."""

    points: bytes


def expected_seconds(sizes: Sequence[int]) -> int:
    """If every party has this one's cores. Each of the three passes takes a turn a party, with the longest list."""
    return round((_POWERS_A_HASH + 3 * len(sizes)) * max(sizes) * _SECONDS_A_POWER / core_count())


async def find_hidden_positions(
    session: Session, ids: Sequence[str], sizes: Sequence[int], check: Callable[[Overlaps], None]
) -> tuple[NDArray[np.int64], Overlaps]:
    """Where each of this party's ids lies in the union. `check` may stop the job as soon as the overlaps are known."""
    party = _UnionParty(session, sizes)
    own, order = await party.blind_own(ids)
    overlaps, union = await party.open_overlaps(await party.shuffle_lists(own))
    check(overlaps)
    rows = await party.shuffle_union(union)
    del union
    points = await party.follow_own(own)
    return await asyncio.to_thread(_positions, rows, points, order), overlaps


def shuffled(points: Points) -> Points:
    """The whole list at once: sorting it in pieces would show which piece a point came from."""
    return np.sort(points)


def _positions(rows: Points, points: Points, order: NDArray[np.intp]) -> NDArray[np.int64]:
    places = np.searchsorted(rows, points)
    if not np.array_equal(rows.take(places, mode="clip"), points):
        raise public_job_error("its ids are not in the union that the parties made, so one of them left the protocol")
    positions = np.empty(len(order), np.int64)
    positions[order] = places
    return positions


class _UnionParty:
    """One party's side. The exponents die with it."""

    def __init__(self, session: Session, sizes: Sequence[int]) -> None:
        self._session, self._sizes, self._exponents = session, sizes, Exponents.draw()
        self._next, self._previous = (session.me + 1) % session.size, (session.me - 1) % session.size
        # The union's height is not known yet, so its pass counts as much as either of the others.
        self._done, self._total = 0.0, _POWERS_A_HASH * sizes[session.me] + 3 * sum(sizes)
        seconds = expected_seconds(sizes)
        took = f"{seconds} s" if seconds < 90 else f"{round(seconds / 60)} min"
        self._note = "matching hidden ids" + f", which takes about {took}" * (seconds > 1)
        log.info("hidden_alignment_started", ids=sum(sizes), expected_seconds=seconds)
        session.progress(0, self._total, self._note)

    async def blind_own(self, ids: Sequence[str]) -> tuple[Points, NDArray[np.intp]]:
        """The sorted H(x)^t of this party's ids, and the row of each."""
        salt = b"pivot hidden ids" + self._session.attempt

        def blind(rows: slice) -> Points:
            return raise_points(hash_to_points(salt, list(map(utf8, ids[rows]))), self._exponents.first)

        points = await self._compute(len(ids), blind, _POWERS_A_HASH + 1)
        order = await asyncio.to_thread(np.argsort, points)
        return points[order], order

    async def shuffle_lists(self, points: Points) -> Points:
        """Step 1. This party ends up with the next one's list."""
        for turn in range(1, self._session.size):
            raised = await self._raise(await self._pass_on(points, turn), self._exponents.first)
            points = await asyncio.to_thread(shuffled, raised)
        return points

    async def open_overlaps(self, finished: Points) -> tuple[Overlaps, Points]:
        """Step 2."""
        session = self._session
        lists = [np.empty(size, POINT) for size in self._sizes]
        for piece in _pieces(max(self._sizes)):
            mine, count = BlindedIds(points=finished[piece].tobytes()), sum(len(each[piece]) for each in lists)
            opened = await session.reveal(OVERLAP_SIZES, mine, count=count)
            for sender, message in enumerate(opened or ()):
                self._fill(lists[(sender + 1) % session.size][piece], sender, message)
        overlaps, union = await asyncio.to_thread(Overlaps.merging, lists)
        for line in overlaps.lines(session.names):
            session.ledger.record(OVERLAP_SIZES, detail=line)
        return overlaps, union

    async def shuffle_union(self, union: Points) -> Points:
        """Step 3. The last party's result goes to everybody."""
        session, last = self._session, self._session.size - 1
        if session.me:
            union = await self._receive(self._previous, len(union))
        raised = await self._raise(union, self._exponents.second, sum(self._sizes) / max(len(union), 1))
        union = await asyncio.to_thread(shuffled, raised)
        for piece in _pieces(len(union)):
            message = BlindedIds(points=union[piece].tobytes())
            await (session.broadcast(message) if session.me == last else session.send(self._next, message))
        return union if session.me == last else await self._receive(last, len(union))

    async def follow_own(self, points: Points) -> Points:
        """Step 4. The list that comes back lacks only this party's u, which it applies where nobody sees."""
        size = self._session.size
        for turn in range(1, size):
            points = await self._raise(await self._pass_on(points, turn), self._exponents.both)
        return await self._raise(await self._pass_on(points, size), self._exponents.second)

    async def _pass_on(self, points: Points, turn: int) -> Points:
        """Give the next party a list, and take that which set out `turn` places back.

        Piece by piece, or every party would wait for the next to read.
        """
        session = self._session
        taken = np.empty(self._sizes[(session.me - turn) % session.size], POINT)
        for piece in _pieces(max(len(points), len(taken))):
            if piece.start < len(points):
                await session.send(self._next, BlindedIds(points=points[piece].tobytes()))
            if piece.start < len(taken):
                self._fill(taken[piece], self._previous, await session.receive(self._previous, BlindedIds))
        return taken

    async def _receive(self, sender: int, count: int) -> Points:
        points = np.empty(count, POINT)
        for piece in _pieces(count):
            self._fill(points[piece], sender, await self._session.receive(sender, BlindedIds))
        return points

    def _fill(self, points: Points, sender: int, message: BlindedIds) -> None:
        with blame(self._session, sender):
            points[:] = np.frombuffer(message.points, POINT).reshape(len(points))

    async def _raise(self, points: Points, exponent: bytes, weight: float = 1) -> Points:
        with blame(self._session, self._previous):
            return await self._compute(len(points), lambda some: raise_points(points[some], exponent), weight)

    async def _compute(self, count: int, work: Callable[[slice], Points], weight: float) -> Points:
        """`count` points, on all cores. Each adds `weight` to the progress."""
        points, step = np.empty(count, POINT), _POINTS_A_CORE * core_count()

        def fill(start: int, stop: int) -> None:
            def run(some: slice) -> None:
                points[start + some.start : start + some.stop] = work(slice(start + some.start, start + some.stop))

            on_every_core(run, stop - start, _FEWEST_FOR_A_THREAD)

        for start in range(0, count, step):
            await asyncio.to_thread(fill, start, min(start + step, count))
            self._done += weight * min(step, count - start)
            self._session.progress(min(self._done, self._total), self._total, self._note)
        return points


def _pieces(count: int) -> list[slice]:
    return [slice(start, start + POINTS_A_MESSAGE) for start in range(0, count, POINTS_A_MESSAGE)]
