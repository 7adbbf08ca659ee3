"""The decisions of protocol_specs/jobs.md: events in, instructions out. Nothing here touches a disk or a network.

The first of a job's parties coordinates: it alone starts attempts and decides that a product is committed.
"""

from collections.abc import Callable, Sequence
from typing import assert_never

from pivot_actors.org.jobs import events, failures, schedule
from pivot_actors.org.jobs.failures import Ending
from pivot_actors.org.jobs.instructions import (
    Conclude,
    HaltAttempt,
    Instructions,
    LaunchAttempt,
    SaveRecord,
    SendLetter,
    SettleCopies,
    WriteAudit,
    WriteLog,
)
from pivot_actors.org.jobs.letters import JobStanding, standing_of
from pivot_actors.org.jobs.open_job import AttemptReport, OpenJob
from pivot_actors.org.jobs.transitions import ENDINGS, advance
from pivot_actors.org.orders import Product
from pivot_actors.org.policy.rule import Refusal
from pivot_actors.org.storage.records import FINAL_STATES, JobRecord, now
from pivot_actors.org.storage.state import Snapshot

_GRACE_SECONDS = 2.0


class Lifecycle:
    """`report` tells how far a job's running attempt has come."""

    def __init__(
        self, me: str, members: Sequence[str], approval_hours: float, report: Callable[[str], AttemptReport]
    ) -> None:
        self.jobs: dict[str, OpenJob] = {}
        self._me = me
        self._members = tuple(members)
        self.approval_hours = approval_hours
        self._report = report
        self._stopped = False

    def decide(self, event: events.Event) -> Instructions:
        if self._stopped:
            return
        yield from self._react(event)
        for job in () if self._stopped else schedule.due(self.jobs.values(), self._me):
            yield from self._start(job, job.record.attempt + 1)

    def _react(self, event: events.Event) -> Instructions:
        match event:
            case events.CopyRecovered(job_id, record):
                undecidable = record is None or self._open(record).coordinator not in self._others()
                yield SettleCopies(job_id, record.committed if record else (), discard_rest=undecidable)
            case events.JobRecovered(record, snapshot, journal_bytes):
                yield from self._recover(self._open(record), snapshot, journal_bytes)
            case events.TouchLost(peer, in_doubt):
                yield from self._remind(peer, in_doubt)
            case events.JobReceived():
                yield from self._admit(event)
            case events.OperatorDecided(job_id, action):
                if job := self.jobs.get(job_id):
                    yield from self._obey(job, action)
            case events.StandingHeard(sender, standing):
                yield from self._hear(self.jobs[standing.job], sender, standing)
            case events.LateStandingHeard(sender, standing, record, in_doubt):
                yield from self._hear_after_the_end(self._open(record), sender, standing, in_doubt)
            case events.FactsFound() | events.CommitReached() | events.AttemptEnded():
                if (job := self.jobs.get(event.job)) and job.running and job.record.attempt == event.attempt:
                    yield from self._follow_attempt(job, event)
            case events.WriteFailed(job_id, error):
                job = self.jobs[job_id]
                phase = snapshot.progress.step if (snapshot := self._snapshot(job)) else None
                yield from self._finish(job, failures.from_error(self._me, error, phase))
            case events.TimePassed(seconds, broker_trouble):
                for job in list(self.jobs.values()):
                    yield from self._pass_time(job, seconds, broker_trouble)
            case events.ClientStopping():
                yield from self._suspend()
            case _:
                assert_never(event)

    def _recover(self, job: OpenJob, snapshot: Snapshot | None, journal_bytes: int) -> Instructions:
        self.jobs[job.id] = job
        record = job.record
        yield WriteLog(job.id, "job_recovered", {"state": record.state})
        left_in, times = record.left_in, 0
        if record.state == "running":
            job.absorb(snapshot)
            left_in = snapshot.progress.step if snapshot and snapshot.attempt == record.attempt else "waiting"
        if left_in:
            # Only the party that went away knows for certain that it did, so it keeps the count.
            departures = schedule.one_more_departure(record, journal_bytes)
            job.record, times = (
                job.record.model_copy(update={"departures": departures, "left_in": None}),
                departures.count,
            )
        if gone := [name for name in job.parties if name not in self._members]:
            text = f"{', '.join(gone)} left the federation before the job ended"
            yield from self._finish(job, failures.public_ending("failed", self._me, text))
        elif left_in and times >= schedule.MAX_DEPARTURES:
            yield from self._finish(job, failures.keeps_leaving(self._me, left_in, times))
        elif left_in or job.is_achieved or record.last_attempt:
            yield from self._requeue(job, record.attempt)

    def _suspend(self) -> Instructions:
        self._stopped = True
        for job in self.jobs.values():
            if snapshot := self._snapshot(job):
                yield from self._halt(job)
                job.record = advance(job.record, "interrupt", left_in=snapshot.progress.step)
                # Unsaved, the job is recovered as from a crash.
                yield SaveRecord(job.id, job.record, may_fail=True)

    def _remind(self, peer: str, in_doubt: Sequence[JobRecord]) -> Instructions:
        """Tell a peer all that it may have missed or forgotten."""
        for record in in_doubt:
            if peer in self._open(record).peers:
                yield SendLetter(record.id, peer, standing_of(record, wants_reply=True))
        for job in self.jobs.values():
            if peer in job.peers:
                yield from job.introduce(peer)

    def _admit(self, event: events.JobReceived) -> Instructions:
        order = event.record.order
        job = self.jobs[order.id] = self._open(event.record)
        yield WriteLog(job.id, "job_received", {"kind": order.job.kind, "submitter": order.submitter})
        yield WriteAudit(job.id, "received", {"order": order.model_dump(mode="json")})
        if event.objection is not None:
            yield from self._finish(job, failures.from_error(self._me, event.objection))
            return
        yield from job.save(advance(job.record, "hold" if event.needs_approval else "accept"))
        for peer in job.peers:
            yield from job.introduce(peer)

    def _obey(self, job: OpenJob, action: str) -> Instructions:
        if action == "cancel":
            yield from self._finish(job, failures.cancelled_by(self._me))
        elif job.record.state == "held" and action == "reject":
            yield from self._reject(job, "its operator rejected it")
        elif job.record.state == "held":
            yield WriteAudit(job.id, "approved")
            yield from job.save(advance(job.record, "approve"))
            yield from job.announce()

    def _reject(self, job: OpenJob, reason: str) -> Instructions:
        yield from self._finish(job, failures.from_error(self._me, Refusal(("approval", reason))))

    def _hear(self, job: OpenJob, sender: str, standing: JobStanding) -> Instructions:
        peer = job.peers[sender]
        peer.silent_for = 0.0
        # A party that could not read the order has no digest for it.
        if standing.digest != job.record.digest and standing.state != "refused":
            text = f"{sender} and {self._me} hold different options for the job"
            yield from self._finish(job, failures.public_ending("failed", sender, text))
            return
        yield from self._commit(job, standing.committed)
        if standing.state in FINAL_STATES:
            ending = failures.from_standing(standing, sender, job.parties, distrusted=job.record.last_attempt)
            if not job.running or standing.state == "cancelled":
                yield from self._finish(job, ending)
                yield from self._hear_after_the_end(job, sender, standing, in_doubt=True)
                return
            if job.ending is None or standing.state == "done":
                job.ending = ending
        elif peer.standing is None or standing.rank() > peer.standing.rank():
            peer.standing = standing
            if job.record.state != "held":
                yield from self._follow_peer(job, sender, standing)
        if standing.wants_reply:
            yield SendLetter(job.id, sender, standing_of(job.record))

    def _follow_peer(self, job: OpenJob, sender: str, standing: JobStanding) -> Instructions:
        if standing.state == "running" and sender == job.coordinator and standing.attempt > job.record.attempt:
            yield from self._start(job, standing.attempt)
        elif standing.state == "queued" and standing.rank() > standing_of(job.record).rank():
            yield from self._requeue(job, standing.attempt)

    def _hear_after_the_end(self, job: OpenJob, sender: str, standing: JobStanding, in_doubt: bool) -> Instructions:
        """Answer a party that is behind, and settle a copy that was staged when the job ended here."""
        if in_doubt and standing.digest == job.record.digest:
            yield from self._commit(job, standing.committed)
            if sender == job.coordinator and standing.state in FINAL_STATES:
                yield SettleCopies(job.id, job.record.committed, discard_rest=True)
            if job.record.state != "done" and job.is_achieved:
                job.record = advance(job.record, "settle", failure=None)
                yield Conclude(job.id, job.record)
        if standing.wants_reply or standing.state not in FINAL_STATES:
            yield SendLetter(job.id, sender, standing_of(job.record))

    def _follow_attempt(self, job: OpenJob, event: events.AttemptEvent) -> Instructions:
        if isinstance(event, events.FactsFound):
            yield from job.save(job.record.model_copy(update=self._report(job.id).facts))
        elif isinstance(event, events.CommitReached):
            yield from self._commit(job, (event.product,))
        elif ending := event.ending or job.ending:
            yield from self._finish(job, ending)
        else:
            yield from self._requeue(job, job.record.attempt)

    def _commit(self, job: OpenJob, products: tuple[Product, ...]) -> Instructions:
        """Make staged products usable. Only the coordinator does so without word that another party has."""
        record = job.record
        if new := tuple(
            product for product in products if record.has_voted(product) and product not in record.committed
        ):
            yield from job.save(record.model_copy(update={"committed": (*record.committed, *new)}))
            yield SettleCopies(job.id, new, discard_rest=False)
            yield WriteLog(job.id, "committed", {"products": list(new)})

    def _start(self, job: OpenJob, attempt: int) -> Instructions:
        yield from self._halt(job)
        if error := schedule.obstacle(job, self.jobs.values()):
            yield from self._finish(job, failures.from_error(self._me, error))
            return
        if attempt > schedule.MAX_ATTEMPTS:
            yield from self._finish(job, failures.interrupted_too_often(schedule.MAX_ATTEMPTS))
            return
        # A new attempt proves that the coordinator committed nothing more in the last one.
        yield SettleCopies(job.id, (), discard_rest=True)
        yield from job.save(advance(job.record.for_this_release(), "start", attempt=attempt, voted=()))
        yield WriteLog(job.id, "attempt_started", {"attempt": attempt})
        yield from job.announce()
        yield LaunchAttempt(job.id, job.record, job.parties)
        job.running = True

    def _requeue(self, job: OpenJob, attempt: int) -> Instructions:
        if job.is_achieved or job.ending:
            yield from self._finish(job, job.ending or ("done", None))
            return
        yield from self._halt(job)
        yield from job.save(advance(job.record, "interrupt", attempt=attempt))
        yield WriteLog(job.id, "attempt_interrupted", {"attempt": attempt})
        yield from job.announce()
        if job.record.last_attempt:
            job.ending = failures.from_error(self._me, schedule.never_again())

    def _halt(self, job: OpenJob) -> Instructions:
        """End the running attempt, if any, and add what it found to the record that the caller is about to save."""
        if job.running:
            report, job.running = self._report(job.id), False
            job.record = job.record.model_copy(update=report.facts)
            job.absorb(report.snapshot)
            yield HaltAttempt(job.id)

    def _finish(self, job: OpenJob, ending: Ending) -> Instructions:
        yield from self._halt(job)
        state, failure = ("done", None) if job.is_achieved else ending
        if state == "done" and not job.is_achieved:
            text = f"the others finished the job, but {self._me} has no part in it; restore a newer back-up"
            state, failure = failures.public_ending("failed", self._me, text)
        decided = job.is_achieved or job.coordinator == self._me
        if decided:
            yield SettleCopies(job.id, job.record.committed, discard_rest=True)
        record = advance(job.record, ENDINGS[state], failure=failure)
        yield Conclude(job.id, record)
        job.record = record
        del self.jobs[job.id]
        for peer in job.peers:
            in_doubt = not decided and peer == job.coordinator and record.attempt > 0
            yield SendLetter(job.id, peer, standing_of(record, wants_reply=in_doubt))

    def _pass_time(self, job: OpenJob, seconds: float, broker_trouble: str | None) -> Instructions:
        """Send heartbeats, end the waits that have run out, and show progress."""
        yield from job.pass_time(seconds)
        snapshot, hours = self._snapshot(job), self.approval_hours
        if job.ending and job.ending_for > _GRACE_SECONDS:
            yield from self._finish(job, job.ending)
        elif ending := job.deserted(snapshot, broker_trouble):
            yield from self._finish(job, ending)
        elif job.record.state == "held" and (now() - job.record.received).total_seconds() > hours * 3600:
            yield from self._reject(job, f"nobody approved it within {hours:g} hours")
        else:
            yield from job.show(snapshot, broker_trouble)

    def _snapshot(self, job: OpenJob) -> Snapshot | None:
        return self._report(job.id).snapshot if job.running else None

    def _open(self, record: JobRecord) -> OpenJob:
        return OpenJob(record, self._me, self._members)

    def _others(self) -> list[str]:
        return [name for name in self._members if name != self._me]
