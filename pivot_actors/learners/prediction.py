"""Prediction, as every party runs it: for a job's aligned rows, or for batch after batch of a serving session."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pivot_actors.data import Table, compare_with_training
from pivot_actors.errors import InputError, public_input_error, public_job_error
from pivot_actors.learners.answers import PREDICTIONS, PROBABILITIES, Answers, open_answers
from pivot_actors.learners.bands import BANDS, band_limits, open_bands
from pivot_actors.learners.logistic.model import LogisticScorer
from pivot_actors.learners.offsets import RowOffsets, check_asker
from pivot_actors.learners.reasons import IMPORTANCE, REASONS, Explainer
from pivot_actors.learners.root_mask import RootMask
from pivot_actors.learners.stored import unseal
from pivot_actors.learners.training import PART_FORMAT
from pivot_actors.learners.tree_models import model_for_asker, model_for_holder
from pivot_actors.learners.tree_scorer import TreeScorer
from pivot_actors.learners.verified import predict_verified
from pivot_actors.models.model import Model
from pivot_actors.models.question import Question
from pivot_actors.mpc import Shared
from pivot_actors.phases.party import Party
from pivot_actors.runtime import Message, Purpose, Session

BeforeOpening = Callable[[], Awaitable[None]]


class ModelTag(Message):
    """The random name of the training that made the sender's part."""

    training: bytes


def open_part(model: Model, stored: bytes, owner: str) -> dict[str, Any]:
    part: dict[str, Any] = unseal(PART_FORMAT, stored, "share of the model", oldest=1)
    if part["party"] != owner:
        problem = f"share of the model belongs to {part['party']}"
    elif part["model"] != model.digest():
        problem = "share does not belong to the model file beside it"
    else:
        return part
    raise InputError(f"this party's {problem}", public=f"its {problem}")


def check_explicable(model: Model, stored: bytes, owner: str, question: Question) -> None:
    """Raises InputError if the question needs the values of nodes, and this party's part lacks them."""
    if question.explanation and not all("covers" in tree for tree in open_part(model, stored, owner)["state"]["trees"]):
        raise public_input_error(
            f"{question.explanation} needs the values of the model's inner nodes, which the release that trained it "
            "did not keep; train the model again"
        )


def check_trainers(session: Session, model: Model) -> None:
    trainers = tuple(party.name for party in model.parties)
    if trainers != session.names:
        raise public_input_error(f"the model was trained by {', '.join(trainers)}, not by this federation")


async def compare_trainings(session: Session, part: dict[str, Any]) -> None:
    """Shares of different trainings would add up to noise."""
    tags = await session.all_gather(ModelTag(training=part["training"]))
    if strangers := [name for name, tag in zip(session.names, tags, strict=True) if tag != tags[0]]:
        raise public_job_error(
            f"the model shares of {session.names[0]} and of {', '.join(strangers)} come from different trainings; "
            "restore matching copies, or train again"
        )


class Predictor:
    """One party's part of a model, checked and prepared for one session and question. Call `join` before `answer`."""

    def __init__(self, model: Model, stored: bytes, owner: str, question: Question) -> None:
        question.check(model)
        check_explicable(model, stored, owner, question)
        self._question = question
        self.model = self._model_for_asker = model
        self.classes = () if question.bands else model.label.classes  # those that an answer's values number
        self._part = open_part(model, stored, owner)
        me = [party.name for party in model.parties].index(owner)
        self._scorer = (LogisticScorer if model.kind == "logistic" else TreeScorer)(model, self._part["state"], me)
        self._offsets = RowOffsets(model, self._part["state"])
        self._explainer = None
        if question.explanation and isinstance(self._scorer, TreeScorer):
            self._explainer = Explainer(model, self._scorer, me)
        if question.bands:
            self._limits = band_limits(model_for_holder(model, self._part["state"]), question.bands)

    @property
    def purposes(self) -> list[Purpose]:
        """What an answer opens."""
        question = self._question
        asked = {PROBABILITIES: question.probabilities, REASONS: question.reasons, IMPORTANCE: question.importance}
        return [BANDS if question.bands else PREDICTIONS, *(purpose for purpose in asked if asked[purpose])]

    def encode(self, table: Table) -> NDArray[Any]:
        """All that this party needs of each row, rows first. Raises InputError for what would be misread."""
        return self._offsets.append(self._scorer.encode(table), table)

    def doubts(self, table: Table) -> list[str]:
        """Warnings for this party's eyes, where its rows are unlike those of training."""
        return compare_with_training(table.own(), self._scorer.columns)

    async def join(self, session: Session, asker: int) -> None:
        check_trainers(session, self.model)
        check_asker(self.model, session.names[asker])
        await compare_trainings(session, self._part)
        if not self._question.bands:
            self._model_for_asker = await model_for_asker(session, self.model, self._part["state"], asker)

    async def _sums(self, party: Party, rows: NDArray[Any]) -> Shared:
        return await self._offsets.add(party, await self._scorer.sums(party, self._offsets.strip(rows)), rows)

    async def rehearse(self, party: Party, rows: NDArray[Any]) -> None:
        """Pay for what a session's first prediction must set up. Nothing is opened."""
        await self._sums(party, rows)
        if self._explainer:
            await self._explainer.rehearse(party, self._offsets.strip(rows))

    async def answer_found(
        self, party: Party, rows: NDArray[Any], asker: int, present: NDArray[np.bool_]
    ) -> Answers | None:
        """For ids that the asker has named, of which this party has those that are `present`."""
        if self.model.options.join != "left":
            partners = tuple(other for other in party.session.everyone if other != asker)
            return await self.answer(party, rows, asker, RootMask(partners, present))
        answers = await self.answer(party, np.where(present[:, None], rows, self._scorer.blank), asker)
        return answers and replace(answers, known=present)

    async def answer(
        self,
        party: Party,
        rows: NDArray[Any],
        asker: int,
        held: RootMask | None = None,
        before_opening: BeforeOpening | None = None,
    ) -> Answers | None:
        """For encoded rows. Only the asker gets a result, and with `held` only for the rows in that mask."""
        question, model, ask = self._question, self._model_for_asker, party.mpc.ask
        sums, reasons, importance = await self._sums(party, rows), None, None
        if before_opening is not None:
            await before_opening()
        with party.session.phase("answers"):
            if question.bands:
                holder = model.party_names.index(model.label.party)
                answers = await ask(open_bands, sums, self._limits, holder, asker, held)
            else:
                answers = await ask(open_answers, model, sums, asker, question.probabilities, held)
        if self._explainer and question.reasons:
            reasons = await self._explainer.reasons(party, self._offsets.strip(rows), question.reasons, asker, held)
        if self._explainer and question.importance:
            importance = await self._explainer.importance(party, self._offsets.strip(rows), asker, held)
        return answers and replace(answers, reasons=reasons, importance=importance)


def _no_answers(model: Model, question: Question) -> Answers:
    classes = len(model.label.classes)
    return Answers(
        np.zeros(0, np.int64 if classes or question.bands else np.float64),
        np.zeros((0, classes)) if question.probabilities else None,
        reasons=np.zeros((0, question.reasons), np.int64) if question.reasons else None,
    )


async def predict(
    party: Party,
    model: Model,
    part: bytes,
    table: Table,
    asker: int,
    question: Question,
    warn: Callable[[list[str]], None] | None = None,
    *,
    before_opening: BeforeOpening | None = None,
) -> Answers | None:
    """Only the asker gets a result. `warn` gets this party's doubts about its own rows.

    `before_opening` is awaited before this party helps to open any answer, if the job is one that can be resumed.
    """
    session = party.session
    question.check(model)
    check_trainers(session, model)
    if model.security == "malicious":
        with session.phase("describe"):
            opened = open_part(model, part, session.names[session.me])
            await compare_trainings(session, opened)
        return await predict_verified(session, model, opened["state"], table, asker, question, warn)
    with session.phase("describe"):
        predictor = await asyncio.to_thread(Predictor, model, part, session.names[session.me], question)
        await predictor.join(session, asker)
        if not table.rows:
            return _no_answers(model, question) if session.me == asker else None
        rows = await asyncio.to_thread(predictor.encode, table)
        if warn is not None:
            warn(await asyncio.to_thread(predictor.doubts, table))
    mask = RootMask.of(model.options.joining, session.size, asker, table.present)
    return await predictor.answer(party, rows, asker, mask if mask.is_secret else None, before_opening)
