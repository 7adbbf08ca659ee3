"""Results that survive a crash, so that the next attempt at a job neither repeats nor redraws them."""

import asyncio
import io
from collections.abc import Awaitable, Callable
from typing import Any, Protocol

import msgpack

from pivot_actors.errors import public_job_error
from pivot_actors.learners.stored import seal, unseal
from pivot_actors.runtime import Message, Purpose, Session

_FORMAT = 2


class Journal(Protocol):
    """One secret, durable value for a job. Saving replaces it, and appending after a save adds to it.

    Either happens whole or not at all.
    """

    def load(self) -> bytes | None: ...

    def save(self, state: bytes, /) -> None: ...

    def append(self, more: bytes, /) -> None: ...


def stored_steps(stored: bytes) -> dict[str, dict[str, Any]]:
    """A journal is sealed sets of steps, end to end. A later step replaces an earlier one of its name."""
    steps: dict[str, dict[str, Any]] = {}
    envelopes = msgpack.Unpacker(io.BytesIO(stored), max_buffer_size=len(stored) + 1)
    start = 0
    while start < len(stored):
        try:
            envelopes.skip()
            end = envelopes.tell()
        except (ValueError, msgpack.UnpackException):
            end = len(stored)  # `unseal` words the damage.
        steps |= unseal(_FORMAT, stored[start:end], "checkpoint")
        start = end
    return steps


class StoredSteps(Message):
    """The steps that the sender holds, each with the attempt that made it, and those that may not be made again."""

    steps: tuple[tuple[str, bytes], ...]
    final: tuple[tuple[str, bytes], ...]


class StepStored(Message):
    """The sender has stored its part of a step."""


class Checkpoints:
    def __init__(self, session: Session, journal: Journal | None, steps: dict[str, dict[str, Any]]) -> None:
        self._session, self._journal, self._steps = session, journal, steps
        self._has_saved = False
        self._writing = asyncio.Lock()

    @classmethod
    async def resume(cls, session: Session, journal: Journal | None) -> "Checkpoints":
        """Keep the steps that every party stored in the same attempt. No other was ever used."""
        stored = await asyncio.to_thread(journal.load) if journal else None
        steps = stored_steps(stored or b"")
        held = tuple((name, step["attempt"]) for name, step in steps.items())
        mine = StoredSteps(steps=held, final=tuple(step for step in held if steps[step[0]]["final"]))
        everyones = await session.all_gather(mine)
        final = {step for message in everyones for step in message.final}
        for party, message in zip(session.names, everyones, strict=True):
            if not final <= set(message.steps):
                raise public_job_error(f"{party} has lost its checkpoint, and noise is never drawn twice; train anew")
        common = set.intersection(*(set(message.steps) for message in everyones))
        return cls(session, journal, {name: step for name, step in steps.items() if (name, step["attempt"]) in common})

    async def remember(self, name: str, compute: Callable[[], Awaitable[Any]], final: bool = False) -> Any:
        """The step's stored result, else a new one that every party has stored on return. It must suit msgpack.

        If a party loses a `final` step, the job fails rather than compute it again.
        """
        ledger = self._session.ledger
        if name in self._steps:
            for key, description, detail, names, count in self._steps[name]["disclosed"]:
                recipients = [self._session.names.index(party) for party in names]
                ledger.record(Purpose(key, description), recipients, count, detail)
            return self._steps[name]["result"]
        before = self._disclosed()
        result = await compute()
        disclosed = [
            [*entry, count - before.get(entry, 0)]
            for entry, count in self._disclosed().items()
            if count != before.get(entry)
        ]
        self._steps[name] = {"attempt": self._session.attempt, "result": result, "disclosed": disclosed, "final": False}
        await self._store(name)
        await self._session.all_gather(StepStored())
        if final:
            self._steps[name]["final"] = True
            await self._store(name)
        return result

    async def _store(self, name: str) -> None:
        """An attempt's first write drops the steps that were not kept, and what a crash left half written."""
        if self._journal is None:
            return
        async with self._writing:
            if self._has_saved:
                await asyncio.to_thread(self._journal.append, seal(_FORMAT, {name: self._steps[name]}))
            else:
                await asyncio.to_thread(self._journal.save, seal(_FORMAT, self._steps))
                self._has_saved = True

    def _disclosed(self) -> dict[tuple[str, str, str | None, tuple[str, ...]], int]:
        entries = self._session.ledger.entries()
        return {(entry.purpose, entry.description, entry.detail, entry.recipients): entry.count for entry in entries}
