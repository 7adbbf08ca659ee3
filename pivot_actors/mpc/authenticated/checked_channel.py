"""Talking to parties that may lie: cross-checked broadcasts, commitments and coin tosses."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from enum import Enum

from pivot_actors.runtime import Message, Purpose, Session
from pivot_actors.runtime.errors import CheatCaught

_DIGEST_BYTES = 32


class Safeguard(Enum):
    """Every test that a cheat can fail, and what its failure shows."""

    LENGTH = "a message has the wrong length"
    ECHO = "the parties were told different things"
    COMMITMENT = "a commitment was opened to another value"
    POINT = "a base OT holds a point outside the group"
    SEED_TREE = "the seeds of an OT extension are inconsistent"
    CORRELATION = "correlated OTs are inconsistent"
    GLOBAL_KEY = "a party does not use one MAC key towards all"
    TRIPLE = "an AND triple is wrong"
    MAC = "an opened bit does not match its MAC"
    CLAIM = "a public claim is impossible"
    WELL_FORMED = "an input is not well formed"
    THRESHOLD = "a threshold is not the one that was committed to"
    MODEL_TAG = "a stored share of the model was changed"


class Whisper(Message):
    """The base of what one party tells one other, in a job that catches cheats."""

    data: bytes


class Statement(Message):
    """The base of what one party tells all. `heard` is the sender's digest of all earlier statements."""

    data: bytes
    heard: bytes


class Echo(Statement):
    """No data: it only compares what the parties have heard."""


class Commitment(Statement):
    """A hash of the value that the sender will disclose next, and of a random salt."""


class Decommitment(Statement):
    """The base of a salt followed by the value that was committed to."""


class TossedCoins(Decommitment):
    """The sender's part of a public random seed."""


class CheckedChannel:
    """Each statement echoes all earlier ones, so whoever tells two parties different things is caught a round later."""

    def __init__(self, session: Session) -> None:
        self.session = session
        self._heard = hashlib.sha256(b"pivot channel" + session.attempt)

    def require(self, check: Safeguard, holds: bool, culprit: int | None = None) -> None:
        """`culprit` is given only where this party knows who it was."""
        if not holds:
            name = None if culprit is None else self.session.names[culprit]
            who = "a party" if name is None else name
            raise CheatCaught(f"{who} departed from the protocol: {check.value}", name)

    def note(self, fact: bytes) -> None:
        """Add to what the next statement compares."""
        self._heard.update(len(fact).to_bytes(8))
        self._heard.update(fact)

    async def agree(self) -> None:
        """Returns only if every honest party has heard and noted the same."""
        await self.announce(Echo, b"")

    async def whisper(
        self, kind: type[Whisper], data: Mapping[int, bytes], sizes: Sequence[int] | None = None
    ) -> dict[int, bytes]:
        """Send each peer its data, and receive as many bytes from it, unless `sizes` says otherwise."""
        received = await self.session.exchange({peer: kind(data=data[peer]) for peer in self.session.peers}, kind)
        for peer, message in received.items():
            self.require(Safeguard.LENGTH, len(message.data) == (sizes[peer] if sizes else len(data[peer])), peer)
        return {peer: message.data for peer, message in received.items()}

    async def announce(self, kind: type[Statement], data: bytes, sizes: Sequence[int] | None = None) -> list[bytes]:
        """Everyone's data, which is as long as ours unless `sizes` says otherwise."""
        return self._hear(await self.session.all_gather(self._statement(kind, data)), sizes)

    async def open_padded(
        self, kind: type[Statement], data: bytes, count: int, sizes: Sequence[int] | None = None
    ) -> list[bytes]:
        return self._hear(await self.session.reveal_padded(self._statement(kind, data), None, count), sizes)

    async def open(self, purpose: Purpose, kind: type[Statement], data: bytes, count: int) -> list[bytes]:
        return self._hear(await self.session.reveal(purpose, self._statement(kind, data), None, count), None)

    async def at_once(self, kind: type[Decommitment], value: bytes) -> list[bytes]:
        """Everyone's value, each fixed before any other was seen. On return, all that came before is cross-checked."""
        salted, before = os.urandom(_DIGEST_BYTES) + value, self._heard.digest()

        def commitment(party: int, opening: bytes) -> bytes:
            # With its author and its place in the job inside, a commitment cannot be copied.
            return hashlib.sha256(b"pivot commitment" + bytes([party]) + before + opening).digest()

        commitments = await self.announce(Commitment, commitment(self.session.me, salted))
        openings = await self.announce(kind, salted)
        for party, opening in enumerate(openings):
            self.require(Safeguard.COMMITMENT, commitment(party, opening) == commitments[party], party)
        return [opening[_DIGEST_BYTES:] for opening in openings]

    async def toss(self) -> bytes:
        """A seed that nobody could steer or foresee."""
        return hashlib.sha256(b"".join(await self.at_once(TossedCoins, os.urandom(_DIGEST_BYTES)))).digest()

    def _statement(self, kind: type[Statement], data: bytes) -> Statement:
        return kind(data=data, heard=self._heard.digest())

    def _hear(self, statements: Sequence[Statement] | None, sizes: Sequence[int] | None) -> list[bytes]:
        assert statements is not None
        mine = statements[self.session.me]
        for party, statement in enumerate(statements):
            self.require(Safeguard.ECHO, statement.heard == mine.heard)
            self.require(Safeguard.LENGTH, len(statement.data) == (sizes[party] if sizes else len(mine.data)), party)
            self.note(statement.data)
        return [statement.data for statement in statements]
