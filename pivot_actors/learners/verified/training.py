"""Training a tree that catches a cheat.

1. Agree on the rows and the public facts, and size the job.
2. Every party gives its bins, labels, weights and cut tables, once.
3. Grow the tree.
4. Open the thresholds and the leaves; or, for a hidden tree, store shares of them under a tag.
"""

import asyncio
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

from pivot_actors.data import Table, bin_columns
from pivot_actors.learners.preparation import Fitted, Training, begin
from pivot_actors.learners.released import CutMeaning, released_leaf
from pivot_actors.learners.sizing.guard import MemoryGuard
from pivot_actors.learners.targets import tree_tallies
from pivot_actors.learners.trees.grower import grow_trees
from pivot_actors.learners.trees.judges import LEAF_PROBABILITIES, LEAF_VALUES
from pivot_actors.learners.trees.setup import warn_of_single_cuts
from pivot_actors.learners.verified.agreement import anyone_has_blanks, confirm_facts, start_on_same_rows
from pivot_actors.learners.verified.checked_growth import CheckedGrowth, CheckedSplit
from pivot_actors.learners.verified.cut_tables import commit_cuts, publish_cuts
from pivot_actors.learners.verified.hidden_part import store_hidden
from pivot_actors.learners.verified.inputs import give_columns, give_labels
from pivot_actors.learners.verified.leaves import LeafFormat
from pivot_actors.learners.verified.size import CircuitSize, training_size
from pivot_actors.models.model import Leaf, Model, Split, Tree
from pivot_actors.models.options import TrainOptions
from pivot_actors.mpc.authenticated import CheckedChannel, CheckedEngine
from pivot_actors.phases.splits.candidates import CandidateLayout
from pivot_actors.phases.splits.tallies import Tallies
from pivot_actors.runtime import Session

_ADVICE = "use fewer rows or columns, or lower --max-splits or --max-depth"


async def train_verified(
    session: Session,
    table: Table,
    label: str,
    options: TrainOptions,
    guard: MemoryGuard,
    on_accepted: Callable[[int], Awaitable[None]],
) -> tuple[Fitted, list[str]]:
    """Also returns warnings for this party's eyes. `on_accepted` gets the total traffic, before any row is given."""
    channel = CheckedChannel(session)
    with session.phase("align"):
        engine, order = await start_on_same_rows(channel, table)
    table = await asyncio.to_thread(table.take, order)
    task = await begin(session, table, label, options, None, whole=table)  # No row is left out, so none was chosen.
    with session.phase("describe"):
        await confirm_facts(channel, task)
        columns = tuple(len(party.columns) for party in task.model.parties)
        layout = CandidateLayout(columns, options.growth.max_splits, await anyone_has_blanks(engine, task))
        tallies = tree_tallies(options, task.model.label, table.rows, task.weighted)
        size = training_size(options, layout, tallies)
        size.check(_ADVICE)
        await guard.check(lambda _: size.memory(_ADVICE))
        session.progress(0, options.growth.max_depth, str(size))
    warn_of_single_cuts(task)
    await on_accepted(size.sent * session.size)
    return await _fit(engine, task, layout, tallies, size), task.warnings


async def _fit(
    engine: CheckedEngine, task: Training, layout: CandidateLayout, tallies: Tallies, size: CircuitSize
) -> Fitted:
    session, options, depth = engine.channel.session, task.options, task.options.growth.max_depth
    with session.phase("inputs"):
        bins = await asyncio.to_thread(bin_columns, task.table, task.columns, layout.max_splits)
        given = await give_columns(engine, task, layout, bins)
        runs = await give_labels(engine, task, tallies)
        codes = None if options.hide else await commit_cuts(engine, layout, task.columns, given)

    growth = CheckedGrowth(engine, options, layout, tallies, given, runs)
    shapes, _, values = await grow_trees(
        growth, [0], depth, lambda level: session.progress(level, depth, f"level {level}; in all, {size}")
    )
    splits, form = [split for split in shapes[0] if split], LeafFormat.of(tallies, options.probabilities)
    cuts: dict[CheckedSplit, CutMeaning] = {}
    leaves = [Leaf()] * (len(splits) + 1)
    state: dict[str, Any] = {"columns": [each.model_dump(mode="json") for each in task.columns], "leaf": asdict(form)}
    with session.phase("leaves"):
        if codes is not None:
            cuts = await publish_cuts(engine, layout, task.columns, given, codes, splits)
            purpose = LEAF_PROBABILITIES if options.probabilities else LEAF_VALUES
            outputs = form.outputs(await engine.open(values, purpose, len(leaves) * (1 + form.shares)))
            leaves = [released_leaf(task.model, leaf) for leaf in outputs.tolist()]
        tree = _released_tree(task.model, layout, shapes[0], cuts, leaves)
        model = task.model.model_copy(update={"candidates_a_column": layout.width, "trees": (tree,)})
        engine.channel.note(model.digest())
        await engine.channel.agree()
        if options.hide:
            state["hidden"] = await store_hidden(engine, model, splits, values)
    return Fitted(model, state)


def _released_tree(
    model: Model,
    layout: CandidateLayout,
    shape: Sequence[CheckedSplit | None],
    cuts: Mapping[CheckedSplit, CutMeaning],
    leaves: Sequence[Leaf],
) -> Tree:
    names, unused, child = [name for party in model.parties for name in party.columns], iter(leaves), 1
    nodes: list[Split | Leaf] = []
    for split in shape:
        if split is None:
            nodes.append(next(unused))
            continue
        known: dict[str, Any] = {} if model.hide else cuts[split].model_dump()
        if model.hide != "owner":
            known["party"] = model.parties[layout.owners[split.columns.start]].name
        if model.hide in (None, "threshold"):
            known["column"] = names[split.columns.start]
        nodes.append(Split(left=child, right=child + 1, **known))
        child += 2
    return Tree(nodes=tuple(nodes))
