"""`--drop`: columns that one training leaves out."""

from collections.abc import Sequence

from pivot_actors.data import Table
from pivot_actors.errors import public_input_error
from pivot_actors.learners.preparation import COLUMN_NAMES, ColumnNames
from pivot_actors.org.jobs.attempt import JobAttempt
from pivot_actors.org.orders import TrainJob
from pivot_actors.org.policy.proposal import Holding


def without_dropped(table: Table, party: str, job: TrainJob) -> Table:
    return table.select(column for column in table.columns if _spellings(party, column).isdisjoint(job.drop or ()))


async def check_dropped(attempt: JobAttempt, job: TrainJob, offered: Sequence[str], kept: Sequence[str]) -> None:
    """Every party calls it, before any id is revealed. A misspelt name must not leave its column in the model."""
    session, dropped = attempt.session, tuple(column for column in offered if column not in kept)
    if needed := [column for column in dropped if column in _needed(attempt, job)]:
        raise public_input_error(f"--drop cannot leave out {needed[0]!r}, which the job needs")
    attempt.case.after_reading(Holding(kept, dropped=dropped))
    by_party = zip(session.names, await session.reveal(COLUMN_NAMES, ColumnNames(names=dropped)) or (), strict=True)
    matched = {word for party, each in by_party for column in each.names for word in _spellings(party, column)}
    if unknown := [word for word in job.drop or () if word not in matched]:
        raise public_input_error(f"--drop names {unknown[0]!r}, but no party offers such a column")


def _needed(attempt: JobAttempt, job: TrainJob) -> set[str]:
    earlier = attempt.store.state.load_model(job.options.continue_).parties if job.options.continue_ else ()
    continued = (column for party in earlier if party.name == attempt.config.name for column in party.columns)
    return {job.label, *job.options.beside_label, *continued}


def _spellings(party: str, column: str) -> set[str]:
    return {column, f"{party}/{column}"}
