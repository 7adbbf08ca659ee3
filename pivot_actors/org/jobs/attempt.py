"""One attempt at a job: its session, its progress, and the vote that commits what it made."""

import asyncio
import math
from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import structlog
from structlog.contextvars import bound_contextvars

from pivot_actors import runtime
from pivot_actors.data import Table
from pivot_actors.errors import PivotError
from pivot_actors.org.admission import Admission, Case
from pivot_actors.org.jobs import failures
from pivot_actors.org.jobs.events import AttemptEnded, AttemptEvent, CommitReached, FactsFound
from pivot_actors.org.jobs.failures import Ending
from pivot_actors.org.jobs.open_job import AttemptReport, beat
from pivot_actors.org.orders import Product
from pivot_actors.org.storage.records import Disclosure, JobProgress, JobRecord, StoredCost
from pivot_actors.org.storage.state import Snapshot
from pivot_actors.org.storage.store import Store
from pivot_actors.runtime import Message, Node, PeerAborted, PeerError, PeerLost, Session
from pivot_actors.runtime.aborts import first_cause
from pivot_actors.runtime.errors import CheatCaught, PeerMisbehaved

_COORDINATOR = 0

log = structlog.get_logger()


class Stored(Message):
    """The sender's copy is on its disk."""


class Committed(Message):
    """From the coordinator, the decision; from the others, that their copy is usable."""


@dataclass(frozen=True)
class Workplace:
    """What an organisation lends to each attempt. `tell` returns once the organisation has dealt with the event."""

    node: Node
    store: Store
    admission: Admission
    tables: Mapping[str, Table]
    tell: Callable[[AttemptEvent], Awaitable[None]]


@dataclass(frozen=True)
class DatasetUse:
    """One of a job's datasets: the case that judges it, and the `prefix` of its facts in the job's record."""

    attempt: "JobAttempt"
    case: Case
    prefix: str

    def known(self, fact: str) -> Any:
        return getattr(self.attempt.known, self.prefix + fact)

    def record(self, **facts: Any) -> None:
        self.attempt.record(**{self.prefix + name: value for name, value in facts.items()})


class JobAttempt:
    """`known` is the job's record with all that this attempt has added. A job of one party has no `session`."""

    session: Session

    def __init__(self, workplace: Workplace, record: JobRecord, parties: tuple[str, ...]) -> None:
        self.known = record
        self.parties = parties
        self.store = workplace.store
        self.case = workplace.admission.case(record.order, times_answered=record.times_answered)
        self.config, self.order = self.case.config, self.case.order
        self.tables = workplace.tables
        self.journal = self.store.journal(record.id)
        self._workplace = workplace
        self._facts: dict[str, Any] = {}
        self._progress = JobProgress(step="waiting", note="waiting for the other parties to join")
        self._ledger: runtime.Ledger | None = None
        self._stopped = False

    @property
    def main(self) -> DatasetUse:
        return DatasetUse(self, self.case, "")

    @property
    def validation(self) -> DatasetUse:
        assert self.case.validation is not None
        return DatasetUse(self, self.case.validation, "validation_")

    def start(
        self, admit: Callable[[Case], None], work: Callable[["JobAttempt"], Awaitable[None]]
    ) -> asyncio.Task[None]:
        with bound_contextvars(job=self.order.id):
            self._task = asyncio.create_task(self._run(admit, work), name=f"job {self.order.id}")
        return self._task

    def stop(self) -> None:
        self._stopped = True
        self.journal.close()
        self._task.cancel()

    def report(self) -> AttemptReport:
        entries = self._ledger.entries() if self._ledger else []
        snapshot = Snapshot(
            attempt=self.known.attempt,
            progress=self._progress,
            disclosed=tuple(Disclosure.model_validate(entry.model_dump()) for entry in entries),
            padded=self._ledger.padded if self._ledger else 0,
        )
        return AttemptReport(snapshot, dict(self._facts))

    @contextmanager
    def step(self, name: str, cost: str | None = None) -> Iterator[None]:
        """Show `name` as the job's progress, and add what it took to the record under `cost`, by default `name`."""
        self._progress = JobProgress(step=name)
        log.info("step_started", phase=name)
        yield
        costs = self.known.costs
        spent = StoredCost.model_validate(self.session.meter.take().model_dump())
        self.record(costs={**costs, cost or name: costs.get(cost or name, StoredCost()).plus(spent)})

    def expect_traffic(self, count: int | None) -> None:
        """Show about how many bytes the current step will send."""
        self._progress = self._progress.model_copy(update={"expected_bytes": count})

    def record(self, **changes: Any) -> None:
        """Reaches the disk with the next `save`, or when the attempt ends."""
        self._facts.update(changes)
        self.known = self.known.model_copy(update=changes)

    async def save(self) -> None:
        await self._tell(FactsFound(self.order.id, self.known.attempt))

    def warn(self, warnings: Iterable[str]) -> None:
        if new := [warning for warning in warnings if warning not in self.known.warnings]:
            self.record(warnings=(*self.known.warnings, *new))

    async def distrust_peers(self) -> None:
        """From here on any interruption ends the job for good, and a peer's word is only its report."""
        self.record(last_attempt=True)
        await self.save()

    async def commit(self, product: Product) -> None:
        """Call once this party's copy is staged. On return it is usable at every party."""
        self.record(voted=(*self.known.voted, product))
        await self.save()
        reached = CommitReached(self.order.id, self.known.attempt, product)
        if len(self.parties) == 1:
            return await self._tell(reached)
        session = self.session
        await session.all_gather(Stored())
        if session.me != _COORDINATOR:
            await session.receive(_COORDINATOR, Committed)
        await self._tell(reached)
        if session.me == _COORDINATOR:
            await session.broadcast(Committed())
        await session.all_gather(Committed())

    async def _tell(self, event: AttemptEvent) -> None:
        await self._workplace.tell(event)
        if self._stopped:
            raise asyncio.CancelledError

    async def _run(self, admit: Callable[[Case], None], work: Callable[["JobAttempt"], Awaitable[None]]) -> None:
        ending: Ending | None = ("done", None)
        try:
            admit(self.case)
            await (work(self) if len(self.parties) == 1 else self._work_together(work))
        except Exception as error:
            ending = self._ending_of(first_cause(error))
        await self._tell(AttemptEnded(self.order.id, self.known.attempt, ending))

    async def _work_together(self, work: Callable[["JobAttempt"], Awaitable[None]]) -> None:
        async with self._workplace.node.session(
            f"{self.order.id}.{self.known.attempt}",
            self.known.digest,
            parties=[self.config.federation.names.index(name) for name in self.parties],
            # The lifecycle ends the job at its deadline; this only has to come later.
            timeout=self.order.job.deadline + 2 * beat(self.known),
            deadline=math.inf,
            on_progress=self._on_progress,
        ) as self.session:
            self._ledger = self.session.ledger
            await work(self)

    def _ending_of(self, error: BaseException) -> Ending | None:
        if isinstance(error, PeerMisbehaved) and self.known.last_attempt:
            error = CheatCaught(error.public, error.party)
        if isinstance(error, CheatCaught):
            return failures.cheat_caught(self.config.name, error)
        if isinstance(error, PeerLost | PeerAborted):
            log.info("attempt_broke_off", cause=str(error))
            return None
        if isinstance(error, PeerError):
            return failures.public_ending("failed", error.party, error.public)
        if not isinstance(error, PivotError):
            log.error("unexpected_error", exc_info=error)
        phase = self.session.meter.phase_of(error) or self._progress.step if self._ledger else None
        return failures.from_error(self.config.name, error, phase)

    def _on_progress(self, progress: runtime.Progress) -> None:
        changes = {"done": progress.done, "total": progress.total, "note": progress.note}
        self._progress = self._progress.model_copy(update=changes)
