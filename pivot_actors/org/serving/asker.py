"""The asker's side of serving: it keeps a session open, and gathers concurrent requests into batches."""

import asyncio
from collections import deque
from collections.abc import Sequence
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass, field

import structlog

from pivot_actors.data.given_rows import GivenValues
from pivot_actors.errors import InputError, JobError, PivotError
from pivot_actors.models.question import Question
from pivot_actors.org.admission import Admission
from pivot_actors.org.config import PartyConfig
from pivot_actors.org.names import new_job_id
from pivot_actors.org.orders import PredictJob, parse_job
from pivot_actors.org.policy.rule import Refusal
from pivot_actors.org.serving.batches import MOST_IDS, Batches, GivenRows, OverQuota, ServedAnswer, Unavailable
from pivot_actors.org.serving.connection import SILENCE_SECONDS, open_session, serving_node
from pivot_actors.org.serving.invitation import ServingInvitation
from pivot_actors.org.serving.participant import Participant, ServingResources
from pivot_actors.org.serving.setbacks import Setbacks
from pivot_actors.org.storage.store import Store
from pivot_actors.runtime import BrokerError, Node, PeerAborted, PeerLost, PeerRestarted, PeerSilent, Transport
from pivot_actors.version import WIRE_VERSION

MOST_WAITING_IDS = 10 * MOST_IDS
_CHECK_SECONDS = 0.5
_PING_SECONDS = 2.0
_RETRY_SECONDS = 1.0
_BATCH_SECONDS = 120.0
# Frames number rounds and messages in 32 bits, which a busy session would use up within months.
_MOST_ROUNDS = 1 << 26

log = structlog.get_logger()


class Overloaded(JobError):
    """Too many ids are waiting already."""


class _SessionWornOut(PeerRestarted):
    """The partners join the next session at once, and requests wait for it."""


@dataclass(frozen=True)
class _Request:
    ids: Sequence[str] = field(repr=False)
    given: GivenRows = field(repr=False)
    answer: asyncio.Future[list[ServedAnswer | None]]


class ServingAsker:
    """Making one checks this party's own policy and model. `predict` works while `run` runs."""

    def __init__(
        self,
        config: PartyConfig,
        transport: Transport,
        dataset: str | Sequence[str],
        name: str,
        question: Question,
        *,
        replaces: str | None = None,
    ) -> None:
        store = Store(config)
        store.state.create()
        self._name, self._transport = config.name, transport
        self._identity, self._roster = store.identity(), config.federation.roster()
        job = parse_job({"kind": "predict", "dataset": dataset, "name": name}, "the server")
        assert isinstance(job, PredictJob)
        model = store.state.load_model(name)
        self.invitation = ServingInvitation(
            id=new_job_id(),
            members=model.party_names,
            model=name,
            dataset=job.dataset,
            datasets=job.datasets,
            probabilities=question.probabilities,
            bands=question.bands or None,
            reasons=question.reasons or None,
            replaces=replaces,
        )
        try:
            self._participant = Participant(
                ServingResources(store, Admission(config, store.state, {})), self.invitation, config.name
            )
        except Refusal as refusal:
            raise self._own_refusal(refusal) from None
        if model.options.ids == "hidden":
            log.warning("serving_shows_ids", model=name, cause="only batch predictions keep to --ids hidden")
        self.training = self._participant.training
        self._setbacks = Setbacks(config.name)
        self.broken_feeds: list[str] = []
        self._waiting: deque[_Request] = deque()
        self._waiting_ids = 0
        self._batch: list[_Request] = []
        self._arrived = asyncio.Event()
        self._problem: Unavailable | None = Unavailable(f"{config.name} is reading its dataset")

    def problem(self) -> Unavailable | None:
        """Why no request can be answered now."""
        if self._problem is None and (trouble := self._own_trouble()):
            return Unavailable(trouble)
        return self._problem

    async def encode(self, values: Sequence[GivenValues | None]) -> tuple[GivenRows, list[str]]:
        """A request's own rows for `predict`, and warnings about them. Raises InputError for what would be misread."""
        rows = {place: row for place, row in enumerate(values) if row is not None}
        return await asyncio.to_thread(self._participant.encode, rows) if rows else ({}, [])

    async def predict(self, ids: Sequence[str], given: GivenRows | None = None) -> list[ServedAnswer | None]:
        """For at most MOST_IDS ids. None where a party lacks the id. Raises Unavailable or Overloaded."""
        if problem := self.problem():
            raise _copy(problem)
        if self._waiting_ids + len(ids) > MOST_WAITING_IDS:
            raise Overloaded(f"{self._waiting_ids} ids are waiting already")
        if not ids:
            return []
        request = _Request(ids, given or {}, asyncio.get_running_loop().create_future())
        self._waiting.append(request)
        self._waiting_ids += len(ids)
        self._arrived.set()
        return await request.answer

    async def run(self) -> None:
        """Until it is cancelled, or raises what ends the service for good: a refusal, or a deleted model."""
        ending: PivotError = JobError(f"{self._name} has stopped serving")
        try:
            await asyncio.to_thread(self._participant.rows.lookup.find, [])
            self._halt(Unavailable(f"waiting for {', '.join(self._partners())} to join"), expected=True)
            while True:
                try:
                    await self._stay_connected()
                except BrokerError as error:
                    self._halt(Unavailable(f"{self._name} is not ready: it cannot use the broker"), str(error))
                    await asyncio.sleep(_RETRY_SECONDS)
        except Refusal as refusal:
            ending = self._own_refusal(refusal)
            raise ending from None
        except PeerAborted as error:
            kind = InputError if error.bad_input else JobError
            ending = kind(f"{error.party} does not serve {self.invitation.model!r}: {error.cause}")
            raise ending from None
        finally:
            self._halt(Unavailable(str(ending)), expected=True)

    def _own_refusal(self, refusal: Refusal) -> JobError:
        return JobError(f"{self._name} does not serve {self.invitation.model!r}: {refusal}")

    def _partners(self) -> list[str]:
        return [name for name in self.invitation.members if name != self._name]

    async def _stay_connected(self) -> None:
        async with AsyncExitStack() as stack:
            caller = Node(self._identity, self._roster, self._transport.sibling(), send_only=True)
            node = serving_node(self._identity, self._roster, self.invitation, self._transport.sibling())
            await stack.enter_async_context(caller)
            await stack.enter_async_context(node)
            self._transport = node.transport
            while True:
                try:
                    await self._invite(caller)
                    while True:
                        with suppress(_SessionWornOut):
                            await self._hold_session(node)
                except PeerLost as error:
                    self._halt(Unavailable(self._own_trouble() or str(error)))
                    await asyncio.sleep(_CHECK_SECONDS)

    async def _hold_session(self, node: Node) -> None:
        async with open_session(node, self.invitation, self._name) as session:
            with self._setbacks.survived():
                async with self._participant.batches(session) as batches:
                    while session.meter.depth < _MOST_ROUNDS:
                        await self._answer_in_time(batches)
                    raise _SessionWornOut(f"{self._name} renews the session", self._name)

    async def _answer_in_time(self, batches: Batches) -> None:
        try:
            async with asyncio.timeout(_BATCH_SECONDS):
                await self._answer(batches, await self._next_batch())
        except TimeoutError:
            partners = self._partners()
            text = f"a batch with {', '.join(partners)} did not end within {_BATCH_SECONDS:g} s"
            raise PeerSilent(text, partners[0]) from None

    async def _invite(self, caller: Node) -> None:
        """Letters are durable, so none is posted until every partner's client answers."""
        partners = {name: self._roster.names.index(name) for name in self._partners()}
        while True:
            with self._setbacks.survived():
                self._participant.renew()
            answers = await caller.ping(_PING_SECONDS)
            versions = {name: pong.wire_version for name, party in partners.items() if (pong := answers[party])}
            if absent := [name for name in partners if name not in versions]:
                text = f"waiting for {', '.join(absent)}, whose client is stopped or cut off"
            elif others := [name for name, version in versions.items() if version != WIRE_VERSION]:
                text = f"waiting for {', '.join(others)}, whose release does not speak wire version {WIRE_VERSION}"
            else:
                break
            self._halt(Unavailable(self._own_trouble() or text))
            await asyncio.sleep(_CHECK_SECONDS)
        for party in partners.values():
            await caller.post(party, self.invitation, timeout=SILENCE_SECONDS)

    def _own_trouble(self) -> str | None:
        trouble = self._transport.trouble()
        return trouble and f"{self._name} is not ready: {trouble}"

    async def _next_batch(self) -> list[_Request]:
        """All that came while the last batch ran. It is empty if nothing comes for a while."""
        if not self._waiting:
            self._arrived.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(_CHECK_SECONDS):
                    await self._arrived.wait()
        self._batch, count = [], 0
        while self._waiting and count + len(self._waiting[0].ids) <= MOST_IDS:
            self._batch.append(self._waiting.popleft())
            count += len(self._batch[-1].ids)
        self._waiting_ids -= count
        return self._batch

    async def _answer(self, batches: Batches, requests: Sequence[_Request]) -> None:
        """With no requests, it finds out whether everyone is ready."""
        ids: list[str] = []
        given = {}
        for request in requests:
            given.update({len(ids) + place: row for place, row in request.given.items()})
            ids += request.ids
        try:
            served = await batches.ask(ids, given)
        except Unavailable as problem:
            if not requests or not isinstance(problem, OverQuota):
                self._halt(_copy(problem))
            elif len(requests) == 1:
                _refuse(requests[0], problem)
            else:
                for request in requests:  # The quota may still cover some of them.
                    await self._answer(batches, [request])
            return
        finally:
            self.broken_feeds = batches.feeds.broken
        if self._problem is not None:
            self._problem = None
            self._setbacks.over()
            log.info("serving_ready", model=self.invitation.model)
        start = 0
        for request in requests:
            if not request.answer.done():
                request.answer.set_result([served.get(start + place) for place in range(len(request.ids))])
            start += len(request.ids)

    def _halt(self, problem: Unavailable, detail: str | None = None, *, expected: bool = False) -> None:
        """Turn away every request that waits, and new ones until a check finds everyone ready."""
        if str(problem) != str(self._problem):
            report = log.info if expected else log.warning
            report("serving_unavailable", model=self.invitation.model, cause=detail or str(problem))
        self._problem = problem
        for request in (*self._batch, *self._waiting):
            _refuse(request, problem)
        self._waiting.clear()
        self._waiting_ids = 0


def _refuse(request: _Request, problem: Unavailable) -> None:
    if not request.answer.done():
        request.answer.set_exception(_copy(problem))


def _copy(problem: Unavailable) -> Unavailable:
    """One exception that is raised again and again would gather every traceback."""
    return type(problem)(str(problem))
