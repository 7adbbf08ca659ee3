"""The state directory: what a party's client and its commands share. Secrets are in `store`."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any, Literal

from pivot_actors.errors import InputError
from pivot_actors.models.base import Record
from pivot_actors.models.model import Model
from pivot_actors.org.files import (
    UNFINISHED,
    append_line,
    make_folder,
    read_file,
    read_record,
    write_file,
    write_record,
)
from pivot_actors.org.names import check_name, is_job_id
from pivot_actors.org.storage.lock import hold_lock, is_locked
from pivot_actors.org.storage.records import Disclosure, JobProgress, JobRecord, ModelInfo, now

Action = Literal["submit", "approve", "reject", "cancel"]
ACTIONS: tuple[Action, ...] = ("submit", "approve", "reject", "cancel")
_RESERVE_BYTES = 256 * 1024


class Snapshot(Record):
    """An attempt's progress and its ledger so far, which would otherwise die with the process."""

    format: Literal[1] = 1
    attempt: int
    progress: JobProgress
    disclosed: tuple[Disclosure, ...] = ()
    padded: int = 0


class StateDirectory:
    def __init__(self, root: Path) -> None:
        self.root = root
        self.identity = root / "identity.secret"
        self.keys = root / "keys"
        self.models = root / "models"
        self.jobs = root / "jobs"
        self.pending = root / "pending"
        self.requests = root / "requests"
        self.charges = root / "charges"
        self.audit = root / "audit.jsonl"
        self.pruned = root / "pruned.json"
        self.pruned_ids = root / "pruned.jsonl"
        self._lock = root / "client.lock"
        self._reserve = root / "reserve"

    def create(self) -> None:
        for folder in (self.keys, self.models, self.jobs, self.pending, self.requests, self.charges):
            make_folder(folder)

    def locked(self) -> AbstractContextManager[None]:
        """Be the only client of this directory."""
        return hold_lock(self._lock, f"another client is using {self.root}; stop it first")

    def client_running(self) -> bool:
        return is_locked(self._lock)

    def remove_drafts(self) -> None:
        """Delete what a crash left half written. A command may be writing a request or a charge right now."""
        for draft in self.root.rglob(f".*{UNFINISHED}"):
            if draft.parent not in (self.requests, self.charges):
                draft.unlink(missing_ok=True)

    def keep_reserve(self) -> None:
        """Hold some disk space, so that a full disk can still be recorded as a job's cause of failure."""
        if not self._reserve.exists():
            write_file(self._reserve, os.urandom(_RESERVE_BYTES), durable=False)

    def spend_reserve(self) -> None:
        with suppress(OSError):
            self._reserve.unlink()

    def job_folder(self, job_id: str) -> Path:
        if not is_job_id(job_id):
            raise InputError(f"{job_id!r} is not a job id; `pivot status` lists them")
        return self.jobs / job_id

    def job_ids(self) -> list[str]:
        return sorted(path.parent.name for path in self.jobs.glob("*/record.json") if is_job_id(path.parent.name))

    def load_job(self, job_id: str) -> JobRecord | None:
        path = self.job_folder(job_id) / "record.json"
        return read_record(path, JobRecord, "job record") if path.exists() else None

    def save_job(self, record: JobRecord) -> None:
        make_folder(self.job_folder(record.id))
        write_record(self.job_folder(record.id) / "record.json", record)

    def load_snapshot(self, job_id: str) -> Snapshot | None:
        with suppress(InputError):  # Never synced, and deleted when its job ends.
            return read_record(self.job_folder(job_id) / "progress.json", Snapshot, "progress")
        return None

    def save_snapshot(self, job_id: str, snapshot: Snapshot) -> None:
        write_record(self.job_folder(job_id) / "progress.json", snapshot, durable=False)

    def journal(self, job_id: str) -> Path:
        return self.job_folder(job_id) / "journal.secret"

    def predictions(self, job_id: str) -> Path:
        return self.job_folder(job_id) / "predictions.bin"

    def common_ids(self, job_id: str) -> Path:
        return self.job_folder(job_id) / "ids.bin"

    def tidy_job(self, job_id: str) -> None:
        self.journal(job_id).unlink(missing_ok=True)
        (self.job_folder(job_id) / "progress.json").unlink(missing_ok=True)

    def append_audit(self, event: str, **fields: Any) -> None:
        line = {"format": 1, "time": now().isoformat(), "event": event, **fields}
        append_line(self.audit, json.dumps(line).encode())

    def audit_lines(self, containing: str) -> Iterator[dict[str, Any]]:
        """Oldest first. A line that a crash cut short is passed over."""
        with suppress(FileNotFoundError), self.audit.open("rb") as lines:
            for line in lines:
                if containing.encode() in line:
                    with suppress(ValueError):
                        yield json.loads(line)

    def request(self, action: Action, job_id: str) -> Path:
        return self.requests / f"{self.job_folder(job_id).name}.{action}"

    def waiting_requests(self) -> list[tuple[str, Action]]:
        """Oldest job first, and a job's submission before anything else about it."""
        found = (name.partition(".") for name in os.listdir(self.requests)) if self.requests.is_dir() else ()
        actions = {(job_id, action) for job_id, _, action in found if is_job_id(job_id)}
        jobs = sorted({job_id for job_id, _ in actions})
        return [(job_id, action) for job_id in jobs for action in ACTIONS if (job_id, action) in actions]

    def model_folder(self, name: str) -> Path:
        return self.models / check_name(name, "model")

    def model_names(self) -> list[str]:
        return sorted(path.parent.name for path in self.models.glob("*/info.json"))

    def load_model_info(self, name: str) -> ModelInfo:
        return read_record(self._existing_model(name) / "info.json", ModelInfo, "model record")

    def load_model(self, name: str) -> Model:
        path = self._existing_model(name) / "model.json"
        content = read_file(path, "model")
        try:
            return Model.from_json(content)
        except InputError as error:
            raise InputError(f"{path}: {error}", public=f"its copy of the model {name!r} is damaged") from None

    def _existing_model(self, name: str) -> Path:
        if not self.model_folder(name).is_dir():
            raise InputError(
                f"there is no model named {name!r}; `pivot models` lists them", public=f"it has no model named {name!r}"
            )
        return self.model_folder(name)


def remove_folder(path: Path) -> None:
    with suppress(FileNotFoundError):
        shutil.rmtree(path)
