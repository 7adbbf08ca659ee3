"""The job that removes a model at every party that holds it."""

from pivot_actors.errors import InputError, public_input_error, public_job_error
from pivot_actors.org.admission import Case
from pivot_actors.org.jobs.attempt import JobAttempt
from pivot_actors.org.jobs.steps.finished import FinishedJob
from pivot_actors.org.orders import DeleteJob
from pivot_actors.org.storage.state import StateDirectory
from pivot_actors.runtime import Message


class CopyHeld(Message):
    """Whether the sender has a model of the name that is to be deleted."""

    held: bool


def holders(state: StateDirectory, name: str) -> tuple[str, ...]:
    """Who may have a copy. One that was deleted here can have come back elsewhere, out of a back-up."""
    if not state.model_folder(name).exists():
        deletions = [line["job"] for line in state.audit_lines('"model_deleted"') if line.get("name") == name]
        for line in state.audit_lines(deletions[-1]) if deletions else ():
            if parties := line.get("order", {}).get("parties"):
                return tuple(parties)
    return state.load_model(name).party_names


def admit(case: Case, job: DeleteJob) -> None:
    try:
        model, info = case.state.load_model(job.name), case.state.load_model_info(job.name)
    except InputError:
        return  # A party whose copy is lost or damaged has nothing to object to.
    members = case.config.federation.names
    case.require_parties(job.name, tuple(name for name in model.party_names if name in members))
    owners = {info.submitter, model.label.party}.intersection(members)
    # Nobody objects for the submitter's own copy, so it can remove one that the others no longer have.
    if owners and case.order.submitter not in {*owners, case.config.name}:
        raise public_job_error(
            f"only {' or '.join(sorted(owners))} may delete {job.name!r}: "
            "whoever submitted its training, or holds its label"
        )


async def run(attempt: JobAttempt, job: DeleteJob) -> None:
    mine = CopyHeld(held=attempt.store.state.model_folder(job.name).exists())
    everyones = await attempt.session.all_gather(mine) if len(attempt.parties) > 1 else [mine]
    if not any(copy.held for copy in everyones):
        raise public_input_error(f"there is no model named {job.name!r} at any of its former parties")
    attempt.store.stage_deletion(attempt.order.id, job.name)
    await attempt.commit("deletion")


def present(job: DeleteJob, finished: FinishedJob) -> list[str]:
    return [f"Deleted {job.name} at {finished.parties}."]
