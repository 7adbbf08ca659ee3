"""The job that finds the common ids, and does nothing with them."""

import asyncio

from pivot_actors.errors import InputError
from pivot_actors.mpc import MpcActor
from pivot_actors.org.jobs.attempt import JobAttempt
from pivot_actors.org.jobs.steps.engine import with_mpc
from pivot_actors.org.jobs.steps.finished import FinishedJob
from pivot_actors.org.jobs.steps.inputs import Consent, read_dataset
from pivot_actors.org.jobs.steps.joining import common_rows
from pivot_actors.org.orders import AlignJob
from pivot_actors.org.policy.proposal import Holding
from pivot_actors.org.storage.results import pack_ids


@with_mpc
async def run(attempt: JobAttempt, mpc: MpcActor, job: AlignJob) -> None:
    """Every party learns the ids, so every party keeps them, in the order that all share."""
    session = attempt.session
    with attempt.step("read", cost="align"), session.phase("read"):
        table, _ = await read_dataset(attempt, job.dataset)
        if (ids := table.ids) is None:
            raise InputError(
                f"the dataset {job.dataset!r} has no ids: set `id` under [datasets.{job.dataset}]",
                public=f"its dataset {job.dataset!r} has no id column",
            )
        attempt.case.after_reading(Holding(table.columns))
        await session.all_gather(Consent())
    with attempt.step("align"):
        rows = (await common_rows(attempt.main, mpc, table)).rows
        attempt.case.after_alignment(len(rows))
    with attempt.step("store", cost="align"), session.phase("store"):
        packed = await asyncio.to_thread(lambda: pack_ids([ids[row] for row in rows.tolist()]))
        attempt.store.stage_result(attempt.order.id, "ids", packed)
        await attempt.commit("ids")


def present(job: AlignJob, finished: FinishedJob) -> list[str]:
    where = f"Wrote {finished.out}" if finished.out else f"To get them: {finished.fetch}"
    return [f"{finished.parties} have {finished.counted('id')} in common.", where]
