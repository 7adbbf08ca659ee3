"""Turns peers' letters, this party's own requests and what a restart finds on disk into the lifecycle's events."""

import time

import structlog

from pivot_actors.errors import InputError, PivotError
from pivot_actors.org.admission import Admission
from pivot_actors.org.files import parse_record, read_record
from pivot_actors.org.jobs import events, failures, kinds
from pivot_actors.org.jobs.effects import Effects
from pivot_actors.org.jobs.letters import ClientStarted, JobOrder, JobStanding, standing_of
from pivot_actors.org.metrics import Metrics
from pivot_actors.org.names import is_job_id
from pivot_actors.org.orders import Order
from pivot_actors.org.storage.pruning import sign_of_replay
from pivot_actors.org.storage.records import JobRecord
from pivot_actors.org.storage.state import Action
from pivot_actors.org.storage.store import Store
from pivot_actors.runtime import Message
from pivot_actors.version import VERSION, WIRE_VERSION

# Even a refused job takes disk space, so a peer's new jobs are limited to a burst and then a rate.
_BURST = 1000
_JOBS_A_SECOND = 2.0

log = structlog.get_logger()


class Intake:
    def __init__(self, store: Store, admission: Admission, effects: Effects, metrics: Metrics) -> None:
        self._store = store
        self._state = store.state
        self._name = store.config.name
        self._members = store.config.federation.names
        self._admission = admission
        self._jobs = effects.lifecycle.jobs
        self._apply = effects.apply
        self._send = effects.send
        self._metrics = metrics
        self._allowances: dict[str, tuple[float, float]] = {}

    def recover(self) -> None:
        """Pick up where the last process stopped, and ask the peers what happened meanwhile."""
        for job_id in self._store.pending_jobs():
            self._apply(events.CopyRecovered(job_id, self._state.load_job(job_id)))
        for job_id in self._state.job_ids():
            try:
                record = self._state.load_job(job_id)
            except PivotError as error:
                log.error("job_set_aside", job=job_id, cause=str(error))
                continue
            if record is None or record.is_final:
                self._state.tidy_job(job_id)
            else:
                journal = self._state.journal(job_id)
                size = journal.stat().st_size if journal.exists() else 0
                self._apply(events.JobRecovered(record, self._state.load_snapshot(job_id), size))
        for peer in self._members:
            if peer != self._name:
                self._send(peer, ClientStarted())
                self._remind(peer)

    def take_letter(self, sender: str, letter: Message) -> None:
        try:
            if sender == self._name:
                raise InputError("the letter is from this party itself")
            if isinstance(letter, JobOrder | JobStanding) and not is_job_id(letter.job):
                raise InputError("the letter has no valid job id")
            if isinstance(letter, JobOrder):
                self._take_order(sender, letter)
            elif isinstance(letter, JobStanding):
                self._take_standing(sender, letter)
            else:
                self._remind(sender)
        except InputError as error:
            self._set_aside(str(error), sender=sender)

    def take_requests(self) -> None:
        for job_id, action in self._state.waiting_requests():
            try:
                self._take_request(job_id, action)
            except InputError as error:
                self._set_aside(str(error), job=job_id)
            self._state.request(action, job_id).unlink(missing_ok=True)

    def _take_request(self, job_id: str, action: Action) -> None:
        if action != "submit":
            self._apply(events.OperatorDecided(job_id, action))
            return
        order = read_record(self._state.request(action, job_id), Order, "job")
        if order.id != job_id or order.submitter != self._name:
            raise InputError("the job was not written by this party's own command")
        if self._state.load_job(job_id) is None:
            try:
                parties, objection = kinds.choose_parties(self._admission, order, self._open_orders()), None
            except PivotError as error:
                parties, objection = (self._name,), error
            self._receive(order.model_copy(update={"parties": parties}), objection)

    def _take_order(self, sender: str, letter: JobOrder) -> None:
        if known := self._state.load_job(letter.job):
            self._require_party(sender, known)
            self._send(sender, standing_of(known))
            if known.is_final or known.order.submitter != sender:
                raise InputError(f"job {letter.job} has come before")
            return
        release, wire_version = letter.versions()
        if wire_version != WIRE_VERSION:
            reason = (
                f"it runs release {VERSION} (wire version {WIRE_VERSION}), but {sender} runs "
                f"{failures.printable(release)} (wire version {wire_version}); upgrade the older one"
            )
            raise self._refuse(sender, letter, reason)
        if replay := sign_of_replay(self._state, sender, letter.job):
            raise self._refuse(sender, letter, replay)
        if not self._within_rate(sender):
            raise self._refuse(sender, letter, f"{sender} submits jobs too fast")
        try:
            order = parse_record(letter.order, Order, "the job")
            order.to_json()
        except InputError as error:
            raise self._refuse(sender, letter, failures.printable(str(error))[:500]) from None
        if order.id != letter.job or order.submitter != sender:
            raise self._refuse(sender, letter, "the job is not signed by its submitter")
        if not {sender, self._name} <= set(order.parties):
            raise self._refuse(sender, letter, "the job does not list both as its parties; submit it anew")
        self._receive(order, None)

    def _receive(self, order: Order, objection: PivotError | None) -> None:
        needs_approval = False
        if objection is None:
            try:
                needs_approval = kinds.admit_new(self._admission, order, self._open_orders()).needs_approval()
                self._state.keep_reserve()
            except PivotError as error:
                objection = error
        record = JobRecord(order=order, state="submitted")
        self._apply(events.JobReceived(record, objection, needs_approval))

    def _take_standing(self, sender: str, standing: JobStanding) -> None:
        if job := self._jobs.get(standing.job):
            self._require_party(sender, job.record)
            self._apply(events.StandingHeard(sender, standing))
        elif (record := self._state.load_job(standing.job)) and record.is_final:
            self._require_party(sender, record)
            self._apply(events.LateStandingHeard(sender, standing, record, self._store.has_pending(record.id)))

    def _remind(self, peer: str) -> None:
        ended = (self._state.load_job(job_id) for job_id in self._store.pending_jobs() if job_id not in self._jobs)
        self._apply(events.TouchLost(peer, tuple(record for record in ended if record)))

    def _open_orders(self) -> list[Order]:
        return [job.record.order for job in self._jobs.values()]

    def _require_party(self, sender: str, record: JobRecord) -> None:
        if sender not in record.order.parties_among(self._members):
            raise InputError(f"{sender} takes no part in job {record.id}")

    def _refuse(self, sender: str, letter: JobOrder, reason: str) -> InputError:
        """Answer an order that cannot even be stored."""
        cause = f"{self._name} refused the job: {reason}"
        refusal = JobStanding(job=letter.job, digest=b"", state="refused", attempt=0, culprit=self._name, cause=cause)
        self._send(sender, refusal)
        return InputError(cause)

    def _within_rate(self, sender: str) -> bool:
        now = time.monotonic()
        allowance, then = self._allowances.get(sender, (_BURST, now))
        allowance = min(allowance + (now - then) * _JOBS_A_SECOND, _BURST)
        self._allowances[sender] = (allowance - 1 if allowance >= 1 else allowance, now)
        return allowance >= 1

    def _set_aside(self, cause: str, **context: str) -> None:
        self._metrics.set_aside.inc()
        log.warning("set_aside", cause=cause, **context)
