"""Training, as every party runs it on its aligned rows."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from pivot_actors.data import Table
from pivot_actors.data.feed import feed_baseline
from pivot_actors.learners.checkpoints import Journal
from pivot_actors.learners.logistic.model import train_logistic
from pivot_actors.learners.preparation import Fitted, begin
from pivot_actors.learners.sizing import memory
from pivot_actors.learners.sizing.guard import MemoryGuard, OnMemory
from pivot_actors.learners.sizing.traffic import logistic_traffic, tree_traffic
from pivot_actors.learners.sizing.tree_sizes import TreeSizes
from pivot_actors.learners.sources import EarlierModel, ValidationRows
from pivot_actors.learners.stored import seal
from pivot_actors.learners.tree_models import train_trees
from pivot_actors.learners.trees.setup import agree_on_candidates
from pivot_actors.learners.verified import train_verified
from pivot_actors.models.model import Model
from pivot_actors.models.options import TrainOptions
from pivot_actors.phases.party import Party
from pivot_actors.runtime import Session

PART_FORMAT = 3


@dataclass(frozen=True)
class Trained:
    """The released model, this party's secret part of it, and warnings for this party's eyes."""

    model: Model
    part: bytes = field(repr=False)
    warnings: list[str] = field(repr=False)


async def train(
    party: Party,
    table: Table,
    label: str,
    options: TrainOptions,
    journal: Journal | None = None,
    on_accepted: Callable[[int | None], Awaitable[None]] | None = None,
    *,
    whole: Table,
    min_leaf: int = 1,
    on_terms: Callable[[int], None] | None = None,
    on_memory: OnMemory | None = None,
    earlier: EarlierModel | None = None,
    validation: ValidationRows | None = None,
) -> Trained:
    """`on_accepted` gets the expected traffic, once the job is known to fit and before any value is used.
    Before that, `on_memory` gets the memory that this party expects to need, and its limit.
    In logistic regression, `on_terms` gets the fewest terms that the other parties can have, and may raise.

    The label's classes or range, and what a sound feed looks like, are read from `whole`: this party's table before
    alignment. So they tell a partner nothing of the rows that it chose. In a party's own job it may be `table` itself.

    In a left join, a released cut of this party's has `min_leaf` of its own rows behind it.

    `earlier` and `validation` are what the options `continue` and `validation` name.
    """
    session = party.session
    assert (earlier is None, validation is None) == (options.continue_ is None, options.validation is None)
    tables = [table, validation.table] if validation else [table]
    guard = MemoryGuard(session, *memory.table_parts(tables, options.joining), on_memory)

    async def accept(expected_bytes: int) -> None:
        if on_accepted is not None:
            await on_accepted(expected_bytes)

    if options.security == "malicious":
        return _sealed(session, *await train_verified(session, table, label, options, guard, accept))
    task = await begin(session, table, label, options, journal, whole=whole, earlier=earlier, min_leaf=min_leaf)
    if options.model == "logistic":
        await guard.check(partial(memory.logistic_parts, task), memory.terms_part(task))
        fitted = await train_logistic(party, task, on_terms, lambda plan: accept(logistic_traffic(plan)))
    else:
        candidates = await agree_on_candidates(party, task)
        sizes = TreeSizes.of(task, candidates.layout, validation)
        with session.phase("describe"):
            memory.check_levels(sizes)
        await guard.check(partial(memory.tree_parts, sizes), memory.spilled_digests_part(sizes))
        await accept(tree_traffic(sizes))
        fitted = await train_trees(party, task, candidates, validation)
    fitted_on_all = earlier is None and np.count_nonzero(table.present) == np.count_nonzero(whole.present)
    if options.bounds is None and not fitted_on_all:
        baseline = await asyncio.to_thread(feed_baseline, whole, [column.name for column in task.columns])
        fitted.state["feed"] = [column.model_dump(mode="json") for column in baseline]
    return _sealed(session, fitted, task.warnings)


def calibration_warnings(model: Model) -> list[str]:
    if not (model.probabilities and model.options.class_weight):
        return []
    return [
        "--class-weight balanced makes the rare classes look as common as the others, so the model's probabilities "
        "rank rows but are not calibrated"
    ]


def _sealed(session: Session, fitted: Fitted, warnings: list[str]) -> Trained:
    part = {
        "party": session.names[session.me],
        "training": session.attempt,
        "model": fitted.model.digest(),
        "state": fitted.state,
    }
    warnings = [*warnings, *calibration_warnings(fitted.model)]
    return Trained(fitted.model, seal(PART_FORMAT, part), warnings)
