"""Serving a name that may be an alias. The old model answers until the session of the new one is ready."""

import asyncio
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import structlog

from pivot_actors.data.given_rows import GivenValues
from pivot_actors.errors import InputError, PivotError
from pivot_actors.org.broken_feed import feed_warning
from pivot_actors.org.serving.asker import ServingAsker
from pivot_actors.org.serving.batches import ServedAnswer, Unavailable
from pivot_actors.org.storage.aliases import Aliases

# From a model's name, and the id of the invitation that it is to replace.
NewAsker = Callable[[str, str | None], ServingAsker]

_WATCH_SECONDS = 0.1
# Each refusal is a line in a partner's audit record, so the tries thin out.
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 2.0, 60.0
# How long a request waits for the new model, if the old one was deleted before the move.
_HANDOVER_SECONDS = 10.0

log = structlog.get_logger()


@dataclass(frozen=True, repr=False)
class Served:
    """`warnings` are about the request's own values, and broken feeds."""

    model: str
    answers: list[ServedAnswer | None]
    warnings: list[str]


class _RunningAsker:
    def __init__(self, asker: ServingAsker) -> None:
        self.asker = asker
        self.task = asyncio.create_task(asker.run())
        self.retired = asyncio.Event()
        self.requests = 0

    async def predict(self, ids: Sequence[str], values: Sequence[GivenValues | None]) -> Served:
        self.requests += 1
        try:
            rows, warnings = await self.asker.encode(values)
            answers = await self.asker.predict(ids, rows)
            return Served(
                self.asker.invitation.model, answers, [*warnings, *map(feed_warning, self.asker.broken_feeds)]
            )
        finally:
            self.requests -= 1

    async def stop(self) -> None:
        self.retired.set()
        self.task.cancel()
        await asyncio.gather(self.task, return_exceptions=True)


class ModelService:
    """What the HTTP server asks. `asker` is that of the model which answers now. `predict` works while `run` runs."""

    def __init__(self, aliases: Aliases, name: str, new_asker: NewAsker) -> None:
        self.asker = new_asker(aliases.resolve(name), None)
        self._aliases, self._new_asker = aliases, new_asker
        self._alias = None if name == self.asker.invitation.model else name
        self._current: _RunningAsker | None = None
        self._next: _RunningAsker | None = None
        self._former: list[_RunningAsker] = []
        self._wanted = self.asker.training
        self._failure: str | None = None
        self._retry_at, self._pause = 0.0, _FIRST_PAUSE_SECONDS

    def unfinished_promotion(self) -> str | None:
        """Why the model that answers is not the one that the alias points at."""
        if self._failure is None and self._next is not None:
            return f"moving to {self._next.asker.invitation.model!r}: {self._next.asker.problem() or 'ready'}"
        return self._failure

    async def predict(self, ids: Sequence[str], values: Sequence[GivenValues | None] = ()) -> Served:
        """Raises what the asker's `encode` and `predict` do."""
        if (first := self._current) is None:
            raise Unavailable(str(self.asker.problem()))
        try:
            return await first.predict(ids, values)
        except Unavailable:
            if first.task.done():
                with suppress(TimeoutError):
                    await asyncio.wait_for(first.retired.wait(), _HANDOVER_SECONDS)
            if (second := self._current) is None or second is first:
                raise
        return await second.predict(ids, values)

    async def run(self) -> None:
        """Until it is cancelled, or raises what has ended the model's service with no other model to move to."""
        self._current = _RunningAsker(self.asker)
        try:
            while self._alias is not None:
                await asyncio.sleep(_WATCH_SECONDS)
                ended = self._current.task.done()
                await self._follow(self._alias)
                if self._next is not None and self._next.asker.problem() is None:
                    self._former.append(self._current)
                    self._current.retired.set()
                    self._current, self.asker, self._next = self._next, self._next.asker, None
                    self._failure = None
                    log.info("promoted", alias=self._alias, model=self.asker.invitation.model)
                elif ended and self._next is None:
                    break
                for former in [former for former in self._former if not former.requests]:
                    await former.stop()
                    self._former.remove(former)
            await self._current.task
        finally:
            await asyncio.gather(*(each.stop() for each in (self._current, self._next, *self._former) if each))

    async def _follow(self, alias: str) -> None:
        """Start, replace or give up the next asker. Nothing that goes wrong here touches the current one."""
        try:
            record = self._aliases.get(alias)
        except (PivotError, OSError) as error:
            self._note_failure(str(error))
            return
        wanted = self.asker.training if record is None else record.training
        if wanted != self._wanted:
            self._wanted, self._failure = wanted, None
            self._retry_at, self._pause = 0.0, _FIRST_PAUSE_SECONDS
            await self._drop_next()
        if record is None:
            self._note_failure(f"the alias {alias!r} was removed")
        elif wanted == self.asker.training:
            self._failure = None
        else:
            try:
                await self._prepare(alias)
            except Exception as error:
                await self._drop_next()
                cause = str(error) if isinstance(error, PivotError) else f"unexpected {type(error).__name__}"
                self._note_failure(f"cannot move to {record.model!r}: {cause}")
                self._retry_at = time.monotonic() + self._pause
                self._pause = min(2 * self._pause, _LONGEST_PAUSE_SECONDS)

    async def _prepare(self, alias: str) -> None:
        if self._next is None and time.monotonic() >= self._retry_at:
            asker = await asyncio.to_thread(self._new_asker, self._aliases.resolve(alias), self.asker.invitation.id)
            if asker.training != self._wanted:
                raise InputError(f"{alias!r} names another model by now")
            self._next = _RunningAsker(asker)
        elif self._next is not None and self._next.task.done():
            self._next.task.result()

    async def _drop_next(self) -> None:
        if self._next is not None:
            await self._next.stop()
            self._next = None

    def _note_failure(self, text: str) -> None:
        if text != self._failure:
            log.warning("promotion_failed", alias=self._alias, cause=text)
        self._failure = text
