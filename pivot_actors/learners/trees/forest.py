"""Random forests, and the single tree as a forest of one that sees every row."""

import asyncio
from functools import partial
from typing import Any

import numpy as np

from pivot_actors.errors import InputError
from pivot_actors.learners.preparation import Training
from pivot_actors.learners.sampling import row_counts
from pivot_actors.learners.targets import row_tallies, tree_tallies
from pivot_actors.learners.trees.constraints import Constraints
from pivot_actors.learners.trees.judges import ExactJudge
from pivot_actors.learners.trees.privacy import PrivateJudge
from pivot_actors.learners.trees.rows import EncryptedRows, PublicCounts, Rows, SharedRows, encrypted_is_cheaper
from pivot_actors.learners.trees.setup import plan_trees
from pivot_actors.learners.trees.shared_growth import Judge, grow
from pivot_actors.models.options import TrainOptions
from pivot_actors.mpc import Engine, Shared, ring
from pivot_actors.mpc.work import pieces
from pivot_actors.phases.compare import leaves
from pivot_actors.phases.compare.best_split import rank_exactly
from pivot_actors.phases.compare.pruning import Pruning
from pivot_actors.phases.party import Party
from pivot_actors.phases.splits.candidates import CandidateLayout, Candidates
from pivot_actors.phases.splits.tallies import Tallies
from pivot_actors.phases.splits.trees import Ensemble, HeldTree
from pivot_actors.phases.statistics.choice import statistics_for

# Row values and statistics that the trees which grow side by side may hold in their deepest level.
_SIDE_BY_SIDE_VALUES = 1 << 24
_SIDE_BY_SIDE_CANDIDATES = 1 << 16


async def leaf_outputs(engine: Engine, totals: Shared, options: TrainOptions, tallies: Tallies, bits: int) -> Shared:
    """A mean; or a tree's class, then maybe its probabilities; or a forest's probabilities or vote."""
    if not tallies.classes:
        return await leaves.mean(engine, totals, tallies, bits)
    if options.model == "forest":
        return await (leaves.class_shares if options.probabilities else leaves.vote)(engine, totals, tallies, bits)
    outputs = [await leaves.majority(engine, totals, tallies, bits)]
    if options.probabilities:
        outputs.append(await leaves.class_shares(engine, totals, tallies, bits))
    return Shared.concatenate(outputs, axis=1)


def _constraints(task: Training, tallies: Tallies, bits: int) -> Constraints | None:
    """They hold a mean, or the second class's share, from which `leaf_outputs` then follow."""
    options = task.options

    async def value(engine: Engine, totals: Shared) -> Shared:
        return (await (leaves.class_shares if tallies.classes else leaves.mean)(engine, totals, tallies, bits))[:, -1:]

    async def finish(engine: Engine, values: Shared) -> Shared:
        if not tallies.classes:
            return values
        votes, shares = await leaves.from_second_share(engine, values)
        if options.model == "forest":
            return shares if options.probabilities else votes
        return Shared.concatenate([votes[:, 1:], *[shares] * options.probabilities], axis=1)

    return Constraints.of(task, value, finish)


def _root_rows(task: Training, tallies: Tallies, counts: np.ndarray) -> ring.Array:
    """(trees, rows, tallies) at the label's holder, and zeros elsewhere. `counts` says how often each row is drawn."""
    values = np.zeros((*counts.shape, tallies.number), np.int64)
    if task.labels is not None:
        values = counts[:, :, None] * row_tallies(task.labels, task.model.label, tallies)
        if tallies.repeats:
            values[:, :, tallies.count] = counts[:, :, None] > 0
        if not values[:, :, tallies.weight].any(axis=(1, 2)).all():
            # Samples are public, so peers must not hear why.
            raise InputError("so few rows have a positive weight that one tree's sample holds none of them")
    return ring.wrap(values, tallies.bits)


def trees_side_by_side(options: TrainOptions, tallies: Tallies, layout: CandidateLayout) -> int:
    nodes = 1 << (options.growth.max_depth - 1)
    by_rows = _SIDE_BY_SIDE_VALUES // (nodes * tallies.rows * tallies.number)
    return max(min(by_rows, _SIDE_BY_SIDE_CANDIDATES // (nodes * layout.total)), 1)


async def train_forest(party: Party, task: Training, candidates: Candidates) -> Ensemble:
    options, layout = task.options, candidates.layout
    count, depth = options.growth.trees, options.growth.max_depth
    tallies = tree_tallies(options, task.model.label, candidates.rows, task.weighted)
    bits = ring.ring_for(count * max(tallies.max_target, 1 << leaves.PROBABILITY_BITS))
    leaf_program = partial(leaf_outputs, options=options, tallies=tallies, bits=bits)
    ranking = partial(rank_exactly, tallies=tallies, pruning=Pruning.of(options))
    judge: Judge = ExactJudge(party, options, tallies, leaf_program, ranking)
    if options.epsilon is not None:
        judge = PrivateJudge.of(party, task, layout, tallies, leaf_program)
    statistics = statistics_for(party, candidates, tallies.bits, options.encryption)

    async def grow_batch(batch: range) -> list[dict[str, Any]]:
        counts = await asyncio.to_thread(lambda: np.stack([row_counts(options, tallies.rows, tree) for tree in batch]))
        own = await asyncio.to_thread(_root_rows, task, tallies, counts)
        labels = await party.mpc.ask(task.mask.keep, party.shared(own, tallies.bits), axis=1)
        public = None if task.mask.is_secret else PublicCounts(tallies.count, np.sign(counts))
        rows: Rows = SharedRows(party, candidates, statistics, labels, public)
        open_choice = options.encryption == "paillier" and options.row_mask is None
        cheaper = open_choice and encrypted_is_cheaper(party, layout, tallies, len(batch), depth)
        if options.protocol == "basic" and (options.row_mask == "encrypted" or cheaper):
            rows = EncryptedRows(party, candidates, tallies, task.holder, own)
        plan = plan_trees(party, task, layout, judge, _constraints(task, tallies, bits), batch)
        trees = await grow(party, plan, rows, batch, labels.sum(1))
        return [tree.to_stored() for tree in trees]

    trees = []
    for piece in pieces(count, trees_side_by_side(options, tallies, layout)):
        stored = await task.checkpoints.remember(f"trees/{piece.start}", partial(grow_batch, range(count)[piece]))
        trees += [HeldTree.from_stored(tree, bits) for tree in stored]
    return Ensemble(trees, trees[0].leaves.shape[1], bits, hidden=options.protocol == "enhanced")
