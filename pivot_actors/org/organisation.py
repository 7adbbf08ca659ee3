"""One organisation's client actor: it takes events from its mailbox one at a time, and runs attempts beside it."""

import asyncio
import math
import time
from collections.abc import Coroutine, Mapping, Sequence
from contextlib import AsyncExitStack, suppress
from typing import Any, Self

import structlog
from structlog.contextvars import bound_contextvars

from pivot_actors.crypto import backend
from pivot_actors.data import Table
from pivot_actors.org.admission import Admission
from pivot_actors.org.config import PartyConfig
from pivot_actors.org.jobs.attempt import JobAttempt, Workplace
from pivot_actors.org.jobs.effects import Effects
from pivot_actors.org.jobs.events import ClientStarting, ClientStopping, LetterArrived, Mail, TimePassed
from pivot_actors.org.jobs.intake import Intake
from pivot_actors.org.jobs.kinds import admit, run_job
from pivot_actors.org.jobs.letters import CheatNotice, ClientStarted, JobOrder, JobStanding
from pivot_actors.org.jobs.outbox import Outbox
from pivot_actors.org.live_config import ConfigStanding
from pivot_actors.org.metrics import Metrics
from pivot_actors.org.serving.invitation import ServingInvitation
from pivot_actors.org.serving.partner import ServingPartner
from pivot_actors.org.setup.holdings import Holdings
from pivot_actors.org.storage.records import JobRecord
from pivot_actors.org.storage.store import Store
from pivot_actors.runtime import Actor, BrokerError, Message, Node, Transport
from pivot_actors.version import VERSION

_TICK_SECONDS = 0.1
_LONGEST_TICK_SECONDS = 1.0
_FAREWELL_SECONDS = 2.0
_STUCK_SECONDS = 60.0
_REST_SECONDS = 0.25
# A file that is half written may lack its rules, and must not end a job that has run for hours.
_SETTLING_SECONDS = 1.0

log = structlog.get_logger()


class Organisation(Actor):
    """Serves jobs for as long as `async with` lasts. `tables` are datasets in memory, and may change between jobs."""

    def __init__(self, config: PartyConfig, transport: Transport, tables: Mapping[str, Table] | None = None) -> None:
        super().__init__()
        self.config = config
        self.tables = dict(tables or {})
        self.metrics_port: int | None = None
        self._transport = transport
        self._store = Store(config)
        self._metrics = Metrics()
        self._admission = Admission(config, self._store.state, self.tables)
        self._effects = Effects(self._store, self._metrics, self._send, self._launch)
        self._intake = Intake(self._store, self._admission, self._effects, self._metrics)
        self._outboxes: dict[str, Outbox] = {}
        self._stack: AsyncExitStack | None = None
        self._feeders: list[asyncio.Task[None]] = []
        self._closing: asyncio.Task[None] | None = None
        self._tasks: set[asyncio.Task[None]] = set()
        self._last_tick = time.monotonic()
        self._standing: ConfigStanding | None = None
        self._reconsider_at = math.inf
        self._worked = asyncio.Event()
        self._broken = asyncio.Event()
        self._fault: BaseException | None = None

    async def handle(self, request: Mail) -> None:
        """Never awaits, so no event sees another half done."""
        try:
            match request:
                case ClientStarting():
                    self._intake.recover()
                case LetterArrived(sender, ServingInvitation() as invitation):
                    self._serving.invite(sender, invitation)
                case LetterArrived(sender, letter):
                    self._intake.take_letter(sender, letter)
                case TimePassed():
                    self._follow_config()
                    self._intake.take_requests()
                    self._effects.apply(request)
                case _:
                    self._effects.apply(request)
        except Exception as error:
            self._break(error)  # The asker may be an attempt that this very event has stopped.
            raise

    async def __aenter__(self) -> Self:
        state = self._store.state
        async with AsyncExitStack() as stack:
            with bound_contextvars(party=self.config.name):
                identity = self._store.identity()
                state.create()
                stack.enter_context(state.locked())
                state.remove_drafts()
                self._store.protect_secrets()
                about = Holdings(self._store).told_to
                self._node = Node(identity, self.config.federation.roster(), self._transport, about=about)
                port = self._serve_metrics(stack)
                await stack.enter_async_context(self._node)
                serving = ServingPartner(self._store, identity, self._admission, self._transport)
                self._serving = await stack.enter_async_context(serving)
                await super().__aenter__()
                stack.push_async_callback(super().__aexit__)
                stack.push_async_callback(self._stop)
                await self._start()
                trial = self.config.federation.trial
                log.info("ready", version=VERSION, kernel=backend.describe(), trial=trial, metrics_port=port)
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self._close()
        if self._fault is not None:
            raise self._fault

    async def broken(self) -> None:
        """Wait for a fault that ends the service, such as a disk that takes no more writes. Leaving raises it."""
        await self._broken.wait()

    async def rested(self) -> None:
        """Wait until an attempt has run, and then none for a moment."""
        await self._worked.wait()
        while self._worked.is_set() or self._effects.attempts:
            self._worked.clear()
            await asyncio.sleep(_REST_SECONDS)
        await asyncio.sleep(_REST_SECONDS)  # for the last attempt's tasks to let go of their data

    @staticmethod
    async def disband(organisations: Sequence["Organisation"]) -> None:
        """Stop a trial's parties and delete their queues. All stop first, or a last letter would make a queue anew."""
        serving = [organisation for organisation in organisations if organisation._closing is None]
        await asyncio.gather(*(organisation._stop() for organisation in serving))
        for organisation in serving:
            with suppress(BrokerError):  # An unused queue expires by itself.
                await organisation._node.delete_letters()

    def _follow_config(self) -> None:
        config = self._admission.config
        if (standing := self._admission.live.standing) != self._standing:
            self._standing, self._reconsider_at = standing, time.monotonic() + _SETTLING_SECONDS
            standing.publish(config)
            self._metrics.in_force.set(standing.in_force)
        if time.monotonic() >= self._reconsider_at:
            self._reconsider_at = math.inf
            self._effects.reconsider(config.policy)

    def _close(self) -> asyncio.Task[None]:
        assert self._stack is not None
        self._closing = self._closing or asyncio.create_task(self._stack.aclose())
        return self._closing

    def _serve_metrics(self, stack: AsyncExitStack) -> int | None:
        self._metrics.healthy.set_function(lambda: self._problem() is None)
        jobs = self._effects.lifecycle.jobs
        self._metrics.open_jobs.set_function(lambda: len(jobs))
        self._metrics.held_jobs.set_function(lambda: sum(job.record.state == "held" for job in list(jobs.values())))
        self._metrics.watch_dropped(lambda: self._node.dropped)
        self._metrics.watch_certificates(self._transport.certificates)
        if self.config.metrics is not None:
            self.metrics_port = stack.enter_context(self._metrics.serve(self.config.metrics, self._problem))
        return self.metrics_port

    def _problem(self) -> str | None:
        if self._fault is not None or time.monotonic() - self._last_tick > _STUCK_SECONDS:
            return "the client is not responding"
        return self._transport.trouble()

    async def _start(self) -> None:
        for number, name in enumerate(self.config.federation.names):
            if name != self.config.name:
                self._outboxes[name] = Outbox(self._node, number)
                self._spawn(self._outboxes[name].run())
        await self.ask(ClientStarting())
        self._feeders = [self._spawn(self._read_letters()), self._spawn(self._keep_time())]

    async def _stop(self) -> None:
        self._node.announce_stop()
        for task in self._feeders:
            task.cancel()
        await self.ask(ClientStopping())
        with suppress(TimeoutError):
            async with asyncio.timeout(_FAREWELL_SECONDS):
                for outbox in self._outboxes.values() if self._tasks else ():
                    await outbox.drained()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _read_letters(self) -> None:
        async for letter in self._node.letters(JobOrder, JobStanding, CheatNotice, ClientStarted, ServingInvitation):
            await self.ask(LetterArrived(self.config.federation.names[letter.sender], letter.message))
            await letter.ack()

    async def _keep_time(self) -> None:
        self._last_tick = time.monotonic()
        while True:
            then, self._last_tick = self._last_tick, time.monotonic()
            # While this process was paused it could hear nobody, so that is not their silence.
            await self.ask(TimePassed(min(self._last_tick - then, _LONGEST_TICK_SECONDS), self._transport.trouble()))
            await asyncio.sleep(_TICK_SECONDS)

    def _send(self, peer: str, letter: Message) -> None:
        if outbox := self._outboxes.get(peer):  # A job may name a party that is no member here.
            outbox.put(letter)

    def _launch(self, record: JobRecord, parties: tuple[str, ...]) -> JobAttempt:
        attempt = JobAttempt(
            Workplace(self._node, self._store, self._admission, self.tables, self.ask), record, parties
        )
        self._watch(attempt.start(admit, run_job))
        self._worked.set()
        return attempt

    def _spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        return self._watch(asyncio.create_task(work))

    def _watch(self, task: asyncio.Task[None]) -> asyncio.Task[None]:
        self._tasks.add(task)
        task.add_done_callback(self._task_ended)
        return task

    def _task_ended(self, task: asyncio.Task[None]) -> None:
        self._tasks.discard(task)
        if not task.cancelled() and (error := task.exception()) is not None:
            self._break(error)

    def _break(self, error: BaseException) -> None:
        if self._fault is None and self._stack is not None:
            self._fault = error
            self._broken.set()
            # Once the lock is free, a command that waits on this client is told that it has stopped.
            self._close()
