"""A stored tree made ready for new rows: which bins each owner gives, and what each split and leaf makes of them."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from pivot_actors.learners.released import PROBABILITY_UNIT
from pivot_actors.learners.verified.cut_tables import cuts_of
from pivot_actors.learners.verified.hidden_part import load_hidden
from pivot_actors.learners.verified.leaves import LeafFormat
from pivot_actors.learners.verified.statistics import goes_left
from pivot_actors.models.columns import ColumnCuts
from pivot_actors.models.model import Leaf, Model, Split
from pivot_actors.mpc.authenticated import CheckedEngine, Wires
from pivot_actors.mpc.authenticated.logic import picked
from pivot_actors.mpc.authenticated.tags import tag_ands


def splits_of(model: Model) -> list[Split]:
    return [node for node in model.trees[0].nodes if isinstance(node, Split)]


def possible_columns(model: Model, split: Split) -> list[tuple[str, str]]:
    """The (party, column) pairs that a split may be on, as far as the model says."""
    return [
        (party.name, name)
        for party in model.parties
        for name in party.columns
        if split.party in (None, party.name) and split.column in (None, name)
    ]


class RowRouter(Protocol):
    cuts: int  # the bins of a column that rows are given in, the blanks' aside

    def ands(self, rows: int, width: int) -> int:
        """About what it takes to give each row `width` bits of its leaf."""

    async def load(self, engine: CheckedEngine) -> None: ...

    def renumbered(self, party: str, column: ColumnCuts, bins: NDArray[np.uint16]) -> NDArray[np.uint16]:
        """From a column's bins in training to those that it is given in."""

    async def goes_left(self, engine: CheckedEngine, split: int, bins: Wires) -> Wires:
        """From the (rows, columns, bins) of the split's `possible_columns`."""

    async def values(self, engine: CheckedEngine, reached: Wires, width: int) -> Wires:
        """(width, rows) from (rows, leaves) one-hot vectors."""


class OpenRouter:
    """Rows are given in the bins between the released cuts, so they fit some real values. Little else needs an AND."""

    def __init__(self, model: Model, form: LeafFormat) -> None:
        self._splits, self._max_splits = splits_of(model), model.options.growth.max_splits
        used: dict[tuple[str | None, str | None], set[Any]] = {}
        for split in self._splits:
            used.setdefault((split.party, split.column), set()).update({_cut(split)} - {None})
        self._cuts = {column: sorted(cuts) for column, cuts in used.items()}
        self.cuts = max(map(len, used.values()), default=0)
        leaves = [node for node in model.trees[0].nodes if isinstance(node, Leaf)]
        self._leaves = form.bits(np.array([_outputs(model, leaf) for leaf in leaves], np.int64))

    def ands(self, rows: int, width: int) -> int:
        return 0

    async def load(self, engine: CheckedEngine) -> None:
        """Nothing of the tree is secret."""

    def renumbered(self, party: str, column: ColumnCuts, bins: NDArray[np.uint16]) -> NDArray[np.uint16]:
        own, released = cuts_of(column), self._cuts[party, column.name]
        table = np.full(self._max_splits + 2, self.cuts, np.uint16)
        table[-1] = self.cuts + 1
        for number, cut in reversed(list(enumerate(released))):
            place = own.index(cut)
            table[place if column.kind == "category" else 0 : place + 1] = number
        return table[bins]

    async def goes_left(self, engine: CheckedEngine, split: int, bins: Wires) -> Wires:
        node = self._splits[split]
        cut, blank = _cut(node), bins[:, 0, -1]
        if cut is None:
            return ~blank
        number = self._cuts[node.party, node.column].index(cut)
        inside = bins[:, 0, number if node.kind == "category" else 0 : number + 1].parity(1)
        return inside ^ blank if node.blank_left else inside

    async def values(self, engine: CheckedEngine, reached: Wires, width: int) -> Wires:
        return Wires.stack([reached[:, np.flatnonzero(bits)].parity(1) for bits in self._leaves[:width]])


def _cut(split: Split) -> float | str | None:
    return split.category if split.kind == "category" else split.threshold


def _outputs(model: Model, leaf: Leaf) -> Sequence[int]:
    if leaf.value is not None:
        return [round((leaf.value - model.label.offset) / model.label.step)]
    assert leaf.label is not None
    return [leaf.label, *(round(share / PROBABILITY_UNIT) for share in leaf.probabilities or ())]


class HiddenRouter:
    def __init__(self, model: Model, form: LeafFormat, stored: dict[str, Any]) -> None:
        self._model, self._form, self._stored = model, form, stored
        self.cuts: int = model.options.growth.max_splits
        self._shapes = [(len(possible_columns(model, split)), self.cuts + 1) for split in splits_of(model)]

    def ands(self, rows: int, width: int) -> int:
        marks, leaves = sum(columns * bins for columns, bins in self._shapes), len(self._shapes) + 1
        return rows * (marks + leaves * width) + tag_ands(marks + leaves * self._form.width)

    async def load(self, engine: CheckedEngine) -> None:
        self._splits, self._leaves = await load_hidden(
            engine, self._model, self._stored, self._shapes, self._form.width
        )

    def renumbered(self, party: str, column: ColumnCuts, bins: NDArray[np.uint16]) -> NDArray[np.uint16]:
        return bins

    async def goes_left(self, engine: CheckedEngine, split: int, bins: Wires) -> Wires:
        return await goes_left(engine, bins, *self._splits[split])

    async def values(self, engine: CheckedEngine, reached: Wires, width: int) -> Wires:
        return await picked(engine, reached, self._leaves[:width, None])
