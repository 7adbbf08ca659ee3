"""Durable running totals: epsilon spent on each dataset, and trainings and predictions given to each party."""

from collections.abc import Callable
from fractions import Fraction
from pathlib import Path
from typing import Literal

from filelock import FileLock, Timeout
from pydantic import Field

from pivot_actors.models.base import Record
from pivot_actors.org.files import StorageError, read_record, write_record, writing
from pivot_actors.org.policy.proposal import AccountKind
from pivot_actors.org.storage.state import StateDirectory

_LOCK_SECONDS = 10.0


class _Charges(Record):
    """`total` is an exact fraction. `jobs` are the charged jobs that may yet be resumed."""

    format: Literal[1] = 1
    total: str = Field("0", pattern=r"^[0-9]+(/[1-9][0-9]*)?$")
    jobs: tuple[str, ...] = ()


def charge_name(job_id: str, repeat: int) -> str:
    """For a job that pays more than once."""
    return f"{job_id}+{repeat}" if repeat else job_id


class Account:
    def __init__(self, state: StateDirectory, kind: AccountKind, name: str) -> None:
        self._state = state
        self._path: Path = state.charges / f"{kind}-{name}.json"

    def spent(self) -> Fraction:
        return Fraction(self._load().total)

    def has_charged(self, job_id: str) -> bool:
        return job_id in self._load().jobs

    def charge(self, job_id: str | None, amount: Fraction, check: Callable[[], None] = lambda: None) -> None:
        """Add `amount`, once for a job, unless `check` raises. The client and `pivot serve` may both be charging."""
        lock = FileLock(self._state.charges / "lock", mode=0o600)
        with writing(self._path):
            try:
                lock.acquire(timeout=_LOCK_SECONDS, poll_interval=0.002)
            except Timeout:
                message = f"another process has held {lock.lock_file} for {_LOCK_SECONDS:g} s"
                raise StorageError(message, public="it cannot write to its disk") from None
        try:
            check()
            self._add(job_id, amount)
        finally:
            lock.release()

    def _add(self, job_id: str | None, amount: Fraction) -> None:
        """One atomic write holds the sum and the job's id, so a crash neither loses the charge nor doubles it."""
        charges = self._load()
        if job_id not in charges.jobs:
            jobs = list(filter(self._may_resume, charges.jobs))
            jobs += [job_id] if job_id else []
            write_record(self._path, _Charges(total=str(Fraction(charges.total) + amount), jobs=tuple(jobs)))

    def _may_resume(self, charged_as: str) -> bool:
        record = self._state.load_job(charged_as.partition("+")[0])
        return record is not None and not record.is_final

    def _load(self) -> _Charges:
        return read_record(self._path, _Charges, "account") if self._path.exists() else _Charges()
