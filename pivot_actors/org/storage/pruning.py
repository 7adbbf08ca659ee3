"""Deleting old jobs. A job's record is what stops the broker from replaying its order, so a mark takes its place."""

from datetime import datetime
from typing import Literal

from pydantic import Field

from pivot_actors.errors import InputError
from pivot_actors.models.base import Record
from pivot_actors.org.files import read_record, write_record, writing
from pivot_actors.org.storage.lock import hold_lock
from pivot_actors.org.storage.records import JobRecord
from pivot_actors.org.storage.state import StateDirectory, remove_folder


class _PrunedUpTo(Record):
    """Each submitter's newest pruned job. Ids sort by their submitter's clock, so no two clocks are compared."""

    format: Literal[1] = 1
    newest: dict[str, str] = Field(default_factory=dict)


def may_have_been_pruned(state: StateDirectory, submitter: str, job_id: str) -> bool:
    return job_id <= _load(state).newest.get(submitter, "")


def prune(state: StateDirectory, ended_before: datetime) -> list[str]:
    """Delete jobs with their results, save the trainings of stored models. It may run beside the client."""
    state.create()
    with hold_lock(state.pruned.with_suffix(".lock"), f"another command is pruning {state.root}"):
        needed = {state.load_model_info(name).job for name in state.model_names()}
        needed |= {job_id for job_id, _ in state.waiting_requests()}
        records = (_readable(state, job_id) for job_id in state.job_ids() if job_id not in needed)
        old = [record for record in records if record and _is_spent(state, record, ended_before)]
        if old:
            newest = dict(_load(state).newest)
            for record in old:
                newest[record.order.submitter] = max(record.id, newest.get(record.order.submitter, ""))
            write_record(state.pruned, _PrunedUpTo(newest=newest))
            state.append_audit("pruned", jobs=len(old), ended_before=ended_before.isoformat())
        for record in old:
            with writing(state.job_folder(record.id)):
                remove_folder(state.job_folder(record.id))
    return [record.id for record in old]


def _is_spent(state: StateDirectory, record: JobRecord, ended_before: datetime) -> bool:
    # A job dated in the future would move the mark past its submitter's next ones.
    return (
        record.finished is not None
        and record.finished < ended_before
        and record.id[:15] <= f"{ended_before:%Y%m%d-%H%M%S}"
        and not (state.pending / record.id).exists()
    )


def _readable(state: StateDirectory, job_id: str) -> JobRecord | None:
    try:
        return state.load_job(job_id)
    except InputError:
        return None


def _load(state: StateDirectory) -> _PrunedUpTo:
    return read_record(state.pruned, _PrunedUpTo, "record of pruned jobs") if state.pruned.exists() else _PrunedUpTo()
