"""The columns that each node may split on. Drawn from the public seed, they would name a hidden column."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pivot_actors.learners.coins import SecretCoins
from pivot_actors.learners.sampling import node_columns
from pivot_actors.learners.trees.grower import TreeNode
from pivot_actors.mpc import Bits, Engine
from pivot_actors.mpc.products.bit_matrix import shuffled


@dataclass(frozen=True)
class ColumnSamples:
    """Each node may split on `drawn` of the `columns`: by the public `seed`, or by everyone's `coins` if given."""

    columns: int
    drawn: int
    seed: int
    coins: SecretCoins | None

    async def draw(
        self, engine: Engine, nodes: Sequence[TreeNode], places: int
    ) -> tuple[NDArray[np.intp], Bits | None]:
        """The (nodes, columns) to score and, for a secret sample, whether each place of each is in it."""
        every = np.tile(np.arange(self.columns), (len(nodes), 1))
        if self.drawn == self.columns:
            return every, None
        if self.coins is None:
            return np.array([node_columns(self.seed, n.tree, n.path, self.columns, self.drawn) for n in nodes]), None
        orders = np.stack([self.own_order(engine.me, node) for node in nodes])
        sample = await shuffled(engine, (every[0] < self.drawn).astype(np.uint8), orders)
        return every, sample.arrange(lambda share: np.repeat(share, places, axis=1))

    def own_order(self, me: int, node: TreeNode) -> NDArray[np.intp]:
        """This party's secret shuffle of the columns."""
        assert self.coins is not None
        return np.argsort(self.coins.stream(f"columns/{me}/{node.tree}/{node.path}").read(8 * self.columns).view("<u8"))
