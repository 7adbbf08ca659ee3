"""The job that removes a model at every party that holds it."""

from pivot_actors.errors import InputError, public_job_error
from pivot_actors.org.admission import Case
from pivot_actors.org.jobs.attempt import JobAttempt
from pivot_actors.org.jobs.steps.finished import FinishedJob
from pivot_actors.org.orders import DeleteJob


def admit(case: Case, job: DeleteJob) -> None:
    try:
        model, info = case.state.load_model(job.name), case.state.load_model_info(job.name)
    except InputError:
        return  # A party whose copy is lost or damaged has nothing to object to.
    members = case.config.federation.names
    case.require_parties(job.name, tuple(name for name in model.party_names if name in members))
    owners = {info.submitter, model.label.party}.intersection(members)
    if owners and case.order.submitter not in owners:
        raise public_job_error(
            f"only {' or '.join(sorted(owners))} may delete {job.name!r}: "
            "whoever submitted its training, or holds its label"
        )


async def run(attempt: JobAttempt, job: DeleteJob) -> None:
    attempt.store.stage_deletion(attempt.order.id, job.name)
    await attempt.commit("deletion")


def present(job: DeleteJob, finished: FinishedJob) -> list[str]:
    return [f"Deleted {job.name} at {finished.parties}."]
