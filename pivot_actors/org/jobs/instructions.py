"""What the lifecycle asks to have done to the disk, the network and the display."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from pivot_actors.org.orders import Product
from pivot_actors.org.storage.records import JobRecord
from pivot_actors.org.storage.state import Snapshot
from pivot_actors.runtime import Message


@dataclass(frozen=True)
class Instruction:
    job: str


@dataclass(frozen=True)
class SaveRecord(Instruction):
    record: JobRecord
    may_fail: bool = False


@dataclass(frozen=True)
class Conclude(Instruction):
    """Audit, store, count and log the end of a job, and delete what only its attempts needed."""

    record: JobRecord


@dataclass(frozen=True)
class SettleCopies(Instruction):
    """Move the job's committed products into place. Safe to repeat."""

    committed: tuple[Product, ...]
    discard_rest: bool


@dataclass(frozen=True)
class WriteAudit(Instruction):
    event: str
    fields: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class WriteLog(Instruction):
    event: str
    fields: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class ShowProgress(Instruction):
    snapshot: Snapshot


@dataclass(frozen=True)
class SendLetter(Instruction):
    to: str
    letter: Message


@dataclass(frozen=True)
class LaunchAttempt(Instruction):
    record: JobRecord
    parties: tuple[str, ...]


@dataclass(frozen=True)
class HaltAttempt(Instruction):
    pass


# Each is carried out before the next is asked for, so whatever follows a write that failed never happens.
Instructions = Iterator[Instruction]
