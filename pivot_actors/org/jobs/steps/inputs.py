"""How a job comes by its dataset, and keeps to the same one in every attempt."""

import asyncio

from pivot_actors.data import Table, read_table
from pivot_actors.errors import InputError
from pivot_actors.org.jobs.attempt import DatasetUse, JobAttempt
from pivot_actors.org.jobs.steps.dropping import check_dropped, without_dropped
from pivot_actors.org.orders import TrainJob
from pivot_actors.runtime import Message


class Consent(Message):
    """The sender's policy allows the next step, and what it costs has been charged."""


async def read_dataset(attempt: JobAttempt, dataset: str, use: DatasetUse | None = None) -> tuple[Table, set[str]]:
    """The columns that the policy permits and the job does not drop, and the names of those that are withheld."""
    rules, use = attempt.case.policy.datasets[dataset], use or attempt.main

    def read() -> tuple[Table, set[str], str]:
        whole = attempt.tables[dataset] if dataset in attempt.tables else read_table(attempt.config.datasets[dataset])
        table = whole.select([column for column in whole.columns if rules.permits(column)])
        return table, set(whole.columns) - set(table.columns), table.digest().hex()

    table, withheld, digest = await asyncio.to_thread(read)
    if use.known("dataset_digest") not in (None, digest):
        raise InputError(
            f"the dataset {dataset!r} changed while the job was interrupted; submit the job again",
            public=f"its dataset {dataset!r} changed while the job was interrupted; submit the job again",
        )
    use.record(dataset_digest=digest)
    if isinstance(job := attempt.order.job, TrainJob) and job.drop:
        offered, table = table.columns, without_dropped(table, attempt.config.name, job)
        if use == attempt.main:
            await check_dropped(attempt, job, offered, table.columns)
    return table, withheld
