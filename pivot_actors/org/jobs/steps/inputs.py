"""How a job comes by its rows, and keeps to the same ones in every attempt."""

import asyncio
import hashlib

import numpy as np
from numpy.typing import NDArray

from pivot_actors.data import Table, read_table
from pivot_actors.errors import InputError, public_job_error
from pivot_actors.models.base import Security
from pivot_actors.mpc import MpcActor
from pivot_actors.org.jobs.attempt import JobAttempt
from pivot_actors.org.jobs.steps.dropping import check_dropped, without_dropped
from pivot_actors.org.orders import TrainJob
from pivot_actors.phases.align import align_table
from pivot_actors.runtime import Message


class Consent(Message):
    """The sender's policy allows the next step, and what it costs has been charged."""


async def read_dataset(attempt: JobAttempt, dataset: str) -> tuple[Table, set[str]]:
    """The columns that the policy permits and the job does not drop, and the names of those that are withheld."""
    rules = attempt.case.policy.datasets[dataset]

    def read() -> tuple[Table, set[str], str]:
        whole = attempt.tables[dataset] if dataset in attempt.tables else read_table(attempt.config.datasets[dataset])
        table = whole.select([column for column in whole.columns if rules.permits(column)])
        return table, set(whole.columns) - set(table.columns), table.digest().hex()

    table, withheld, digest = await asyncio.to_thread(read)
    if attempt.known.dataset_digest not in (None, digest):
        raise InputError(
            f"the dataset {dataset!r} changed while the job was interrupted; submit the job again",
            public=f"its dataset {dataset!r} changed while the job was interrupted; submit the job again",
        )
    attempt.record(dataset_digest=digest)
    if isinstance(job := attempt.order.job, TrainJob) and job.drop:
        offered, table = table.columns, without_dropped(table, attempt.config.name, job)
        if dataset == job.dataset:
            await check_dropped(attempt, job, offered, table.columns)
    return table, withheld


async def common_rows(
    attempt: JobAttempt, mpc: MpcActor, table: Table, security: Security = "semi-honest", *, allow_empty: bool = False
) -> NDArray[np.int64]:
    """This party's common rows. A resumed job is not charged again, so no partner may change which they are."""
    if security == "malicious":
        # A cheater could learn from the set intersection, even from its failure. The circuit compares the ids.
        rows = np.arange(table.rows, dtype=np.int64)
    else:
        alignment = await align_table(attempt.session, mpc, table, allow_empty=allow_empty)
        attempt.warn(alignment.warnings)
        rows = alignment.rows
    digest = hashlib.sha256(rows.astype("<i8").tobytes()).hexdigest()
    if attempt.known.rows_digest not in (None, digest):
        raise public_job_error("the common rows changed while the job was interrupted; submit the job again")
    attempt.record(rows=len(rows), rows_digest=digest)
    await attempt.save()  # The digests must be on disk before anything is charged or journalled.
    return rows
