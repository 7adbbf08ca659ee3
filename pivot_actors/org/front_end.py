"""The front end of a party's client. It works through the state directory, so it needs no broker and no secret."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any

from pivot_actors.errors import InputError, JobError
from pivot_actors.models.continuing import continued_options
from pivot_actors.models.model import Model
from pivot_actors.org.config import PartyConfig
from pivot_actors.org.files import read_record, write_file
from pivot_actors.org.jobs.failures import cancelled_by
from pivot_actors.org.names import new_job_id
from pivot_actors.org.orders import Job, Order, TrainJob
from pivot_actors.org.setup.checks import Check
from pivot_actors.org.setup.doctor import run_checks
from pivot_actors.org.storage.aliases import Aliases
from pivot_actors.org.storage.pruning import prune
from pivot_actors.org.storage.records import JobProgress, JobRecord, ModelInfo, PredictionResult, now
from pivot_actors.org.storage.results import read_ids, read_result
from pivot_actors.org.storage.state import Action, StateDirectory

_POLL_SECONDS = 0.05
# How long a job that no client has seen waits for one. Once taken up, it waits for its whole deadline.
START_PATIENCE_SECONDS = 20.0
_REQUEST_PATIENCE_SECONDS = 10.0


class FrontEnd:
    def __init__(self, config: PartyConfig) -> None:
        self.config = config
        self._state = StateDirectory(config.state)
        self.aliases = Aliases(self._state)

    def client_running(self) -> bool:
        return self._state.client_running()

    async def submit(self, job: Job) -> str:
        """Hand a job to this party's client, which signs it and posts it to the peers. Returns its id."""
        if isinstance(job, TrainJob) and job.options.continue_ is not None:
            job = self._continuing(job, self.aliases.resolve(job.options.continue_))
        order = Order(id=new_job_id(), submitter=self.config.name, job=self.aliases.resolve_job(job))
        self._state.create()
        write_file(self._state.request("submit", order.id), order.to_json())
        return order.id

    def _continuing(self, job: TrainJob, name: str) -> TrainJob:
        """The order spells out what the job inherits, so that each partner's policy and operator can judge it."""
        model = self._state.load_model(name)
        options = continued_options(job.options.model_copy(update={"continue_": name}), model)
        partners = tuple(party for party in model.party_names if party != self.config.name)
        return job.model_copy(update={"options": options, "partners": job.partners or partners})

    async def job(self, job_id: str) -> JobRecord:
        # The client stores the record before it deletes the request, so in this order one of them is seen.
        submitted = self._submitted(job_id)
        record = self._state.load_job(job_id) or submitted
        if record is None:
            raise InputError(f"there is no job {job_id}; `pivot status` lists them")
        if record.is_final:
            return record
        if not self.client_running():
            progress = JobProgress(step="waiting", note=self._client_is_down())
        elif snapshot := self._state.load_snapshot(job_id):
            progress = snapshot.progress
        else:
            progress = JobProgress(step="waiting")
        return record.model_copy(update={"progress": progress})

    async def status(self) -> list[JobRecord]:
        """Every job, oldest first."""
        submitted = [job_id for job_id, action in self._state.waiting_requests() if action == "submit"]
        records = [await self.job(job_id) for job_id in {*submitted, *self._state.job_ids()}]
        return sorted(records, key=lambda record: (record.received, record.id))

    async def wait(self, job_id: str, on_progress: Callable[[JobRecord], None] | None = None) -> JobRecord:
        """Return the record of the job once it is done, or raise what ended it. `on_progress` sees each change."""
        shown = None
        client_seen = time.monotonic()
        while True:
            record = await self.job(job_id)
            if on_progress is not None and record != shown:
                on_progress(shown := record)
            if record.failure is not None:
                raise record.failure.error()
            if record.is_final:
                return record
            if self.client_running():
                client_seen = time.monotonic()
            patience = record.order.job.deadline
            if record.state == "submitted":
                patience = min(patience, START_PATIENCE_SECONDS)
            if time.monotonic() - client_seen > patience:
                await self._ask("cancel", job_id)
                raise JobError(f"{self._client_is_down()}, then submit the job again")
            await asyncio.sleep(_POLL_SECONDS)

    async def cancel(self, job_id: str) -> JobRecord:
        """End a job at every party. Any party may. Raises JobError if the job finished after all, or may yet."""
        record = await self.job(job_id)
        if record.is_final:
            raise InputError(f"job {job_id} has already ended: {record.state}")
        record = await self._ask("cancel", job_id)
        goal = record.order.job.goal
        if record.is_final and goal in record.voted:
            # This party had stored its part, so the first party decides.
            pending, give_up = self._state.pending / job_id, time.monotonic() + _REQUEST_PATIENCE_SECONDS
            while pending.exists() and time.monotonic() < give_up:
                await asyncio.sleep(_POLL_SECONDS)
            undecided, record = pending.exists(), await self.job(job_id)
            if goal in record.committed:
                raise JobError(f"job {job_id} finished before it could be cancelled")
            if undecided:
                first = record.order.parties_among(self.config.federation.names)[0]
                raise JobError(
                    f"job {job_id} is stopped here, but {first} may have finished it, and does not answer; "
                    f"`pivot status {job_id}` will show which once it does"
                )
        return record

    async def approve(self, job_id: str) -> JobRecord:
        return await self._decide("approve", job_id)

    async def reject(self, job_id: str) -> JobRecord:
        return await self._decide("reject", job_id)

    async def models(self) -> list[ModelInfo]:
        return [self._state.load_model_info(name) for name in self._state.model_names()]

    async def model(self, name: str) -> Model:
        return self._state.load_model(self.aliases.resolve(name))

    async def predictions(self, job_id: str) -> PredictionResult:
        record = await self.job(job_id)
        if record.order.job.goal != "predictions":
            raise InputError(f"job {job_id} made no predictions: it is a {record.order.job.kind} job")
        if record.order.submitter != self.config.name:
            raise InputError(f"the predictions of job {job_id} go to {record.order.submitter} only")
        _require_done(record)
        return await asyncio.to_thread(read_result, self._state.predictions(job_id))

    async def model_used_by(self, record: JobRecord) -> Model | None:
        """None if the job's model has been deleted since, even if a newer one has its name."""
        name = getattr(record.order.job, "name", None)
        if name is None or not self._state.model_folder(name).exists():
            return None
        info = self._state.load_model_info(name)
        same = info.job == record.id or record.finished is None or info.created <= record.finished
        return self._state.load_model(name) if same else None

    async def common_ids(self, job_id: str) -> list[str]:
        """As this party writes them, in the order that all parties share."""
        record = await self.job(job_id)
        if record.order.job.goal != "ids":
            raise InputError(f"job {job_id} listed no ids: it is a {record.order.job.kind} job")
        _require_done(record)
        return await asyncio.to_thread(read_ids, self._state.common_ids(job_id))

    async def prune(self, older_than: timedelta) -> list[str]:
        """Delete this party's records and results of the jobs that ended so long ago. Returns their ids."""
        return await asyncio.to_thread(prune, self._state, now() - older_than)

    async def report(self, job_id: str) -> dict[str, Any]:
        return (await self.job(job_id)).report()

    async def doctor(self) -> list[Check]:
        return await run_checks(self.config)

    async def _decide(self, action: Action, job_id: str) -> JobRecord:
        record = await self.job(job_id)
        if record.state != "held":
            raise InputError(f"job {job_id} is not waiting for this party's approval: it is {record.state}")
        return await self._ask(action, job_id)

    async def _ask(self, action: Action, job_id: str) -> JobRecord:
        """A client that is down acts on the request when it returns."""
        request = self._state.request(action, job_id)
        write_file(request, b"")
        give_up = time.monotonic() + _REQUEST_PATIENCE_SECONDS
        while request.exists() and self.client_running() and time.monotonic() < give_up:
            await asyncio.sleep(_POLL_SECONDS)
        return await self.job(job_id)

    def _submitted(self, job_id: str) -> JobRecord | None:
        request = self._state.request("submit", job_id)
        with suppress(FileNotFoundError, InputError):
            written = datetime.fromtimestamp(request.stat().st_mtime, UTC)
            # A job withdrawn before any client saw it can never run.
            withdrawn = self._state.request("cancel", job_id).exists()
            state, failure = cancelled_by(self.config.name) if withdrawn else ("submitted", None)
            return JobRecord(order=read_record(request, Order, "job"), state=state, failure=failure, received=written)
        return None

    def _client_is_down(self) -> str:
        return (
            f"the client of {self.config.name} is not running: "
            f"start it with `python -m pivot_actors.client --config {self.config.path}`"
        )


def _require_done(record: JobRecord) -> None:
    if record.state != "done":
        raise record.failure.error() if record.failure else InputError(f"job {record.id} is still {record.state}")
