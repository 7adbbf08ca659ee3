"""Aligning a dataset as a job's or a model's options say, and keeping to the same rows in every attempt."""

from dataclasses import replace
from typing import Any

import numpy as np

from pivot_actors.data import Table
from pivot_actors.errors import public_job_error
from pivot_actors.learners.checkpoints import Checkpoints
from pivot_actors.models.joining import Joining
from pivot_actors.models.options import TrainOptions
from pivot_actors.mpc import MpcActor
from pivot_actors.org.jobs.attempt import DatasetUse
from pivot_actors.org.jobs.steps.inputs import Consent
from pivot_actors.phases.align import AlignSize, align_table
from pivot_actors.phases.align.joined import JoinedRows, JoinPlan, dropped_rows_warnings, join_table
from pivot_actors.phases.align.sizes import exchange_sizes


async def align_dataset(use: DatasetUse, mpc: MpcActor, table: Table, options: TrainOptions, lead: int) -> JoinedRows:
    """`lead` is the label's holder in a training, and else the asker. The job's table is `table.spread(rows)`."""
    training = use.case.proposal.training is not None
    if options.security == "malicious":
        # A cheater could learn from the set intersection, even from its failure. The circuit compares the ids.
        return await _keep(use, JoinedRows.without_gaps(np.arange(table.rows, dtype=np.int64)))
    if not options.joining.leaves_gaps:
        return await common_rows(use, mpc, table, allow_empty=not training, holder=lead if training else None)
    if not training:
        return await _join(use, mpc, table, options.joining, lead)

    async def join() -> list[Any]:
        return (await _join(use, mpc, table, options.joining, lead)).to_stored()

    # A second alignment would give another order, and so other samples than the trees so far have seen.
    checkpoints = await Checkpoints.resume(use.attempt.session, use.attempt.journal)
    joined = JoinedRows.from_stored(await checkpoints.remember(use.prefix + "rows", join))
    if not options.joining.is_hidden and use.attempt.session.me != lead:
        use.case.withhold_sizes(f"it has too few of the ids of {use.attempt.session.names[lead]} for this job")
    return await _keep(use, joined)


async def common_rows(
    use: DatasetUse, mpc: MpcActor, table: Table, *, allow_empty: bool = False, holder: int | None = None
) -> JoinedRows:
    """The inner join, with ids shown. It warns if it drops many rows of the `holder`."""
    found = await align_table(use.attempt.session, mpc, table, allow_empty=allow_empty)
    if holder is not None:
        use.attempt.warn(dropped_rows_warnings(use.attempt.session.names[holder], found.sizes[holder], len(found.rows)))
    return await _keep(use, JoinedRows.without_gaps(found.rows, found.warnings))


async def _join(use: DatasetUse, mpc: MpcActor, table: Table, joining: Joining, lead: int) -> JoinedRows:
    session, case = use.attempt.session, use.case
    with session.phase("align"):
        sizes = await exchange_sizes(session, AlignSize.of(table))
        plan = JoinPlan(joining, session.names, sizes, lead, training=case.proposal.training is not None)
        if table.id_columns:
            plan.check_union(max(sizes))
        case.after_alignment(plan.largest_overlap(session.me) if plan.training else sizes[lead])
        await _pin(use, plan.digest)
        await session.all_gather(Consent())
        # The size of an overlap, or a refusal because of it, can tell of one id. So the job pays first.
        if plan.training:
            case.charge_training()
        else:
            case.charge_predictions(sizes[lead])
        await session.all_gather(Consent())
        joined = await join_table(session, mpc, table, plan)
        return await _keep(use, replace(joined, digest=plan.digest + joined.digest))


async def _keep(use: DatasetUse, joined: JoinedRows) -> JoinedRows:
    use.attempt.warn(joined.warnings)
    await _pin(use, joined.digest, rows=joined.counted)
    return joined


async def _pin(use: DatasetUse, digest: str, **facts: int) -> None:
    """A resumed job is not charged again, so no partner may change its ids. A digest may extend an earlier one."""
    shorter, longer = sorted([use.known("rows_digest") or "", digest], key=len)
    if not longer.startswith(shorter):
        raise public_job_error("the common rows changed while the job was interrupted; submit the job again")
    use.record(rows_digest=longer, **facts)
    await use.attempt.save()  # The digests must be on disk before anything is charged or journalled.
