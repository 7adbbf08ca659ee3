"""Deleting old jobs. A job's record is what stops the broker from replaying its order, so its id is kept."""

import json
from datetime import datetime
from typing import Literal

from pydantic import Field

from pivot_actors.errors import InputError
from pivot_actors.models.base import Record
from pivot_actors.org.files import append_line, read_file, read_record, writing
from pivot_actors.org.storage.lock import hold_lock
from pivot_actors.org.storage.records import JobRecord, now
from pivot_actors.org.storage.state import StateDirectory, remove_folder


class _PrunedUpTo(Record):
    """What release 0.2 kept: only each submitter's newest pruned job. Ids sort by their submitter's clock."""

    format: Literal[1] = 1
    newest: dict[str, str] = Field(default_factory=dict)


def sign_of_replay(state: StateDirectory, submitter: str, job_id: str) -> str | None:
    """Why an order that has no record here may have come before."""
    if state.pruned_ids.exists() and f'"{job_id}"'.encode() in read_file(state.pruned_ids, "list of pruned jobs"):
        return "it came before, and was pruned here"
    mark = _load(state).newest.get(submitter, "")
    if job_id > mark:
        return None
    if mark[:15] > f"{now():%Y%m%d-%H%M%S}":
        return (
            f"it pruned jobs of {submitter} that are dated in the future ({mark[:8]}), so the clocks were fast then; "
            f"its operator must set the date of {submitter} in {state.pruned.name} back to the day of that pruning"
        )
    return f"it is no newer than jobs of {submitter} that were pruned here; check the clock of {submitter}"


def prune(state: StateDirectory, ended_before: datetime) -> list[str]:
    """Delete jobs with their results, save the trainings of stored models. It may run beside the client."""
    state.create()
    with hold_lock(state.pruned.with_suffix(".lock"), f"another command is pruning {state.root}"):
        needed = {state.load_model_info(name).job for name in state.model_names()}
        needed |= {job_id for job_id, _ in state.waiting_requests()}
        records = (_readable(state, job_id) for job_id in state.job_ids() if job_id not in needed)
        old = [record for record in records if record and _is_spent(state, record, ended_before)]
        if old:
            append_line(state.pruned_ids, json.dumps({"format": 1, "jobs": [record.id for record in old]}).encode())
            state.append_audit("pruned", jobs=len(old), ended_before=ended_before.isoformat())
        for record in old:
            with writing(state.job_folder(record.id)):
                remove_folder(state.job_folder(record.id))
    return [record.id for record in old]


def _is_spent(state: StateDirectory, record: JobRecord, ended_before: datetime) -> bool:
    return record.finished is not None and record.finished < ended_before and not (state.pending / record.id).exists()


def _readable(state: StateDirectory, job_id: str) -> JobRecord | None:
    try:
        return state.load_job(job_id)
    except InputError:
        return None


def _load(state: StateDirectory) -> _PrunedUpTo:
    return read_record(state.pruned, _PrunedUpTo, "record of pruned jobs") if state.pruned.exists() else _PrunedUpTo()
