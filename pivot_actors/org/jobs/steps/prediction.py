"""A prediction or an evaluation, within one attempt."""

import asyncio
from dataclasses import replace
from functools import partial

import numpy as np

from pivot_actors import learners
from pivot_actors.crypto.paillier.threshold import KeyShare
from pivot_actors.data import Table, match_labels
from pivot_actors.data.weights import read_weights
from pivot_actors.errors import public_input_error, public_job_error
from pivot_actors.learners.objectives import objective_of
from pivot_actors.learners.offsets import check_asker
from pivot_actors.models.question import Question
from pivot_actors.mpc import MpcActor
from pivot_actors.org.admission import Case
from pivot_actors.org.answer_meter import AnswerMeter, countable_ids
from pivot_actors.org.jobs.attempt import JobAttempt
from pivot_actors.org.jobs.steps.engine import with_mpc
from pivot_actors.org.jobs.steps.feed import check_feeds
from pivot_actors.org.jobs.steps.finished import FinishedJob
from pivot_actors.org.jobs.steps.inputs import Consent, read_dataset
from pivot_actors.org.jobs.steps.joining import align_dataset
from pivot_actors.org.jobs.steps.keys import common_key
from pivot_actors.org.orders import EvaluateJob, PredictJob
from pivot_actors.org.policy.proposal import Holding
from pivot_actors.org.storage.keys import rotation_command
from pivot_actors.org.storage.records import PredictionResult
from pivot_actors.org.storage.results import pack_result
from pivot_actors.phases.party import Party


def admit(case: Case, job: PredictJob | EvaluateJob) -> None:
    model = case.require_model(job.name)
    if job.probabilities and not model.probabilities:
        raise public_input_error(f"the model {job.name!r} was not trained with --probabilities")
    job.question(model).check(model)
    check_asker(model, case.order.submitter)
    trained_on_these_rows = job.dataset == case.state.load_model_info(job.name).dataset
    if model.options.epsilon is not None and trained_on_these_rows and not case.config.federation.trial:
        raise public_job_error(
            f"{job.name!r} was trained on {job.dataset!r} with --epsilon, and exact answers on those rows "
            "would spend privacy that no budget covers; use another dataset"
        )
    if isinstance(job, EvaluateJob) and model.label.party != case.order.submitter:
        raise public_input_error(f"only {model.label.party}, which holds the label, can evaluate {job.name!r}")


@with_mpc
async def run(attempt: JobAttempt, mpc: MpcActor, job: PredictJob | EvaluateJob) -> None:
    session = attempt.session
    asker = session.names.index(attempt.order.submitter)
    with attempt.step("read", cost="align"), session.phase("read"):
        model, part = attempt.store.open_model(job.name)
        question = job.question(model)
        # Before the rows are charged for.
        await asyncio.to_thread(learners.check_explicable, model, part, attempt.config.name, question)
        if model.security == "malicious":
            await attempt.distrust_peers()
        key = await _key_of(attempt, job.name)
        table, _ = await read_dataset(attempt, job.dataset)
        attempt.case.after_reading(Holding(table.columns, key.public.bits if key else None))
        truth = weights = weighted_by = None
        if isinstance(job, EvaluateJob) and session.me == asker:
            truth = await asyncio.to_thread(match_labels, table, model.label, model.task)
            objective_of(model).check_labels(table.column(model.label.name), truth)
            if weighted_by := job.weight_column(model, table.columns):
                weights = await asyncio.to_thread(read_weights, table, weighted_by)
        await check_feeds(attempt, model, part, table, asker)
    with attempt.step("align"):
        meter = AnswerMeter(attempt.store)
        if model.options.joining.is_hidden:
            # All of this party's ids will count, so it can refuse before the asker pays, or sees any overlap.
            await asyncio.to_thread(meter.bill, attempt.case, 1, countable_ids(table, job.dataset, range(table.rows)))
        joined = await align_dataset(attempt.main, mpc, table, model.options, asker)
        attempt.case.note_overlap(joined.overlap)
        attempt.record(task=model.task)
        ids = countable_ids(table, job.dataset, map(int, joined.own_rows))
        bill = await asyncio.to_thread(meter.bill, attempt.case, joined.counted, ids)
        await session.all_gather(Consent())  # Nobody charges for a job that another refuses.
        await bill.pay()
        await session.all_gather(Consent())
        aligned = await asyncio.to_thread(table.spread, joined.rows)
    with attempt.step("predict"):
        party = Party(session, mpc, key)
        answer = await learners.predict(
            party, model, part, aligned, asker, question, attempt.warn, before_opening=partial(_note_answers, attempt)
        )
    with attempt.step("store", cost="predict"), session.phase("store"):
        if answer is not None:
            result = await asyncio.to_thread(_in_file_order, table, joined.rows, question, answer, truth)
            if weights is not None:
                result = replace(result, weights=weights[result.rows], weighted_by=weighted_by)
            if missing := len(result.missing_ids):
                cause = "a partner lacks their ids; a model trained with --join left answers for those too"
                attempt.warn([f"{missing} of {table.rows} rows were not predicted, because {cause}"])
            attempt.store.stage_result(attempt.order.id, "predictions", await asyncio.to_thread(pack_result, result))
        await attempt.commit("predictions")


def present(job: PredictJob | EvaluateJob, finished: FinishedJob) -> list[str]:
    if finished.out:
        return [f"Predicted {finished.counted('row')} into {finished.out}"]
    where = [f"To get them: {finished.fetch}"] if isinstance(job, PredictJob) and finished.own else []
    return [f"Predicted {finished.counted('row')} for {finished.submitter}.", *where]


async def _note_answers(attempt: JobAttempt) -> None:
    """An asker could keep them, break the attempt off, and come back with other inputs. So the next one pays again."""
    if attempt.case.bounds_answers:
        attempt.record(times_answered=attempt.known.times_answered + 1)
        await attempt.save()


async def _key_of(attempt: JobAttempt, name: str) -> KeyShare | None:
    """Any key of the model's parties will do that is as long as the one that it was trained with."""
    bits = attempt.store.state.load_model_info(name).key_bits
    if bits is None:
        return None
    key = await common_key(attempt, (key for key in attempt.store.keys(attempt.parties) if key.public.bits >= bits))
    if key is None:
        command = rotation_command(bits, attempt.parties)
        raise public_job_error(f"the parties have no key of {bits} bits or more in common; `{command}` makes one")
    return key


def _in_file_order(
    table: Table, rows: np.ndarray, question: Question, answer: learners.Answers, truth: np.ndarray | None
) -> PredictionResult:
    answered = np.arange(len(rows)) if answer.known is None else np.flatnonzero(answer.known)
    order = answered[np.argsort(rows[answered])]
    ids = [str(row) for row in range(table.rows)] if table.ids is None else table.ids
    return PredictionResult(
        ids=[ids[row] for row in rows[order].tolist()],
        rows=rows[order],
        values=answer.values[order],
        probabilities=None if answer.probabilities is None else answer.probabilities[order],
        truth=None if truth is None else truth[rows[order]],
        cut_offs=np.array(question.bands) if question.bands else None,
        reasons=None if answer.reasons is None else answer.reasons[order],
        importance=answer.importance,
        missing_ids=[ids[row] for row in np.setdiff1d(np.arange(table.rows), rows[order], assume_unique=True).tolist()],
    )
