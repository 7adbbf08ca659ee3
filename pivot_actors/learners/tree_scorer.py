"""The sums of a stored tree, forest or boosting model for new rows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pivot_actors.data import Table, bin_columns
from pivot_actors.learners.tree_models import stored_trees
from pivot_actors.models.columns import ColumnCuts
from pivot_actors.models.model import Model
from pivot_actors.mpc import Shared
from pivot_actors.phases.party import Party
from pivot_actors.phases.prediction.round_robin import sum_round_robin
from pivot_actors.phases.prediction.shared import PreparedEnsemble
from pivot_actors.phases.splits.candidates import Candidates

# Up to this many (row, leaf) pairs, one pass of ciphertexts costs less than setting up OTs.
ROUND_ROBIN_PAIRS = 256


class TreeScorer:
    """One party's stored part of a model, ready to score any number of batches within one session.

    `columns` are those that a split may use. The others need not be in a table.
    """

    def __init__(self, model: Model, state: dict[str, Any], me: int) -> None:
        layout, self.ensemble = stored_trees(model, state, me)
        self.layout = layout
        trees, own = self.ensemble.trees, layout.columns_of(me)
        columns = [ColumnCuts.model_validate(column) for column in state["columns"]]
        runs = {choice.columns for tree in trees for choice in tree.nodes if choice}
        self._needed = [column - own.start for column in own if any(column in run for run in runs)]
        self.columns = [columns[index] for index in self._needed]
        self._candidates = Candidates(layout, columns, np.zeros((len(columns), 0), np.uint16))
        self._prepared = PreparedEnsemble(layout, me, self.ensemble)
        self._leaf_count = sum(len(tree.leaves) for tree in trees)
        self._base = state["base"]

    @property
    def blank(self) -> np.uint16:
        """What `encode` makes of a blank cell."""
        return np.uint16(self._candidates.layout.max_splits + 1)

    def encode(self, table: Table) -> NDArray[np.uint16]:
        """(rows, own columns) bins. A row of zeros is as harmless as any other."""
        bins = np.zeros((len(self._candidates.columns), table.rows), np.uint16)
        bins[self._needed] = bin_columns(table, self.columns, self.layout.max_splits)
        return bins.T

    def candidates(self, bins: NDArray[np.uint16]) -> Candidates:
        """This party's splits against encoded rows."""
        return self._candidates.with_bins(np.ascontiguousarray(bins.T))

    async def sums(self, party: Party, bins: NDArray[np.uint16]) -> Shared:
        """(rows, outputs): the starting scores plus the leaves that each row reaches."""
        session, ensemble = party.session, self.ensemble
        candidates = self.candidates(bins)
        if party.key_share and not ensemble.hidden and len(bins) * self._leaf_count <= ROUND_ROBIN_PAIRS:
            sums = await sum_round_robin(party, candidates, ensemble)
        else:
            with session.phase("shared_prediction"):
                sums = await party.mpc.ask(self._prepared.sums, candidates, session.progress)
        return sums + (party.shared(self._base, ensemble.bits) if ensemble.hidden else self._base)
