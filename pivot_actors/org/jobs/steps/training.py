"""A training, within one attempt."""

import asyncio
import hmac
from functools import partial

import structlog

from pivot_actors import learners
from pivot_actors.data import Table, bin_columns
from pivot_actors.errors import public_input_error
from pivot_actors.learners.continuation import open_earlier
from pivot_actors.learners.preparation import LABEL_FACTS, read_training
from pivot_actors.learners.sizing.guard import MemoryNeed
from pivot_actors.models.continuing import continued_options
from pivot_actors.mpc import MpcActor
from pivot_actors.org.admission import Case
from pivot_actors.org.jobs.attempt import JobAttempt
from pivot_actors.org.jobs.steps.engine import with_mpc
from pivot_actors.org.jobs.steps.finished import FinishedJob
from pivot_actors.org.jobs.steps.inputs import Consent, read_dataset
from pivot_actors.org.jobs.steps.joining import align_dataset
from pivot_actors.org.jobs.steps.keys import common_key, new_key
from pivot_actors.org.jobs.steps.validation import align_validation, read_validation
from pivot_actors.org.orders import TrainJob
from pivot_actors.org.policy.dataset_rules import column_refusal
from pivot_actors.org.policy.proposal import Holding
from pivot_actors.org.storage.aliases import Aliases
from pivot_actors.org.storage.evaluations import keep_training_rows
from pivot_actors.org.storage.records import ModelInfo, StoredCost
from pivot_actors.phases.keygen import key_bits_needed
from pivot_actors.phases.party import NO_SECRET, Party
from pivot_actors.runtime import Message

log = structlog.get_logger()


class LabelHeld(Message):
    """Whether the sender has the label column."""

    held: bool


def admit(case: Case, job: TrainJob) -> None:
    state, name = case.state, job.name
    if state.model_folder(name).exists():
        raise public_input_error(f"a model named {name!r} already exists; choose another --name")
    if Aliases(state).path(name).exists():
        raise public_input_error(f"the name {name!r} is taken by an alias; choose another --name")
    # Among the same parties, the coordinator would have the model if such a copy were ever to count.
    for staged in state.pending.glob(f"*/model.{name}"):
        if (other := state.load_job(staged.parent.name)) and other.order.parties != case.order.parties:
            raise public_input_error(f"an earlier job may yet store a model named {name!r}; choose another --name")
    if (earlier := job.options.continue_) is not None:
        model = case.require_model(earlier)
        if job.label != model.label.name:
            raise public_input_error(f"--continue {earlier} keeps that model's label, {model.label.name!r}")
        if continued_options(job.options, model) != job.options:
            raise public_input_error(f"the job does not state the options that it takes from --continue {earlier}")


@with_mpc
async def run(attempt: JobAttempt, mpc: MpcActor, job: TrainJob) -> None:
    session, options = attempt.session, job.options
    key_bits, own_job = key_bits_needed(options), attempt.case.proposal.own
    if options.security == "malicious":
        await attempt.distrust_peers()
    with attempt.step("read", cost="align"), session.phase("read"):
        table, withheld = await read_dataset(attempt, job.dataset)
        attempt.case.after_reading(Holding(table.columns))
        holder = await _find_holder(attempt, job, table, withheld)
        if options.epsilon is not None:
            await asyncio.to_thread(_check_every_cell, table, job)
        earlier = (
            await open_earlier(session, *attempt.store.open_model(options.continue_)) if options.continue_ else None
        )
        held_out = await read_validation(attempt, job, table) if options.validation else None
    with attempt.step("align"):
        joined = await align_dataset(attempt.main, mpc, table, options, holder)
        attempt.case.after_alignment(joined.overlap)
        attempt.case.charge_training()
        whole, table = table, await asyncio.to_thread(table.spread, joined.rows)
        if options.epsilon is not None and own_job:
            # Here a label outside the bounds is a slip of this party's own, and no partner's probe.
            labels = (await asyncio.to_thread(read_training, table, job.label, options, whole=table)).labels
            if labels and labels.strays:
                raise labels.strays
        await session.all_gather(Consent())
        validation = None if held_out is None else await align_validation(attempt, mpc, job, held_out, holder)
        key = await common_key(attempt, [attempt.store.key(key_bits, attempt.parties)]) if key_bits else None
    if key_bits and key is None:
        with attempt.step("keygen"):
            if key_bits in attempt.store.key_sizes(attempt.parties):
                attempt.warn([f"the parties did not all hold the same {key_bits}-bit key, so they made one"])
            key = await new_key(attempt, mpc, key_bits)
    attempt.record(costs={"keygen": StoredCost(), **attempt.known.costs})

    async def charge(expected_bytes: int | None = None) -> None:
        attempt.expect_traffic(expected_bytes)
        if options.epsilon is not None:
            attempt.case.charge_epsilon(options.epsilon)
        await session.all_gather(Consent())

    with attempt.step("train"):
        journal = attempt.journal if options.security == "semi-honest" else None
        trained = await learners.train(
            Party(session, mpc, key, _lasting_secret(attempt)),
            table,
            job.label,
            options,
            journal,
            charge,
            whole=table if own_job else whole,
            min_leaf=attempt.case.policy.min_leaf,
            earlier=earlier,
            validation=validation,
            on_terms=partial(attempt.case.before_descent, joined.overlap),
            on_memory=_log_memory,
        )
        attempt.warn(trained.warnings)
        attempt.record(task=trained.model.task)
    with attempt.step("store", cost="train"), session.phase("store"):
        info = ModelInfo(
            name=job.name,
            job=attempt.order.id,
            submitter=attempt.order.submitter,
            dataset=job.dataset,
            rows=joined.counted,
            key_bits=key_bits,
            trial=attempt.config.federation.trial,
        )
        if trained.model.label.party == attempt.config.name:
            await asyncio.to_thread(keep_training_rows, attempt.store.state, attempt.order.id, whole, joined.own_rows)
        attempt.store.stage_model(info, trained.model, trained.part)
        await attempt.commit("model")


def present(job: TrainJob, finished: FinishedJob) -> list[str]:
    lines = [f"Trained {job.name} on {finished.counted('row')}."]
    if curve := finished.curve:
        best = f"{min(curve):.5g}, after round {curve.index(min(curve)) + 1} of this job's {len(curve)}"
        lines.append(f"The lowest loss on {job.options.validation} was {best}.")
    return lines


def _log_memory(need: MemoryNeed, limit: int | None) -> None:
    log.info("memory_estimated", bytes=need.total, limit=limit, largest=need.largest.name)


def _lasting_secret(attempt: JobAttempt) -> bytes:
    if attempt.config.federation.trial:
        return NO_SECRET
    return hmac.digest(attempt.store.identity().to_bytes(), b"pivot lasting secret", "sha256")


def _check_every_cell(table: Table, job: TrainJob) -> None:
    """Before alignment, so that an unreadable cell costs no budget, and no partner can choose whose is tested."""
    bin_columns(table, read_training(table, job.label, job.options, whole=table).columns, job.options.growth.max_splits)


async def _find_holder(attempt: JobAttempt, job: TrainJob, table: Table, withheld: set[str]) -> int:
    """Before any id is revealed or any budget spent. A withheld column is mentioned only if the job needs it."""
    session = attempt.session
    claims = await session.reveal(LABEL_FACTS, LabelHeld(held=job.label in table.columns))
    assert claims is not None
    holders = [name for name, claim in zip(session.names, claims, strict=True) if claim.held]
    if not holders and job.label in withheld:
        raise column_refusal(job.dataset, job.label)
    if holders == [attempt.config.name] and (refused := withheld.intersection(job.options.beside_label)):
        raise column_refusal(job.dataset, min(refused))
    await session.all_gather(Consent())
    if not holders:
        raise public_input_error(f"no party has the label column {job.label!r} in its dataset {job.dataset!r}")
    if len(holders) > 1:
        raise public_input_error(
            f"{' and '.join(holders)} each have a column {job.label!r}; all but the label's holder must drop it"
        )
    return session.names.index(holders[0])
