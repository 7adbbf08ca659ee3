"""The signed, durable letters by which parties agree on what to run. Each may arrive late, twice or never.

Their fields are the same in every wire version, so that any two releases can refuse each other in plain words.
"""

import re
from typing import Literal

from pydantic import Field

from pivot_actors.org.orders import MAX_ORDER_BYTES, Order, Product
from pivot_actors.org.storage.records import JobRecord
from pivot_actors.runtime import Message
from pivot_actors.version import VERSION, WIRE_VERSION

MAX_CAUSE_CHARACTERS = 2000


class JobOrder(Message):
    """From the submitter. `order` is JSON, so that a release which cannot read it can still refuse it by its id."""

    job: str = Field(max_length=64)
    version: str = Field(max_length=64)
    order: bytes = Field(max_length=MAX_ORDER_BYTES)

    def versions(self) -> tuple[str, int]:
        """The sender's release and wire version. Those of wire version 1 gave the release alone."""
        both = re.fullmatch(r"(.*) \(wire version ([0-9]{1,3})\)", self.version)
        return (both[1], int(both[2])) if both else (self.version, 1)


class JobStanding(Message):
    """Where the sender stands in a job. `queued` means that it is through with every attempt up to `attempt`."""

    job: str = Field(max_length=64)
    digest: bytes = Field(max_length=32)
    state: Literal["held", "queued", "running", "done", "failed", "refused", "cancelled"]
    attempt: int = Field(ge=0)
    committed: tuple[Product, ...] = Field((), max_length=3)
    wants_reply: bool = False
    culprit: str = Field("", max_length=200)
    cause: str = Field("", max_length=MAX_CAUSE_CHARACTERS)
    bad_input: bool = False

    def rank(self) -> tuple[int, int]:
        """Grows with each step of the sender, so that a late letter never undoes a newer one."""
        return self.attempt, ("held", "running", "queued").index(self.state)


class CheatNotice(JobStanding):
    """The last standing in a job that ended because a check caught a cheat."""


class ClientStarted(Message):
    """The sender has forgotten where its peers stand."""


def order_letter(order: Order) -> JobOrder:
    return JobOrder(job=order.id, version=f"{VERSION} (wire version {WIRE_VERSION})", order=order.to_json())


def standing_of(record: JobRecord, *, wants_reply: bool = False) -> JobStanding:
    assert record.state != "submitted"
    failure = record.failure
    return (CheatNotice if failure and failure.cheat else JobStanding)(
        job=record.id,
        digest=record.digest,
        state=record.state,
        attempt=record.attempt,
        committed=record.committed,
        wants_reply=wants_reply,
        culprit=failure.party if failure else "",
        cause=failure.public[:MAX_CAUSE_CHARACTERS] if failure else "",
        bad_input=failure is not None and failure.public_exit_code != 1,
    )
