"""The few cuts of each column that a level scores under --sample-cuts. See protocol_specs/sampled_cuts.md."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pivot_actors.learners.sampling import seeded_words
from pivot_actors.learners.trees.grower import TreeNode
from pivot_actors.models.columns import ColumnCuts
from pivot_actors.mpc import Bits, Engine, Shared
from pivot_actors.mpc.lockstep import in_step
from pivot_actors.mpc.products.bit_matrix import shuffled, unpack
from pivot_actors.mpc.products.by_bit import and_, select
from pivot_actors.phases.party import NO_SECRET
from pivot_actors.phases.splits.candidates import CandidateLayout, Candidates

Indices = NDArray[np.intp]

# A set of categories costs as much as a tree's sampled cuts, so only one root in this many offers them.
ROOTS_A_SET = 4


def _stretches(count: int, parts: int) -> Indices:
    """The edges of even runs."""
    return np.arange(parts + 1) * count // parts


@dataclass(frozen=True)
class CutSamples:
    """A column's cuts lie in `drawn` stretches, and a *group* has one from each. All nodes of a level score one group.

    Only a column's owner knows which cut it dealt to which group. If the model is `hidden`, nobody knows the group:
    each party moves it by steps that follow from its `coins`. Were those reused, one job would show the next one's.
    """

    layout: CandidateLayout
    drawn: int
    seed: int
    hidden: bool
    secret: bytes = field(repr=False)
    coins: bytes = field(repr=False)

    @property
    def offered(self) -> CandidateLayout:
        """The layout of what a node scores."""
        return replace(self.layout, max_splits=self.drawn)

    @cached_property
    def _places(self) -> Indices:
        """(groups, offered places): which of a column's dealt candidates each group holds, and then its set."""
        layout, edges = self.layout, _stretches(self.layout.max_splits, self.drawn)
        sizes = np.diff(edges)
        cuts = edges[:-1] + np.arange(sizes.max())[:, None] % sizes
        shared_by_all = np.arange(layout.width - layout.blanks, layout.places)
        return np.hstack([self._sides(cuts), np.tile(shared_by_all, (len(cuts), 1))])

    def _sides(self, cuts: Indices) -> Indices:
        """The places of each row's cuts: with blanks, two each."""
        return 2 * cuts.repeat(2, axis=1) + np.arange(2 * cuts.shape[1]) % 2 if self.layout.blanks else cuts

    def deal(self, columns: Sequence[ColumnCuts]) -> Indices:
        """(own columns, width), for `Candidates`."""
        layout = self.layout
        cuts = np.array([self._deal_column(column) for column in columns], np.intp).reshape(-1, layout.max_splits)
        return np.hstack([self._sides(cuts), np.full((len(columns), int(layout.blanks)), layout.width - 1)])

    def _deal_column(self, column: ColumnCuts) -> Indices:
        """A stretch with fewer cuts than seats repeats them. A column with `drawn` cuts or fewer shows all of them."""
        seats, drawn = self.layout.max_splits, self.drawn
        words = seeded_words(self.seed, f"cuts/{seats}/{drawn}/{column.cuts}/{column.name}", seats, self.secret)
        sizes, first_cuts = np.diff(_stretches(seats, drawn)), _stretches(max(column.cuts, drawn), drawn)
        dealt = [
            first + np.argsort(own, kind="stable") * count // len(own)
            for own, first, count in zip(np.split(words, sizes.cumsum()), first_cuts, np.diff(first_cuts), strict=False)
        ]
        return np.concatenate(dealt)

    def _group(self, tree: int, depth: int, secret: bytes = NO_SECRET) -> int:
        return int(seeded_words(self.seed, f"group/{self.drawn}/{tree}/{depth}", 1, secret)[0]) % len(self._places)

    def offers_sets(self, round_number: int) -> bool:
        return round_number % ROOTS_A_SET == 0

    def scored(self, trees: Sequence[int], depths: range) -> Indices:
        """The candidates that these levels of these trees may score, slots aside."""
        if self.hidden:
            return self.layout.by_column.reshape(-1)
        places = np.unique(self._places[[self._group(tree, depth) for tree in trees for depth in depths]])
        return self.layout.by_column[:, places[places < self.layout.width]].reshape(-1)

    async def draw(
        self, engine: Engine, candidates: Candidates, nodes: Sequence[TreeNode], columns: Indices, offers: Shared
    ) -> tuple[Shared, Bits]:
        """Of (nodes, columns, places, tallies) offers, those of each node's group; and the one-hot place of each."""
        trees, of_tree = np.unique([node.tree for node in nodes], return_inverse=True)
        depth, meanings = nodes[0].path.bit_length() - 1, self._meanings(engine, candidates)
        groups = np.array([self._group(tree, depth) for tree in trees.tolist()])
        if self.hidden:
            chosen = await self._hide_groups(engine, trees, depth, groups)
            by_group = offers[:, :, self._places].arrange(lambda share: np.moveaxis(share, 2, 1))
            to_each = meanings.arrange(lambda share: np.broadcast_to(share, (len(trees), *share.shape)))
            kept, meant = await in_step(
                engine, select(engine, chosen[of_tree], by_group), and_(engine, chosen, to_each)
            )
            offers, meanings = kept.sum(1), meant.parity(1)
        else:
            places = self._places[groups[of_tree], None, :, None]
            offers, meanings = offers.arrange(lambda share: np.take_along_axis(share, places, 2)), meanings[groups]
        return offers, meanings[of_tree[:, None], columns]

    async def _hide_groups(self, engine: Engine, trees: Indices, depth: int, groups: Indices) -> Bits:
        """(trees, groups) one-hot: each party moves the seed's group on by a secret number of steps."""
        count = len(self._places)
        steps = [0 if self.coins == NO_SECRET else self._group(tree, depth, self.coins) for tree in trees.tolist()]
        orders = (np.arange(count) + (steps + groups * (engine.me == 0))[:, None]) % count
        return await shuffled(engine, (np.arange(count) == 0).astype(np.uint8), orders)

    def _meanings(self, engine: Engine, candidates: Candidates) -> Bits:
        """(groups, all columns, offered places, packed places). An owner's share is the whole, and the others' zero."""
        assert candidates.dealt is not None
        layout = self.layout
        dealt = np.hstack([candidates.dealt, np.full((len(candidates.dealt), 1), layout.width)])
        one_hots, own = np.packbits(np.eye(layout.places, dtype=np.uint8), axis=1), layout.columns_of(engine.me)
        meanings = np.zeros((len(self._places), len(layout.owners), self._places.shape[1], one_hots.shape[1]), np.uint8)
        meanings[:, own.start : own.stop] = one_hots[dealt[:, self._places]].swapaxes(0, 1)
        return engine.shared_bits(meanings)


async def true_places(engine: Engine, won: Bits, meanings: Bits, places: int) -> Bits:
    """(nodes, places) one-hot, from (nodes, columns, offered places) winners and what `draw` said of each offer."""
    return unpack((await and_(engine, won, meanings)).parity(1).parity(1), places)
