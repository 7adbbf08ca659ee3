"""Growing trees on additive shares: the semi-honest engine under the grower."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pivot_actors.learners.trees.column_samples import ColumnSamples
from pivot_actors.learners.trees.constraints import Constraints
from pivot_actors.learners.trees.cut_samples import CutSamples, true_places
from pivot_actors.learners.trees.decoy_lots import DecoyLots
from pivot_actors.learners.trees.grower import TreeNode, grow_trees
from pivot_actors.learners.trees.judges import Offers
from pivot_actors.learners.trees.rows import Rows
from pivot_actors.models.base import Hide
from pivot_actors.mpc import Bits, Engine, Shared
from pivot_actors.mpc.lockstep import in_step
from pivot_actors.mpc.products.by_bit import select
from pivot_actors.phases.compare.announce import announce, open_columns
from pivot_actors.phases.compare.category_sets import SetRule, offer_sets, winning_sets
from pivot_actors.phases.compare.decoys import Verdicts, hide_reasons, hide_stops
from pivot_actors.phases.compare.monotone import Forks, slopes_of
from pivot_actors.phases.compare.ranking import Ranking
from pivot_actors.phases.compare.sides import Sides
from pivot_actors.phases.party import Party
from pivot_actors.phases.splits.candidates import CandidateLayout
from pivot_actors.phases.splits.choices import Choice, Spelled
from pivot_actors.phases.splits.tallies import Tallies
from pivot_actors.phases.splits.trees import Covers, HeldTree


class Judge(Protocol):
    """Decides splits and leaves, on shares."""

    @property
    def tallies(self) -> Tallies: ...

    async def rank(self, offers: Offers) -> Ranking:
        """Each node's best offer."""

    async def leaves(self, nodes: Sequence[TreeNode], totals: Shared) -> np.ndarray:
        """(leaves, outputs) ring elements, as a `HeldTree` keeps them."""


@dataclass(frozen=True)
class GrowthPlan:
    """What holds for all levels of a batch of trees."""

    hide: Hide | None
    max_depth: int
    samples: ColumnSamples  # the columns that each node may split on
    cuts: CutSamples | None  # the cuts of those columns, if not all
    lots: DecoyLots | None  # if anything is hidden
    judge: Judge
    constraints: Constraints | None  # if any column is monotone
    sets: SetRule | None  # how sets of categories are made, if these trees offer any
    blanks_follow_size: bool  # whether blanks that a node never saw go to its larger child, or else right
    on_level: Callable[[int], None]  # reports progress


@dataclass
class SharedLevel:
    """Each field's first axis is the level's nodes."""

    depth: int
    totals: Shared  # (tallies,) sums over the node's rows
    stats: Shared | None  # (all candidates, tallies) sums over those that go left; None below the last split
    value_totals: Shared  # the totals that a leaf here takes its value from: those of the node where growth stopped
    stopped: Bits  # whether growth has stopped in secret: at an ancestor or, once `choose` has run, here
    left_totals: Shared | None = None  # those of the left child, once `choose` has run
    slopes: Bits | None = None  # under constraints, those of the winners, once `choose` has run
    decoys: bool = False  # whether stopped nodes send rows both ways


def _children(lefts: Shared, rights: Shared) -> Shared:
    return Shared.stack([lefts, rights], axis=1).reshape(-1, *lefts.shape[1:])


def _cuts_alone(layout: CandidateLayout) -> Callable[[np.ndarray], np.ndarray]:
    """Moves each cut's second place to its first. Which of them won would tell an owner whether the node has blanks."""

    def move(share: np.ndarray) -> np.ndarray:
        moved, seconds = share.copy(), slice(1, layout.width, 2)
        moved[:, 0 : layout.width - 1 : 2] ^= share[:, seconds]
        moved[:, seconds] = 0
        return moved

    return move


class SharedGrowth:
    def __init__(self, party: Party, plan: GrowthPlan, rows: Rows, trees: Sequence[int], totals: Shared) -> None:
        self._party, self._plan, self._rows, self._root_totals = party, plan, rows, totals
        self._trees, self._layout = trees, rows.candidates.layout
        self._offered = plan.cuts.offered if plan.cuts else self._layout
        # What constraints need of the levels so far.
        self._value_totals = [totals]
        self._forks: list[Forks] = []

    def _wanted(self, depth: int) -> np.ndarray:
        """The candidates that this level ranks, and those whose sums a deeper one gets from it by subtraction."""
        plan, cuts = self._plan, self._layout.by_column.reshape(-1)
        scored = plan.cuts.scored(self._trees, range(depth, plan.max_depth)) if plan.cuts else cuts
        if depth or not plan.sets:
            return scored
        return np.union1d(scored, np.setdiff1d(np.arange(self._layout.total), cuts))

    async def roots(self) -> SharedLevel:
        totals = self._root_totals
        return SharedLevel(
            0, totals, await self._rows.roots(self._wanted(0)), totals, self._party.stored_bits(bytes(len(totals)))
        )

    async def choose(self, nodes: Sequence[TreeNode], level: SharedLevel) -> list[Choice | None]:
        """1. Offer each column's splits. 2. Rank them. 3. Hide the stops. 4. Spell the winners out, and announce."""
        assert level.stats is not None
        plan, layout, ask = self._plan, self._layout, self._party.mpc.ask
        with self._party.session.phase("best_split"):
            offers, slots = level.stats[:, layout.by_column], None
            if plan.sets and nodes[0].path == 1:
                slots, sums = await ask(offer_sets, self._rows.candidates, level.stats, level.totals, plan.sets)
                offers = Shared.concatenate([offers, sums[:, :, None]], axis=2)
            elif layout.slots:
                # Below the root a category has so few rows that a set would fit their noise, so the sets are empty.
                offers = Shared.concatenate([offers, offers[:, :, :1] * 0], axis=2)
            columns, eligible = await ask(plan.samples.draw, nodes, self._offered.places)
            offers, meanings = offers[np.arange(len(nodes))[:, None], columns], None
            if plan.cuts:
                offers, meanings = await ask(plan.cuts.draw, self._rows.candidates, nodes, columns, offers)
            flat = offers.reshape(len(nodes), -1, offers.shape[-1])
            cuts = self._offered.width - layout.blanks
            directions = plan.constraints.directions(columns, cuts, offers.shape[2]) if plan.constraints else None
            lots = plan.lots.draw(nodes, columns, offers.shape[2]) if plan.lots and plan.hide != "shape" else None
            sides = Sides.of(offers, level.totals, self._offered, plan.judge.tallies, plan.blanks_follow_size)
            ranking, sides = await self._party.mpc.ask_beside(
                plan.judge.rank(Offers(nodes, columns, flat, level.totals, eligible, directions, lots)), sides.prepared
            )
            verdicts = await self._verdicts(level, ranking)
            level.stopped = verdicts.stopped
            level.slopes = None if directions is None else slopes_of(verdicts.won, directions)
            won = verdicts.won.reshape(*offers.shape[:3])
            runs, spelled = await ask(self._spell, level, verdicts.is_leaf, won, columns, sides, meanings, slots)
            return await ask(announce, runs, spelled, layout, plan.hide)

    async def _verdicts(self, level: SharedLevel, ranking: Ranking) -> Verdicts:
        if self._plan.hide == "shape":
            return await self._party.mpc.ask(hide_stops, ranking, level.stopped)
        if ranking.decoys is not None:
            level.decoys = True
            return await self._party.mpc.ask(hide_reasons, ranking, level.stopped)
        return Verdicts(ranking.winners[:, 0], level.stopped, ranking.winners[:, 1:])

    async def _spell(
        self,
        engine: Engine,
        level: SharedLevel,
        is_leaf: Bits,
        won: Bits,
        columns: np.ndarray,
        sides: Sides,
        meanings: Bits | None,
        slots: Bits | None,
    ) -> tuple[list[range | None], Spelled]:
        """From (nodes, offered columns, places) one-hot winners. Their columns are opened meanwhile."""
        layout = self._layout

        def among_all(share: np.ndarray) -> np.ndarray:
            wide = np.zeros((len(share), sum(layout.columns)), np.uint8)
            np.put_along_axis(wide, columns, share, axis=1)
            return wide

        async def places_and_sets() -> tuple[Bits, Bits]:
            place = won.parity(1) if meanings is None else await true_places(engine, won, meanings, layout.places)
            if slots is None:
                return place, place[:, :0]
            return place, await winning_sets(engine, self._rows.candidates, slots, won[:, :, -1].arrange(among_all))

        column = won.parity(2).arrange(among_all)
        runs, (place, sets), (level.left_totals, unseen_left) = await in_step(
            engine,
            open_columns(engine, is_leaf, column, layout, self._plan.hide),
            places_and_sets(),
            sides.of_winners(engine, won),
        )
        # Where a node holds no blank, a cut's two places tie, and the first wins: so at most one term is 1.
        blank_left = place[:, 1 : layout.width * layout.blanks : 2].parity(1)
        if layout.blanks:
            place = place.arrange(_cuts_alone(layout))
        return runs, Spelled(column, place, blank_left if unseen_left is None else blank_left ^ unseen_left, sets)

    async def children(self, level: SharedLevel, splits: dict[int, Choice], last: bool) -> SharedLevel:
        assert level.stats is not None and level.left_totals is not None
        parents = list(splits)
        lefts, twice = level.left_totals[parents], np.repeat(parents, 2)
        value_totals = totals = _children(lefts, level.totals[parents] - lefts)
        if level.decoys:
            with self._party.session.phase("best_split"):
                change = level.value_totals[twice] - totals
                value_totals = totals + await self._party.mpc.ask(select, level.stopped[twice], change)
        if level.slopes is not None:
            self._value_totals.append(value_totals)
            self._forks.append(Forks(parents, level.slopes[parents]))
        stats = None
        if not last:
            left_stats = await self._rows.split(parents, list(splits.values()), self._wanted(level.depth + 1))
            stats = _children(left_stats, level.stats[parents] - left_stats)
        return SharedLevel(level.depth + 1, totals, stats, value_totals, level.stopped[twice])

    def totals(self, level: SharedLevel, node: int) -> Shared:
        """Those that give a leaf its value, and those of the rows that really reach it."""
        return Shared.stack([level.value_totals[node], level.totals[node]])

    async def leaves(self, nodes: Sequence[TreeNode], totals: Sequence[Shared]) -> tuple[np.ndarray, Shared]:
        """Their values and their covers."""
        both = Shared.stack(totals)
        return await self._values(nodes, both[:, 0]), both[:, 1, self._plan.judge.tallies.second_order].sum(1)

    async def _values(self, nodes: Sequence[TreeNode], totals: Shared) -> np.ndarray:
        with self._party.session.phase("leaves"):
            if self._plan.constraints:
                return await self._plan.constraints.leaves(self._party, self._value_totals, self._forks)
            return await self._plan.judge.leaves(nodes, totals)


async def grow(party: Party, plan: GrowthPlan, rows: Rows, trees: Sequence[int], totals: Shared) -> list[HeldTree]:
    """The trees with these numbers, whose roots have the (trees, tallies) `totals`."""
    growth = SharedGrowth(party, plan, rows, trees, totals)
    shapes, leaves, (values, covers) = await grow_trees(growth, trees, plan.max_depth, plan.on_level)
    own = {tree: [node.tree == tree for node in leaves] for tree in trees}
    return [
        HeldTree(shapes[tree], values[own[tree]], covers=Covers(covers[own[tree]].stored(), covers.bits))
        for tree in trees
    ]
