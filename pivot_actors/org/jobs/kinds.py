"""The one table of job kinds: how each is admitted, run and presented."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar, assert_never

from pivot_actors.errors import InputError
from pivot_actors.org import orders
from pivot_actors.org.admission import Admission, Case
from pivot_actors.org.jobs.attempt import JobAttempt
from pivot_actors.org.jobs.steps import alignment, deletion, keys, prediction, training
from pivot_actors.org.jobs.steps.finished import FinishedJob
from pivot_actors.org.orders import Job, Order

J = TypeVar("J", bound=Job)


@dataclass(frozen=True)
class JobKind(Generic[J]):
    """`admit` checks what no policy could allow. Every party awaits the same `run`. `present` words the result."""

    run: Callable[[JobAttempt, J], Awaitable[None]]
    present: Callable[[J, FinishedJob], list[str]]
    admit: Callable[[Case, J], None] | None = None


def kind_of(job: Job) -> JobKind[Any]:
    match job:
        case orders.TrainJob():
            return JobKind(training.run, training.present, training.admit)
        case orders.PredictJob() | orders.EvaluateJob():
            return JobKind(prediction.run, prediction.present, prediction.admit)
        case orders.RotateKeyJob():
            return JobKind(keys.run, keys.present)
        case orders.AlignJob():
            return JobKind(alignment.run, alignment.present)
        case orders.DeleteJob():
            return JobKind(deletion.run, deletion.present, deletion.admit)
        case _:
            assert_never(job)


def admit(case: Case) -> None:
    """Again at each attempt: the policy, the budgets and the models may have changed since the job came."""
    case.on_arrival()
    if check := kind_of(case.order.job).admit:
        check(case, case.order.job)


def admit_new(admission: Admission, order: Order, unfinished: Sequence[Order]) -> Case:
    """A prediction may queue behind the training of its model, and until then only the policy can judge it."""
    case = admission.case(order, open_jobs=sum(other.submitter == order.submitter for other in unfinished))
    if _training_awaited(admission, order, unfinished):
        case.on_arrival()
    else:
        admit(case)
    return case


async def run_job(attempt: JobAttempt) -> None:
    await kind_of(attempt.order.job).run(attempt, attempt.order.job)


def choose_parties(admission: Admission, order: Order, unfinished: Sequence[Order]) -> tuple[str, ...]:
    """Who takes part in a job of this party's own: those that it names, or else those of its model."""
    job, federation = order.job, admission.config.federation
    if isinstance(job, orders.JobAmongChosen):
        if job.partners is None:
            return federation.names
        chosen = {order.submitter, *(federation.card(name).name for name in job.partners)}
        if len(chosen) < 2:
            raise InputError("--with must name at least one other party")
        return tuple(name for name in federation.names if name in chosen)
    if awaited := _training_awaited(admission, order, unfinished):
        return awaited.parties_among(federation.names)
    if job.goal == "deletion":
        return tuple(name for name in deletion.holders(admission.state, job.name) if name in federation.names)
    return admission.state.load_model(job.name).party_names


def _training_awaited(admission: Admission, order: Order, unfinished: Sequence[Order]) -> Order | None:
    awaited = orders.training_awaited(order, unfinished)
    if awaited and isinstance(job := awaited.job, orders.TrainJob) and admission.state.model_folder(job.name).exists():
        return None
    return awaited
