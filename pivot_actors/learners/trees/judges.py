"""The exact judge: the best split wins, and a leaf holds what its rows say."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pivot_actors.learners.trees.grower import TreeNode
from pivot_actors.models.options import TrainOptions
from pivot_actors.mpc import Bits, Engine, Shared, ring
from pivot_actors.mpc.work import pieces
from pivot_actors.phases.compare.monotone import Directions
from pivot_actors.phases.compare.ranking import Ranking, RankingProgram
from pivot_actors.phases.party import Party
from pivot_actors.phases.splits.tallies import Tallies
from pivot_actors.runtime import Purpose

LEAF_VALUES = Purpose("leaf_values", "each leaf's class or value, and the starting score of boosting")
LEAF_PROBABILITIES = Purpose("leaf_probabilities", "each leaf's class probabilities")

_STATISTICS_AT_ONCE = 1 << 18

LeafProgram = Callable[[Engine, Shared], Awaitable[Shared]]


@dataclass(frozen=True)
class Offers:
    """What a level's nodes choose from. `left` holds the statistics of every place of each node's `columns`."""

    nodes: Sequence[TreeNode]
    columns: np.ndarray
    left: Shared
    totals: Shared
    eligible: Bits | None
    directions: Directions | None
    lots: ring.Array | None  # for decoys, if stops are hidden by them


async def release(party: Party, options: TrainOptions, values: Shared) -> ring.Array:
    """Leaf values as a model keeps them: opened under the basic protocol, this party's share under the enhanced."""
    if options.protocol == "enhanced":
        return ring.wrap(values.stored(), values.bits)
    purpose = LEAF_PROBABILITIES if options.probabilities and options.model != "gbdt" else LEAF_VALUES
    return ring.wrap(await party.mpc.ask(Engine.open, values, purpose), values.bits)


@dataclass(frozen=True)
class ExactJudge:
    party: Party
    options: TrainOptions
    tallies: Tallies
    leaf_program: LeafProgram
    ranking: RankingProgram

    async def rank(self, offers: Offers) -> Ranking:
        left, totals, eligible, directions = offers.left, offers.totals, offers.eligible, offers.directions
        parts = []
        for group in pieces(len(left), _STATISTICS_AT_ONCE // left[0].size):
            among = None if eligible is None else eligible[group]
            ways = None if directions is None else directions[group]
            lots = None if offers.lots is None else offers.lots[group]
            parts.append(await self.party.mpc.ask(self.ranking, left[group], totals[group], among, ways, lots))
        decoys = [part.decoys for part in parts if part.decoys is not None]
        winners = Bits.concatenate([part.winners for part in parts])
        return Ranking(winners, Bits.concatenate(decoys) if decoys else None)

    async def leaves(self, nodes: Sequence[TreeNode], totals: Shared) -> np.ndarray:
        return await release(self.party, self.options, await self.party.mpc.ask(self.leaf_program, totals))
