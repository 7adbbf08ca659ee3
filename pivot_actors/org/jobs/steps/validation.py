"""`--validation`: a training's second dataset. It is read, judged, aligned and charged for as the first is."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager

from pivot_actors.data import Table
from pivot_actors.errors import PivotError
from pivot_actors.learners.sources import ValidationRows
from pivot_actors.models.joining import Joining
from pivot_actors.mpc import MpcActor
from pivot_actors.org.jobs.attempt import JobAttempt
from pivot_actors.org.jobs.steps.inputs import Consent, read_dataset
from pivot_actors.org.jobs.steps.joining import align_dataset
from pivot_actors.org.orders import TrainJob
from pivot_actors.org.policy.dataset_rules import column_refusal
from pivot_actors.org.policy.proposal import Holding
from pivot_actors.runtime import Message, PeerError


class CurveAllowed(Message):
    """Whether the sender's policy lets the validation loss be released."""

    allowed: bool


async def read_validation(attempt: JobAttempt, job: TrainJob, training: Table) -> Table:
    """Before any id is revealed. It needs the columns that `training` has, and no others."""
    dataset, use = str(job.options.validation), attempt.validation
    with _about(dataset):
        table, withheld = await read_dataset(attempt, dataset, use)
        if refused := [column for column in training.columns if column in withheld]:
            raise column_refusal(dataset, refused[0])
        table = table.select(column for column in training.columns if column in table.columns)
        use.case.after_reading(Holding(table.columns))
        if job.label in training.columns:
            for needed in (job.label, *job.options.beside_label):
                table.column(needed)  # Raises if it is missing.
    await attempt.session.all_gather(Consent())
    return table


async def align_validation(
    attempt: JobAttempt, mpc: MpcActor, job: TrainJob, whole: Table, holder: int
) -> ValidationRows:
    session, use = attempt.session, attempt.validation
    with _about(str(job.options.validation)):
        joined = await align_dataset(use, mpc, whole, job.options, holder)
        use.case.after_alignment(joined.overlap)
        use.case.charge_training()
    await session.all_gather(Consent())
    table = await asyncio.to_thread(whole.spread, joined.rows)

    async def keep(curve: list[float]) -> None:
        attempt.record(curve=tuple(curve))
        await attempt.save()

    submitter = session.names.index(attempt.order.submitter)
    shown_to = submitter if await _curve_is_allowed(attempt, job.options.joining) else None
    return ValidationRows(table, table if session.me == submitter else whole, shown_to, keep)


async def _curve_is_allowed(attempt: JobAttempt, joining: Joining) -> bool:
    session = attempt.session
    if joining.is_hidden and not joining.is_left:
        attempt.warn(
            ["no validation loss is shown: under --ids hidden it would tell which rows count; see --join left"]
        )
        return False
    votes = await session.all_gather(CurveAllowed(allowed=attempt.case.allows_curve()))
    if closed := [name for name, vote in zip(session.names, votes, strict=True) if not vote.allowed]:
        attempt.warn([f"no validation loss is shown: {', '.join(closed)} does not allow it (rule policy.summaries)"])
    return not closed


@contextmanager
def _about(dataset: str) -> Iterator[None]:
    """Rules and readers word their errors for a job's only dataset."""
    try:
        yield
    except PeerError:
        raise
    except PivotError as error:
        error.args, error.public = (f"--validation {dataset}: {error}",), f"--validation {dataset}: {error.public}"
        raise
