"""What can happen to an organisation. All of it passes through one mailbox, one event at a time."""

from dataclasses import dataclass
from typing import Literal

from pivot_actors.errors import PivotError
from pivot_actors.org.files import StorageError
from pivot_actors.org.jobs.failures import Ending
from pivot_actors.org.jobs.letters import JobStanding
from pivot_actors.org.orders import Product
from pivot_actors.org.storage.records import JobRecord
from pivot_actors.org.storage.state import Snapshot
from pivot_actors.runtime import Message


@dataclass(frozen=True)
class ClientStarting:
    """The client has its state directory and its place at the broker."""


@dataclass(frozen=True)
class LetterArrived:
    sender: str
    letter: Message


@dataclass(frozen=True)
class TimePassed:
    """`seconds` leaves out any time for which this process was paused."""

    seconds: float
    broker_trouble: str | None


@dataclass(frozen=True)
class ClientStopping:
    """The client is about to leave. Its jobs are kept for the next one."""


@dataclass(frozen=True)
class FactsFound:
    """The attempt may not go on until what it has recorded is on disk."""

    job: str
    attempt: int


@dataclass(frozen=True)
class CommitReached:
    """At the coordinator, every party has voted. Elsewhere, the coordinator has decided."""

    job: str
    attempt: int
    product: Product


@dataclass(frozen=True)
class AttemptEnded:
    """`ending` is None if the attempt broke off because of a peer or the broker, whose letters will say more."""

    job: str
    attempt: int
    ending: Ending | None


# The intake makes the events below from those above, and adds what it read from the disk.


@dataclass(frozen=True)
class JobRecovered:
    """The last process left this job unfinished, with `snapshot` of its attempt and a journal of that size."""

    record: JobRecord
    snapshot: Snapshot | None
    journal_bytes: int = 0


@dataclass(frozen=True)
class CopyRecovered:
    """The last process left a staged copy of what a job made."""

    job: str
    record: JobRecord | None


@dataclass(frozen=True)
class JobReceived:
    """A new job, with what this party's policy and stores say of it."""

    record: JobRecord
    objection: PivotError | None
    needs_approval: bool


@dataclass(frozen=True)
class OperatorDecided:
    job: str
    action: Literal["approve", "reject", "cancel"]


@dataclass(frozen=True)
class StandingHeard:
    sender: str
    standing: JobStanding


@dataclass(frozen=True)
class LateStandingHeard:
    """The job has ended here. `in_doubt` if a staged copy still awaits the coordinator's word."""

    sender: str
    standing: JobStanding
    record: JobRecord
    in_doubt: bool


@dataclass(frozen=True)
class TouchLost:
    """This party or the peer has restarted. `in_doubt` are the ended jobs that have left a staged copy here."""

    peer: str
    in_doubt: tuple[JobRecord, ...]


@dataclass(frozen=True)
class WriteFailed:
    job: str
    error: StorageError


AttemptEvent = FactsFound | CommitReached | AttemptEnded
Mail = ClientStarting | LetterArrived | TimePassed | ClientStopping | AttemptEvent
Event = (
    JobRecovered
    | CopyRecovered
    | JobReceived
    | OperatorDecided
    | StandingHeard
    | LateStandingHeard
    | TouchLost
    | WriteFailed
    | TimePassed
    | ClientStopping
    | AttemptEvent
)
