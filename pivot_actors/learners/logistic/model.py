"""Vertical logistic regression. Weights, scores and gradients stay shared until training ends."""

import asyncio
from collections.abc import Awaitable, Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from pivot_actors.data import Table
from pivot_actors.learners.logistic.descent import OwnRows, descend, starting_point
from pivot_actors.learners.logistic.plan import (
    LARGEST_WEIGHT,
    DescentPlan,
    Integers,
    Step,
    fixed_base,
    fixed_row_weights,
    released_base,
)
from pivot_actors.learners.logistic.terms import Floats, Scaling, off_grid
from pivot_actors.learners.preparation import Fitted, Training
from pivot_actors.models.model import Model, Term
from pivot_actors.mpc import Engine, Shared, ring
from pivot_actors.mpc.arithmetic.adder import resize, truncate
from pivot_actors.mpc.functions.fixed_point import FRACTION, ONE
from pivot_actors.mpc.products.private_matrix import MatrixShape, PrivateMatrix
from pivot_actors.mpc.stored_shares import shares_from_bytes, shares_to_bytes
from pivot_actors.mpc.work import pieces
from pivot_actors.phases.party import Party
from pivot_actors.runtime import Message, Purpose

TERM_COUNTS = Purpose("logistic.term_counts", "each party's number of terms; in a hidden model, rounded up to eights")
OWN_WEIGHTS = Purpose("logistic.own_weights", "a party's final weights, from which it makes its released terms")
TERMS = Purpose("logistic.terms", "the released terms: their columns, categories and final weights")
BASE = Purpose("logistic.base", "the released intercepts")

_TERMS_ROUNDED_TO = 8
_MOST_CHECKPOINTS = 16
_FEWEST_STEPS_A_CHECKPOINT = 16
# A party's part of the base is its weights times means of up to 2**66 spreads: below 2**96 before the fraction.
_BASE_BITS = 128
_STORED_BITS = 64
# At prediction, a party scales down a row whose scores (basic) or white terms (enhanced) add up to more than this.
_MOST_SCORE = 1 << 24
_MOST_TERMS = 1 << 14
_CELLS_AT_ONCE = 1 << 22
_SCORES_AT_ONCE = 1 << 17


class TermCount(Message):
    """How many terms the sender trains, padding included."""

    terms: int


class ReleasedTerms(Message):
    """The sender's terms of the released model."""

    terms: tuple[Term, ...]


async def _scale_columns(party: Party, task: Training) -> dict[str, Any]:
    scaling = await asyncio.to_thread(Scaling.fit, task.table, task.columns, task.options.penalty)
    padding = -scaling.terms % _TERMS_ROUNDED_TO if task.options.protocol == "enhanced" else 0
    counts = await party.session.reveal(TERM_COUNTS, TermCount(terms=scaling.terms + padding), None, party.session.size)
    assert counts is not None
    return {"scaling": scaling.model_dump_json(), "terms": [count.terms for count in counts]}


async def _run_steps(engine: Engine, plan: DescentPlan, own: OwnRows, steps: Iterator[Step], point: Shared) -> bytes:
    while step := await asyncio.to_thread(next, steps, None):
        point = await descend(engine, plan, own, step, point)
        engine.session.progress(step.number + 1, plan.step_count, "gradient steps")
    return shares_to_bytes(point)


async def _release(
    engine: Engine, model: Model, plan: DescentPlan, own: OwnRows, weights: Shared
) -> tuple[Model, Floats]:
    """The model in raw units, and this party's own weights: what rounding added to the base, then its white terms'."""
    session, rest = engine.session, weights[1:]
    for owner, count in enumerate(plan.terms):
        if (opened := await engine.open_to(rest[:count], OWN_WEIGHTS, [owner])) is not None:
            mine = await asyncio.to_thread(off_grid, opened, own.cells) / ONE
        rest = rest[count:]
    terms, part = await asyncio.to_thread(own.scaling.release, session.names[engine.me], mine)
    released = await session.reveal(TERMS, ReleasedTerms(terms=tuple(terms)), None, weights[1:].size)
    assert released is not None
    # A party's part shows its column means, so only the sum of the parts and the intercept is opened.
    intercept = await resize(engine, weights[0], _BASE_BITS)
    fixed = fixed_base(part)
    base = released_base(await engine.open(intercept + engine.shared(fixed, _BASE_BITS), BASE))
    mine = np.vstack([np.array(released_base(fixed)) - part, mine])
    return model.model_copy(update={"terms": tuple(t for each in released for t in each.terms), "base": base}), mine


async def train_logistic(
    party: Party,
    task: Training,
    on_terms: Callable[[int], None] | None,
    on_plan: Callable[[DescentPlan], Awaitable[None]],
) -> Fitted:
    session, labels = party.session, task.labels
    with session.phase("scaling"):
        # Stored weights mean nothing under other axes, so a resumed job keeps its first scaling.
        state = dict(await task.checkpoints.remember("scaling", partial(_scale_columns, party, task)))
        if on_terms is not None:
            padding = _TERMS_ROUNDED_TO - 1 if task.options.protocol == "enhanced" else 0
            on_terms(sum(max(count - padding, 0) for other, count in enumerate(state["terms"]) if other != session.me))
        scaling = Scaling.model_validate_json(state["scaling"])
        cells = await asyncio.to_thread(scaling.read, task.table)
    plan = DescentPlan.of(
        task.options, task.table.rows, tuple(state["terms"]), len(task.model.label.classes), task.weighted
    )
    await on_plan(plan)
    row_weights = None if labels is None or labels.weights is None else fixed_row_weights(labels.weights)
    own = OwnRows(scaling, cells, task.holder, None if labels is None else labels.values, row_weights)

    with session.phase("descent"):
        point = starting_point(party, plan)
        for stage in pieces(plan.step_count, max(_FEWEST_STEPS_A_CHECKPOINT, -(-plan.step_count // _MOST_CHECKPOINTS))):
            steps = islice(plan.steps(stage.start), stage.stop - stage.start)
            run = partial(party.mpc.ask, _run_steps, plan, own, steps, point)
            stored = await task.checkpoints.remember(f"descent/{stage.stop}", run)
            point = shares_from_bytes(stored, point.shape, point.bits, session.me)

    with session.phase("release"):
        weights = await party.mpc.ask(resize, point[0], _STORED_BITS)
        if task.options.protocol == "enhanced":
            return Fitted(task.model, state | {"shares": shares_to_bytes(weights)})
        model, mine = await party.mpc.ask(_release, task.model, plan, own, weights)
        return Fitted(model, state | {"shares": shares_to_bytes(weights[:1]), "weights": mine.astype("<f8").tobytes()})


def _within(rows: Floats, most: int, fraction: int) -> Integers:
    """In fixed point. A row that adds up to over `most` in absolute value is scaled down, which keeps its direction."""
    shrink = most / np.maximum(np.abs(rows).sum(1, keepdims=True), most)
    return np.asarray(np.rint(np.ldexp(rows * shrink, fraction)), np.int64)


def _own_scores(scaling: Scaling, cells: Floats, weights: Floats) -> Integers:
    scores = [
        _within(scaling.white(cells[rows], scaling.terms) @ weights[1:] + weights[0], _MOST_SCORE, 2 * FRACTION)
        for rows in pieces(len(cells), _CELLS_AT_ONCE // max(scaling.terms, 1))
    ]
    return np.concatenate(scores)


async def _finish(engine: Engine, products: Shared, intercept: Shared) -> Shared:
    """Rounded upwards, so that a score is above zero exactly when the unrounded one is."""
    return await truncate(engine, products + intercept * ONE + (ONE - 1), FRACTION)


async def _released_scores(engine: Engine, scaling: Scaling, cells: Floats, mine: Floats, intercept: Shared) -> Shared:
    intercept = intercept.narrow(ring.ring_for((engine.size + 1) * _MOST_SCORE * ONE * ONE))
    scores = []
    for rows in pieces(len(cells), _SCORES_AT_ONCE // mine.shape[1]):
        own = await asyncio.to_thread(_own_scores, scaling, cells[rows], mine)
        scores.append(await _finish(engine, engine.shared(own, intercept.bits), intercept))
    return Shared.concatenate(scores)


async def _hidden_scores(engine: Engine, terms: list[int], scaling: Scaling, cells: Floats, weights: Shared) -> Shared:
    weights = weights.narrow(ring.ring_for((engine.size + 1) * _MOST_TERMS * ONE * LARGEST_WEIGHT))
    layout = MatrixShape(terms, (_MOST_TERMS * ONE).bit_length() + 1, weights.shape[1], products=1)
    scores = []
    for rows in pieces(len(cells), layout.most_rows):
        white = await asyncio.to_thread(scaling.white, cells[rows], terms[engine.me])
        matrix = await PrivateMatrix.prepare(engine, _within(white, _MOST_TERMS, FRACTION), layout)
        scores.append(await _finish(engine, (await matrix.times(weights[1:])).sum(1), weights[0]))
        engine.session.progress(rows.stop, len(cells), "rows")
    return Shared.concatenate(scores)


class LogisticScorer:
    """One party's stored part of a model, ready to score any number of batches."""

    blank = np.nan  # what `encode` makes of a blank cell

    def __init__(self, model: Model, state: dict[str, Any], me: int) -> None:
        classes = len(model.label.classes)
        outputs = 1 if classes == 2 else classes
        self._scaling, self._terms = Scaling.model_validate_json(state["scaling"]), state["terms"]
        self.columns = self._scaling.used_columns()
        self._shares = shares_from_bytes(state["shares"], (-1, outputs), _STORED_BITS, me)
        self._own_weights: Floats | None = None
        if model.protocol == "basic":
            self._own_weights = np.frombuffer(state["weights"], "<f8").reshape(1 + self._scaling.terms, outputs)

    def encode(self, table: Table) -> Floats:
        """(rows, own columns). A row of zeros is as harmless as any other."""
        return self._scaling.read(table)

    async def sums(self, party: Party, cells: Floats) -> Shared:
        """(rows, outputs) scores with FRACTION fraction bits, which fit their ring whatever the cells hold."""
        with party.session.phase("scores"):
            if self._own_weights is None:
                return await party.mpc.ask(_hidden_scores, self._terms, self._scaling, cells, self._shares)
            return await party.mpc.ask(_released_scores, self._scaling, cells, self._own_weights, self._shares)
