"""Parties of an in-process job that depart from the protocol, and stand-ins that make its tests quick."""

import os
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pytest

from pivot_actors.crypto.ot import blocks
from pivot_actors.errors import PivotError
from pivot_actors.mpc.authenticated import CheckedChannel, CheckedEngine, Wires
from pivot_actors.mpc.authenticated.engine import PaddedInputs
from pivot_actors.mpc.authenticated.openings import OpenedShares
from pivot_actors.runtime import Session, run_together
from pivot_actors.runtime.errors import CheatCaught


class ClearEngine(CheckedEngine):
    """Every party holds every bit in the clear, so a circuit's ANDs cost no message."""

    ands = 0

    def __init__(self, channel=None):
        self.channel = channel
        if channel:
            self.me, self.size = channel.session.me, channel.session.size

    @classmethod
    async def start(cls, channel):
        return cls(channel)

    def constant(self, bits):
        return Wires(blocks.POWERS[:1], blocks.POWERS[:1]).constant(bits)

    def read(self, wires):
        return blocks.lowest_bits(wires.shares.flatten()).reshape(wires.shape)

    async def inputs(self, mine, counts):
        return [self.constant(np.frombuffer(each, np.uint8)) for each in await self._announce(mine, counts)]

    async def _announce(self, mine, counts):
        return await self.channel.announce(PaddedInputs, mine.tobytes(), counts)

    async def and_(self, left, right):
        products = self.constant(self.read(left) & self.read(right))
        self.ands += products.size
        return products

    async def check(self):
        pass

    async def open(self, wires, purpose, count=1):
        self.channel.session.ledger.record(purpose, None, count)
        return self.read(wires)

    async def open_to(self, recipient, wires, purpose, count):
        self.channel.session.ledger.record(purpose, [recipient], count)
        return self.read(wires) if self.me == recipient else None


@pytest.fixture
def in_the_clear(monkeypatch):
    """Jobs run their circuits on a `ClearEngine`. Returns the engines that they start."""
    engines = []

    async def start(channel):
        engines.append(ClearEngine(channel))
        return engines[-1]

    def first_partys_share(wires):
        return blocks.pack_flags(engines[0].read(wires).reshape(-1) * (next(turns) % engines[-1].size == 0))

    turns = iter(range(1 << 30))
    monkeypatch.setattr(CheckedEngine, "start", start)
    monkeypatch.setattr(Wires, "to_stored", first_partys_share)
    return engines


def flipped(data, place):
    """With one bit changed; `place` may be any number."""
    if not data:
        return os.urandom(1)
    changed = bytearray(data)
    changed[place // 8 % len(data)] ^= 1 << place % 8
    return bytes(changed)


@dataclass
class Lie:
    """The sender changes its message number `turn` of this kind, towards `victim` or else towards all.

    A lie to all is one that the sender stands by: it echoes it, and commits to it if `committed`.
    """

    kind: type
    change: object
    turn: int = 0
    victim: int | None = None
    committed: bool = False
    seen: int = 0

    def is_due(self, kind):
        self.seen += kind is self.kind
        return kind is self.kind and self.seen == self.turn + 1

    def told(self, message):
        if hasattr(message, "data"):
            return message.model_copy(update={"data": self.change(message.data)})
        return self.change(message)


class WatchedSession(Session):
    """Counts what it sends. A cheater's also tells its lie, if it has one."""

    def __init__(self, session, cheats, lie):
        self.__dict__.update(session.__dict__)
        self.cheats, self.lie, self.sent, self.openings_at_lie = cheats, lie, Counter(), None

    def lies_about(self, kind, committed=False):
        if self.lie and self.lie.committed == committed and self.lie.is_due(kind):
            self.openings_at_lie = self.sent[OpenedShares]
            return True
        return False

    async def exchange(self, outgoing, kind, senders=None):
        self.sent[kind] += 1
        if self.lies_about(kind):
            victims = self.peers if self.lie.victim is None else [self.lie.victim]
            outgoing = {to: self.lie.told(each) if to in victims else each for to, each in outgoing.items()}
        return await super().exchange(outgoing, kind, senders)

    async def all_gather(self, message):
        self.sent[type(message)] += 1
        if not self.lies_about(type(message)):
            return await super().all_gather(message)
        if self.lie.victim is None:
            return await super().all_gather(self.lie.told(message))
        for peer in self.peers:
            await self.send(peer, self.lie.told(message) if peer == self.lie.victim else message)
        return await self._collect(message)


@dataclass
class Outcome:
    """`results` has each honest party's result, or the error that stopped it."""

    sessions: dict = field(default_factory=dict)
    results: dict = field(default_factory=dict)

    @property
    def caught(self):
        """What the honest parties found for themselves."""
        errors = [each for each in self.results.values() if isinstance(each, CheatCaught)]
        return [error for error in errors if str(error).split(" departed")[0] in ("a party", error.culprit)]

    @property
    def finished(self):
        return [each for each in self.results.values() if not isinstance(each, BaseException)]

    @property
    def openings_after_lie(self):
        """How many got every honest party's share."""
        told = [each.openings_at_lie for each in self.sessions.values() if each.openings_at_lie is not None]
        return min(self.sessions[party].sent[OpenedShares] for party in self.results) - max(told)


async def run_with_cheaters(parties, protocol, cheaters, *, without=None):
    """`cheaters` maps each to its `Lie` or None. They skip every check; the others skip only the check `without`."""
    outcome, require, at_once = Outcome(), CheckedChannel.require, CheckedChannel.at_once

    def lenient(channel, check, holds, culprit=None):
        require(channel, check, holds or channel.session.cheats or check is without, culprit)

    async def committing_to_lies(channel, kind, value):
        lies = channel.session.lies_about(kind, committed=True)
        return await at_once(channel, kind, channel.session.lie.change(value) if lies else value)

    async def play(session):
        me = session.me
        outcome.sessions[me] = watched = WatchedSession(session, me in cheaters, cheaters.get(me))
        try:
            outcome.results[me] = await protocol(watched)
        except Exception as error:
            outcome.results[me] = error
            raise PivotError("stopped") if not isinstance(error, PivotError) else error from None

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(CheckedChannel, "require", lenient)
        patch.setattr(CheckedChannel, "at_once", committing_to_lies)
        try:
            await run_together(parties, play)
        except PivotError:
            assert outcome.results
    for cheater in cheaters:
        outcome.results.pop(cheater, None)
    return outcome
