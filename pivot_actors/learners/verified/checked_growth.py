"""Growing a tree on authenticated bits: the second engine under the grower."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pivot_actors.learners.trees.grower import TreeNode
from pivot_actors.learners.verified.inputs import GivenColumns
from pivot_actors.learners.verified.leaves import LeafFormat, leaf_values
from pivot_actors.learners.verified.ranking import ScoreWidths, draw_decoys, rank, row_counts
from pivot_actors.learners.verified.statistics import WIRES_AT_ONCE, goes_left, left_sums, offers_of, sum_width
from pivot_actors.models.options import TrainOptions
from pivot_actors.mpc.authenticated import CheckedEngine, Wires
from pivot_actors.mpc.authenticated.integers import greater, subtract, total
from pivot_actors.mpc.authenticated.logic import either, every, picked
from pivot_actors.mpc.work import pieces
from pivot_actors.phases.compare.announce import SPLIT_COLUMN, SPLIT_OWNER, TREE_SHAPE
from pivot_actors.phases.splits.candidates import CandidateLayout
from pivot_actors.phases.splits.tallies import Tallies


@dataclass(frozen=True, eq=False)
class CheckedSplit:
    """All that is public of a split is that it is on one of `columns`."""

    columns: range
    cut: Wires  # (columns, cuts) one-hot; all zero if the split parts the values from the blanks
    blank_left: Wires  # one bit
    marked: Wires  # (columns, cuts + 1): the bins that go left, the blanks' being the last
    flipped: Wires  # one bit: whether they go right instead, and all others left
    sides: Wires  # (bits, tallies, 2): the children's totals
    stopped: Wires  # one bit: whether the split is a decoy


@dataclass(frozen=True)
class CheckedLevel:
    totals: Wires  # (bits, tallies, nodes)
    value_totals: Wires  # those that a leaf here takes its value from: of the node where growth stopped
    stopped: Wires  # (nodes,): whether growth has stopped above, in secret
    masks: Wires | None  # (rows, nodes); None below the last split
    sums: Wires | None  # as `left_sums` gives them; None below the last split


def _interleaved(lefts: Wires, rights: Wires, axis: int) -> Wires:
    return Wires.stack([lefts, rights], axis + 1).reshape(*lefts.shape[:axis], -1, *lefts.shape[axis + 1 :])


class CheckedGrowth:
    def __init__(
        self,
        engine: CheckedEngine,
        options: TrainOptions,
        layout: CandidateLayout,
        tallies: Tallies,
        columns: GivenColumns,
        runs: list[Wires],
    ) -> None:
        self._engine, self._options, self._layout, self._tallies = engine, options, layout, tallies
        self._columns, self._runs = columns, runs
        self._width, self._phase = sum_width(tallies), engine.channel.session.phase
        real = columns.real
        if layout.blanks:
            real = Wires.concatenate([_interleaved(real, real, 1), ~real.zeros(len(real), 1)], 1)
        self._real = real.reshape(-1)

    async def roots(self) -> CheckedLevel:
        engine = self._engine
        with self._phase("local_stats"):
            totals = Wires.concatenate([await total(engine, run, self._width) for run in self._runs], 1)[..., None]
            sums = await left_sums(engine, self._columns, self._runs, None, self._width)
        return CheckedLevel(totals, totals, totals.zeros(1), ~totals.zeros(self._tallies.rows, 1), sums)

    async def choose(self, nodes: Sequence[TreeNode], level: CheckedLevel) -> list[CheckedSplit | None]:
        widths, choices = ScoreWidths.of(self._tallies), []
        with self._phase("best_split"):
            for run in pieces(
                len(nodes), WIRES_AT_ONCE // (self._layout.total * widths.numerator * widths.denominator)
            ):
                assert level.sums is not None
                choices += await self._choose(level.sums[:, :, run], level.totals[..., run], level.stopped[run])
        return choices

    async def _choose(self, sums: Wires, totals: Wires, inherited: Wires) -> list[CheckedSplit | None]:
        """1. Rank. 2. In a hidden tree, give a node that stops a decoy. 3. Spell the winners out. 4. Announce."""
        engine, layout = self._engine, self._layout
        offers = await offers_of(engine, sums, totals, layout.max_splits)
        stopped, won, valid = await rank(engine, offers, totals, self._real, self._tallies, self._options.growth)
        is_leaf = stopped
        if self._options.hide:
            stopped = ~await engine.and_(~stopped, ~inherited)
            decoys, any_valid = await draw_decoys(engine, valid)
            won, is_leaf = await either(engine, stopped[:, None], decoys, won), ~any_valid

        left = await picked(engine, won, offers)
        sides = Wires.stack([left, await subtract(engine, totals, left)], -1)
        places = won.reshape(len(won), -1, layout.width)
        column, blank_left = places.parity(2), await self._blank_left(places, sums, sides)
        cut, flipped = places, won.zeros(len(won))
        if layout.blanks:
            cut, flipped = places[..., 0:-1:2] ^ places[..., 1::2], places[..., -1].parity(1)
        below = await engine.and_(cut.parity(2)[..., None] ^ cut.running_parity(2), self._columns.ordered[:, None])
        blanks = await engine.and_(column, (blank_left ^ flipped)[:, None])
        marked = Wires.concatenate([cut ^ below, blanks[..., None]], 2)

        choices: list[CheckedSplit | None] = [None] * len(won)
        for node, run in (await self._announce(is_leaf, column)).items():
            own = node, slice(run.start, run.stop)
            choices[node] = CheckedSplit(
                run, cut[own], blank_left[node], marked[own], flipped[node], sides[:, :, node], stopped[node]
            )
        return choices

    async def _blank_left(self, places: Wires, sums: Wires, sides: Wires) -> Wires:
        """As the winner says; but where the node has no blank in that column, blanks go to the larger side.

        Under public bounds they always go right.
        """
        engine = self._engine
        if self._options.bounds is not None:
            return places.zeros(len(places))
        counts = await row_counts(engine, sides, self._tallies)
        larger = await greater(engine, counts[..., 0], counts[..., 1])
        if not self._layout.blanks:
            return larger
        blanks = await picked(engine, places.parity(2), sums[: len(counts), self._tallies.count, :, :, -1])
        unseen = await every(engine, Wires.concatenate([~blanks.reshape(-1, len(places)), larger[None]]))
        # Where a node holds no blank, a cut's two places tie and the first wins. So at most one term is 1.
        return places[..., 1::2].parity(2).parity(1) ^ unseen

    async def _announce(self, is_leaf: Wires, column: Wires) -> dict[int, range]:
        """For each node that splits, the columns among which its own stays hidden."""
        hide = self._options.hide
        nodes = np.flatnonzero(await self._engine.open(is_leaf, TREE_SHAPE, len(is_leaf)) == 0).tolist()
        groups, chosen = self._layout.groups(hide), [0] * len(nodes)
        if nodes and hide != "owner":
            grouped = Wires.stack([column[nodes, run.start : run.stop].parity(1) for run in groups], 1)
            purpose = SPLIT_OWNER if hide == "feature" else SPLIT_COLUMN
            chosen = (await self._engine.open(grouped, purpose, len(nodes))).argmax(1).tolist()
        return {node: groups[group] for node, group in zip(nodes, chosen, strict=True)}

    async def children(self, level: CheckedLevel, splits: dict[int, CheckedSplit], last: bool) -> CheckedLevel:
        assert level.masks is not None and level.sums is not None
        engine, parents = self._engine, list(splits)
        value_totals = totals = Wires.concatenate([split.sides for split in splits.values()], 2)
        stopped = Wires.stack([split.stopped for split in splits.values() for _ in range(2)])
        with self._phase("mask_update"):
            if self._options.hide:
                value_totals = await either(engine, stopped, level.value_totals[..., np.repeat(parents, 2)], totals)
            if last:
                return CheckedLevel(totals, value_totals, stopped, None, None)
            sent_left = Wires.stack([await self._goes_left(split) for split in splits.values()], 1)
            lefts = await engine.and_(level.masks[:, parents], sent_left)
        with self._phase("local_stats"):
            sums = await left_sums(engine, self._columns, self._runs, lefts, self._width)
            sums = _interleaved(sums, await subtract(engine, level.sums[:, :, parents], sums), 2)
        return CheckedLevel(
            totals, value_totals, stopped, _interleaved(lefts, level.masks[:, parents] ^ lefts, 1), sums
        )

    async def _goes_left(self, split: CheckedSplit) -> Wires:
        bins = self._columns.bins[:, split.columns.start : split.columns.stop]
        return await goes_left(self._engine, bins, split.marked[:, : bins.shape[2]], split.flipped)

    def totals(self, level: CheckedLevel, node: int) -> Wires:
        return level.value_totals[..., node]

    async def leaves(self, nodes: Sequence[TreeNode], totals: Sequence[Wires]) -> Wires:
        form = LeafFormat.of(self._tallies, self._options.probabilities)
        with self._phase("leaves"):
            return await leaf_values(self._engine, Wires.stack(totals, 2), self._tallies, form)
