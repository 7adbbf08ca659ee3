"""What one party remembers of a job and of a model."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from pivot_actors.errors import InputError, JobError, PivotError
from pivot_actors.models.base import Record, Task
from pivot_actors.org.order_fields import order_digest, stated_fields
from pivot_actors.org.orders import Order, Product
from pivot_actors.version import VERSION, WIRE_VERSION

State = Literal["submitted", "held", "queued", "running", "done", "failed", "refused", "cancelled"]
FINAL_STATES = frozenset({"done", "failed", "refused", "cancelled"})


def now() -> datetime:
    return datetime.now(UTC)


class StoredPhaseCost(Record):
    seconds: float = 0.0
    cpu_seconds: float = 0.0
    bytes: int = 0
    rounds: int = 0


class StoredCost(StoredPhaseCost):
    """What this party spent on one step of a job. `bytes` counts what it sent."""

    phases: dict[str, StoredPhaseCost] = Field(default_factory=dict)

    def plus(self, other: "StoredCost") -> "StoredCost":
        phases = {
            name: StoredPhaseCost(
                **_sums(self.phases.get(name, StoredPhaseCost()), other.phases.get(name, StoredPhaseCost()))
            )
            for name in {**self.phases, **other.phases}
        }
        return StoredCost(**_sums(self, other), phases=phases)


def _sums(first: StoredPhaseCost, second: StoredPhaseCost) -> dict[str, Any]:
    return {name: getattr(first, name) + getattr(second, name) for name in StoredPhaseCost.model_fields}


class Disclosure(Record):
    """One line of the ledger: `count` values that `recipients` learned."""

    purpose: str
    description: str
    recipients: tuple[str, ...]
    count: int
    detail: str | None = None


def merge_disclosures(entries: Iterable[Disclosure]) -> tuple[Disclosure, ...]:
    merged: dict[object, Disclosure] = {}
    for entry in entries:
        key = (entry.purpose, entry.recipients, entry.detail)
        merged[key] = entry.model_copy(update={"count": entry.count + merged[key].count}) if key in merged else entry
    return tuple(merged.values())


class JobProgress(Record):
    """`step` is waiting, read, align, keygen, train, predict or store. While waiting, `note` says for whom."""

    step: str
    done: float = 0.0
    total: float | None = None
    note: str = ""
    expected_bytes: int | None = None


class Failure(Record):
    """`party` is where the cause lies, if known. `message` is for this party's eyes, and `public` for its peers'."""

    party: str
    message: str
    public: str
    exit_code: int = 1
    public_exit_code: int = 1
    cheat: bool = False

    def error(self) -> PivotError:
        return (InputError if self.exit_code == InputError.exit_code else JobError)(self.message, public=self.public)


class Departures(Record):
    """How often in a row this party left an attempt while its journal had not grown beyond `journal_bytes`."""

    count: int
    journal_bytes: int


class JobRecord(Record):
    """`digest` is of the order as it first came, so options that a later release adds do not change it.

    `voted` is what this party has staged in the current attempt. After a `last_attempt` it takes part in no other.
    `left_in` is the step in which this party's client was stopped, until the next one has counted that.
    `times_answered` counts the attempts that began to open answers to a partner, where the policy bounds those.
    """

    format: Literal[1] = 1
    order: Order
    digest: bytes = b""
    state: State
    release: str = VERSION
    wire_version: int = WIRE_VERSION
    received: datetime = Field(default_factory=now)
    finished: datetime | None = None
    attempt: int = 0
    failure: Failure | None = None
    progress: JobProgress | None = None
    last_attempt: bool = False
    left_in: str | None = None
    departures: Departures | None = None
    voted: tuple[Product, ...] = ()
    committed: tuple[Product, ...] = ()
    dataset_digest: str | None = None
    rows_digest: str | None = None
    rows: int | None = None
    validation_dataset_digest: str | None = None
    validation_rows_digest: str | None = None
    validation_rows: int | None = None
    times_answered: int = 0
    task: Task | None = None
    curve: tuple[float, ...] | None = None
    warnings: tuple[str, ...] = ()
    costs: dict[str, StoredCost] = Field(default_factory=dict)
    disclosed: tuple[Disclosure, ...] = ()
    padded: int = 0

    @model_validator(mode="before")
    @classmethod
    def _fix_digest(cls, fields: Any) -> Any:
        if not isinstance(fields, dict) or "digest" in fields:
            return fields
        if isinstance(order := fields.get("order"), Order):
            return fields | {"digest": order_digest(stated_fields(order, with_nulls=True))}
        # Release 0.1 stored neither.
        return fields | {"digest": order_digest(order), "wire_version": 1}

    def for_this_release(self) -> Self:
        return self.model_copy(update={"release": VERSION, "wire_version": WIRE_VERSION})

    def has_voted(self, product: Product) -> bool:
        """Wire version 1 kept no account of votes."""
        return product in self.voted or (self.wire_version == 1 and self.attempt > 0)

    @property
    def id(self) -> str:
        return self.order.id

    @property
    def is_final(self) -> bool:
        return self.state in FINAL_STATES

    def report(self) -> dict[str, Any]:
        """This job's pieces of report.json."""
        return {
            "rows": self.rows,
            "task": self.task,
            **({"curve": list(self.curve)} if self.curve else {}),
            **({"validation_rows": self.validation_rows} if self.validation_rows else {}),
            "warnings": list(self.warnings),
            **{step: cost.model_dump(mode="json") for step, cost in self.costs.items()},
            "disclosed": [entry.model_dump(mode="json") for entry in self.disclosed],
            "padded": self.padded,
        }


class ModelInfo(Record):
    """Where a stored model came from. `key_bits` is None for a model that needs no Paillier key."""

    format: Literal[1] = 1
    name: str
    job: str
    submitter: str
    dataset: str
    rows: int
    key_bits: int | None
    trial: bool
    created: datetime = Field(default_factory=now)


@dataclass(frozen=True, repr=False)
class PredictionResult:
    """One entry for each predicted row, in the order of the asker's own file.

    `ids` are as written, or row numbers without an id column. `values` and `truth` are class indexes (-1 for a true
    class that the model never saw) or numbers. `missing_ids` are the rows that a partner lacks.
    An evaluation may have `weights`, from the column `weighted_by`.
    """

    ids: list[str]
    rows: NDArray[np.int64]
    values: NDArray[Any]
    probabilities: NDArray[np.float64] | None
    truth: NDArray[Any] | None
    missing_ids: list[str]
    cut_offs: NDArray[np.float64] | None = None  # with them, `values` are bands
    reasons: NDArray[np.int64] | None = None  # (rows, count) numbers among all parties' columns, or -1
    importance: NDArray[np.float64] | None = None  # for each of those columns
    weights: NDArray[np.float64] | None = None
    weighted_by: str | None = None
