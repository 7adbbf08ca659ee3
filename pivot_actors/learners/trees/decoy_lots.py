"""The lots that pick a stopped node's decoy. They stand in for the gains that its candidates do not have."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pivot_actors.learners.coins import SecretCoins
from pivot_actors.learners.sampling import row_counts
from pivot_actors.learners.trees.grower import TreeNode
from pivot_actors.models.options import TrainOptions

# Trees that each see more than this part of the rows are nearly copies of each other.
_NEARLY_ALL = 0.75


@dataclass(frozen=True)
class DecoyLots:
    """Trees that see the same rows draw the same lots. If not, they would differ just where a node had stopped."""

    coins: SecretCoins
    options: TrainOptions
    rows: int
    columns: int
    first_round: int

    def draw(self, nodes: Sequence[TreeNode], columns: NDArray[np.intp], places: int) -> NDArray[np.uint32]:
        """This party's share of a word for each place of each of the (nodes, offered) `columns`."""
        samples, lots = {tree: self._sample_name(tree) for tree in {node.tree for node in nodes}}, []
        for node, offered in zip(nodes, columns, strict=True):
            stream = self.coins.stream(f"decoys/{samples[node.tree]}/{node.path}")
            lots.append(stream.read(4 * self.columns * places).view("<u4").reshape(-1, places)[offered].reshape(-1))
        return np.stack(lots)

    def _sample_name(self, tree: int) -> str:
        if (self.options.subsample or 0) > _NEARLY_ALL:
            return "nearly all"
        counts = row_counts(self.options, self.rows, self.first_round if self.options.model == "gbdt" else tree)
        return hashlib.sha256(counts.astype(np.uint8).tobytes()).hexdigest()
