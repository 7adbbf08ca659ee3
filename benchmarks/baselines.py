"""The paper's two baselines for a classification tree. The first protects nothing, and is here only to be timed."""

from functools import partial

import numpy as np

from pivot_actors.data import Table, bin_columns
from pivot_actors.learners.preparation import begin, read_training
from pivot_actors.learners.targets import row_tallies, tree_tallies
from pivot_actors.learners.trees.forest import leaf_outputs
from pivot_actors.learners.trees.judges import ExactJudge
from pivot_actors.learners.trees.rows import SharedRows
from pivot_actors.learners.trees.setup import agree_on_candidates, plan_trees
from pivot_actors.learners.trees.shared_growth import grow
from pivot_actors.models.options import TrainOptions
from pivot_actors.mpc import Engine, Shared
from pivot_actors.mpc.products.by_bit import select
from pivot_actors.phases.compare.best_split import rank_exactly
from pivot_actors.phases.compare.pruning import Pruning
from pivot_actors.phases.party import Party
from pivot_actors.phases.splits.candidates import CandidateLayout, Candidates
from pivot_actors.phases.splits.trees import HeldTree
from pivot_actors.runtime import Message


class PlainArray(Message):
    data: bytes


async def _everyones(party: Party, array: np.ndarray) -> list[np.ndarray]:
    messages = await party.session.all_gather(PlainArray(data=array.tobytes()))
    return [np.frombuffer(message.data, array.dtype) for message in messages]


async def train_in_the_clear(party: Party, table: Table, label: str, options: TrainOptions) -> np.ndarray:
    """Labels, gains and each node's rows go to everyone. Returns the class that the tree gives each row."""
    reading, me = read_training(table, label, options, whole=table), party.session.me
    mine = reading.labels.values.astype(np.uint8) if reading.labels else np.zeros(0, np.uint8)
    labels = np.concatenate(await _everyones(party, mine))
    classes = np.eye(labels.max() + 1, dtype=np.int64)[labels].T
    bins = bin_columns(table, reading.columns, options.max_splits)
    candidates = Candidates(CandidateLayout((len(bins),), options.max_splits, False), reading.columns, bins)
    paths = np.ones(table.rows, np.int64)
    for _ in range(options.max_depth):
        nodes, gains, cuts = np.unique(paths), [], []
        for node in nodes:
            vectors = classes * (paths == node)
            left = candidates.ranges().sums(vectors).view(np.int64)
            sides = np.stack([left, vectors.sum(1)[:, None] - left])
            sizes = sides.sum(1)
            scores = ((sides**2).sum(1) / sizes.clip(1)).sum(0) * (sizes.min(0) >= options.min_samples_leaf)
            gains.append(scores.max())
            cuts.append(scores.argmax())
        all_gains = np.stack(await _everyones(party, np.array(gains)))
        left = np.zeros(table.rows, bool)
        for node, cut, owner, gain in zip(nodes, cuts, all_gains.argmax(0), all_gains.max(0), strict=True):
            if owner == me and gain:
                left |= (paths == node) & candidates.goes_left(cut)
        paths = 2 * paths + ~np.any(await _everyones(party, left), axis=0)
    votes = np.zeros((paths.max() + 1, len(classes)), np.int64)
    np.add.at(votes, (paths, labels), 1)
    return votes.argmax(1)[paths]


class _StatsOnShares:
    """In place of encryption: a product of shares for every row, candidate and level."""

    def __init__(self, party: Party, candidates: Candidates) -> None:
        self._party, self._candidates = party, candidates

    async def left_sums(self, vectors: Shared, wanted: np.ndarray) -> Shared:
        with self._party.session.phase("local_stats"):
            return await self._party.mpc.ask(self._sum, vectors.arrange(np.transpose), wanted)

    async def _sum(self, engine: Engine, rows: Shared, wanted: np.ndarray) -> Shared:
        candidates, sums = self._candidates, []
        own = candidates.layout.span(engine.me)
        for number in wanted:
            share = np.zeros(candidates.rows, np.uint8)
            if own.start <= number < own.stop:
                share[:] = candidates.goes_left(number - own.start)
            sums.append((await select(engine, engine.shared_bits(share), rows)).sum(0))
        return Shared.stack(sums, axis=1)


async def train_on_shares(party: Party, table: Table, label: str, options: TrainOptions) -> HeldTree:
    """The same tree and disclosure as the basic protocol's, with labels and cut indicators held as shares."""
    task = await begin(party.session, table, label, options, None, whole=table)
    candidates = await agree_on_candidates(party, task)
    tallies = tree_tallies(options, task.model.label, table.rows, weighted=False)
    values = np.zeros((table.rows, tallies.number), np.int64)
    if task.labels:
        values = row_tallies(task.labels, task.model.label, tallies)
    labels = party.shared(values[None], tallies.bits)
    leaves = partial(leaf_outputs, options=options, tallies=tallies, bits=8)
    ranking = partial(rank_exactly, tallies=tallies, pruning=Pruning.of(options))
    judge = ExactJudge(party, options, tallies, leaves, ranking)
    rows = SharedRows(party, candidates, _StatsOnShares(party, candidates), labels)
    plan = plan_trees(party, task, candidates.layout, judge, None, range(1))
    (tree,) = await grow(party, plan, rows, [0], labels.sum(1))
    return tree
