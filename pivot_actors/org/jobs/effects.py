"""Carries out the lifecycle's instructions."""

from collections.abc import Callable
from contextlib import suppress

import structlog

from pivot_actors.errors import PivotError
from pivot_actors.org.files import StorageError, make_folder
from pivot_actors.org.jobs import failures, instructions
from pivot_actors.org.jobs.attempt import JobAttempt
from pivot_actors.org.jobs.events import AttemptEnded, Event, WriteFailed
from pivot_actors.org.jobs.lifecycle import Lifecycle
from pivot_actors.org.metrics import Metrics
from pivot_actors.org.policy.rules import Policy
from pivot_actors.org.storage.records import JobRecord
from pivot_actors.org.storage.store import Store
from pivot_actors.runtime import Message

log = structlog.get_logger()


class Effects:
    """Owns the lifecycle and its running attempts. `launch` starts one for a job's record and parties."""

    def __init__(
        self,
        store: Store,
        metrics: Metrics,
        send: Callable[[str, Message], None],
        launch: Callable[[JobRecord, tuple[str, ...]], JobAttempt],
    ) -> None:
        config = store.config
        self.attempts: dict[str, JobAttempt] = {}
        self.lifecycle = Lifecycle(
            config.name, config.federation.names, config.policy.approval_hours, lambda job: self.attempts[job].report()
        )
        self.send = send
        self._store = store
        self._state = store.state
        self._metrics = metrics
        self._launch = launch

    def apply(self, event: Event) -> None:
        """A write that fails ends its job. If even that cannot be written, the error is the caller's."""
        for instruction in self.lifecycle.decide(event):
            try:
                self._carry_out(instruction)
            except StorageError as error:
                if isinstance(event, WriteFailed) or instruction.job not in self.lifecycle.jobs:
                    raise
                return self.apply(WriteFailed(instruction.job, error))

    def reconsider(self, policy: Policy) -> None:
        """End each running job that a new policy forbids. Those that wait are judged when they start."""
        self.lifecycle.approval_hours = policy.approval_hours
        for job, attempt in list(self.attempts.items()):
            try:
                if policy != attempt.case.policy:
                    attempt.case.reconsider(policy)
            except PivotError as error:
                self.apply(AttemptEnded(job, attempt.known.attempt, failures.from_error(attempt.config.name, error)))

    def _carry_out(self, instruction: instructions.Instruction) -> None:
        match instruction:
            case instructions.SaveRecord(_, record, may_fail=False):
                self._state.save_job(record)
            case instructions.SaveRecord(_, record):
                with suppress(StorageError):
                    self._state.save_job(record)
            case instructions.Conclude(_, record):
                self._conclude(record)
            case instructions.SettleCopies(job, committed, discard_rest):
                self._store.settle(job, committed, discard_rest=discard_rest)
            case instructions.WriteAudit(job, event, fields):
                self._state.append_audit(event, job=job, **fields)
            case instructions.WriteLog(job, event, fields):
                log.info(event, job=job, **fields)
            case instructions.ShowProgress(job, snapshot):
                with suppress(StorageError):  # A write that matters will report it.
                    self._state.save_snapshot(job, snapshot)
            case instructions.SendLetter(_, to, letter):
                self.send(to, letter)
            case instructions.LaunchAttempt(job, record, parties):
                self._metrics.attempts.inc()
                self.attempts[job] = self._launch(record, parties)
            case instructions.HaltAttempt(job):
                self.attempts.pop(job).stop()
            case _:
                raise TypeError(f"{type(instruction).__name__} is no instruction that can be carried out")

    def _conclude(self, record: JobRecord) -> None:
        config, order = self._store.config, record.order
        coordinates = order.parties_among(config.federation.names)[0] == config.name
        if order.job.goal in record.voted and record.state != "done" and not coordinates:
            # The coordinator may have committed. Even a party that staged nothing must wait for its word.
            with suppress(StorageError):
                make_folder(self._state.pending / record.id)
        # Each by itself, or a record that found no room would repeat the audit line and its ledger.
        for write in (self._audit_ending, self._state.save_job):
            try:
                write(record)
            except StorageError:
                self._state.spend_reserve()
                write(record)
        self._state.tidy_job(record.id)
        self._metrics.count_job(record)
        if failure := record.failure:
            self._metrics.cheats.inc(failure.cheat)
            log.warning(f"job_{record.state}", job=record.id, culprit=failure.party or None, cause=failure.message)
        else:
            log.info(f"job_{record.state}", job=record.id)

    def _audit_ending(self, record: JobRecord) -> None:
        failure = record.failure
        if failure and failure.cheat:
            self._state.append_audit("cheat_caught", job=record.id, cause=failure.public)
        self._state.append_audit(
            record.state,
            job=record.id,
            attempts=record.attempt,
            rows=record.rows,
            cause=failure.public if failure else None,
            disclosed=[entry.model_dump(mode="json") for entry in record.disclosed],
            padded=record.padded,
        )
