"""Prediction on shares: from the leaves up, each split keeps the value of the child that the row goes to."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pivot_actors.mpc import Bits, Engine, Shared
from pivot_actors.mpc.work import pieces
from pivot_actors.phases.mask_update.shared import HiddenRoutes, OpenRoutes, Router
from pivot_actors.phases.splits.candidates import CandidateLayout, Candidates
from pivot_actors.phases.splits.choices import Choice
from pivot_actors.phases.splits.trees import Ensemble

# Leaf values held at once, over all rows of a batch.
_BATCH_VALUES = 1 << 22

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class _Layer:
    """The nodes at one depth of all trees, splits first.

    `splits` are their numbers at the router, `leaves` their rows among all leaves, and `left` and `right` the places
    of each split's children in the layer below.
    """

    splits: slice
    leaves: Indices
    left: Indices
    right: Indices


class PreparedEnsemble:
    """The trees as arrays, so that a batch of rows costs a few steps a depth, however many trees there are.

    `routed` holds, for the rows to be asked about, the hidden routes of the top levels if growing them left those.
    """

    def __init__(self, layout: CandidateLayout, me: int, ensemble: Ensemble, routed: Sequence[Bits] = ()) -> None:
        trees = ensemble.trees
        self._ensemble, self._routed = ensemble, routed
        self._leaves = np.concatenate([tree.leaves for tree in trees])
        first_leaves = np.cumsum([0] + [len(tree.leaves) for tree in trees]).tolist()
        choices: list[Choice] = []
        self._layers: list[_Layer] = []
        nodes = [(number, 0) for number in range(len(trees))]
        roots = _places([trees[number].nodes[0] is None for number, _ in nodes])
        while nodes:
            first, leaves, below = len(choices), [], []
            for number, node in nodes:
                place = trees[number].places[node]
                if choice := trees[number].nodes[node]:
                    choices.append(choice)
                    below += [(number, place), (number, place + 1)]
                else:
                    leaves.append(first_leaves[number] + place)
            children = _places([trees[number].nodes[node] is None for number, node in below])
            splits = slice(first, len(choices))
            self._layers.append(_Layer(splits, np.array(leaves, np.intp), children[0::2], children[1::2]))
            nodes = below
        outputs = np.array([tree.output for tree in trees])
        self._roots = [roots[outputs == output] for output in range(0, ensemble.outputs, self._leaves.shape[1])]
        self._router = Router(layout, me, choices[sum(map(len, routed)) :])

    async def sums(
        self, engine: Engine, candidates: Candidates, progress: Callable[[int, int], None] | None = None
    ) -> Shared:
        """(rows, outputs): the sum of the leaves that each row reaches."""
        sums = []
        for rows in pieces(candidates.rows, _BATCH_VALUES // self._leaves.size):
            batch = candidates.of_rows(rows)
            sums.append(await self._sum_batch(engine, await self._route(engine, batch, rows), batch.rows))
            if progress:
                progress(rows.stop, candidates.rows)
        return Shared.concatenate(sums)

    async def _route(self, engine: Engine, batch: Candidates, rows: slice) -> OpenRoutes | HiddenRoutes:
        routes = await self._router.route(engine, batch)
        if not self._routed:
            return routes
        below = [routes.shared] if isinstance(routes, HiddenRoutes) else []
        return HiddenRoutes(Bits.concatenate([*(level[:, rows] for level in self._routed), *below]))

    async def _sum_batch(self, engine: Engine, routes: OpenRoutes | HiddenRoutes, rows: int) -> Shared:
        ensemble = self._ensemble
        leaves = (engine.shared if ensemble.hidden else engine.constant)(self._leaves, ensemble.bits)

        def for_each_row(values: Shared) -> Shared:
            return values[:, None].broadcast_to(len(values), rows, values.shape[1])

        *upper, lowest = self._layers
        values = for_each_row(leaves[lowest.leaves])
        for layer in reversed(upper):
            if layer is upper[-1] and isinstance(routes, OpenRoutes) and not ensemble.hidden:
                chosen = self._choose_alone(engine, routes, layer)
            else:
                chosen = await _choose(engine, routes, layer, values)
            values = Shared.concatenate([chosen, for_each_row(leaves[layer.leaves])])
        return Shared.concatenate([values[roots].sum(0) for roots in self._roots], axis=1)

    def _choose_alone(self, engine: Engine, routes: OpenRoutes, layer: _Layer) -> Shared:
        """Between two public leaves the owner needs no help: its pick is its share, and the others' shares are zero."""
        leaves = self._leaves[self._layers[-1].leaves]
        picks = np.where(routes.own[layer.splits, :, None], leaves[layer.left, None], leaves[layer.right, None])
        picks[routes.owners[layer.splits] != engine.me] = 0
        return engine.shared(picks, self._ensemble.bits)


async def _choose(engine: Engine, routes: OpenRoutes | HiddenRoutes, layer: _Layer, below: Shared) -> Shared:
    right = below[layer.right]
    return right + await routes.keep_left(engine, below[layer.left] - right, layer.splits)


def _places(is_leaf: list[bool]) -> Indices:
    """Each node's place once the splits stand before the leaves."""
    return np.argsort(np.argsort(is_leaf, kind="stable"))


async def sum_on_shares(engine: Engine, candidates: Candidates, ensemble: Ensemble, routed: Sequence[Bits]) -> Shared:
    """For trees that are applied just once."""
    return await PreparedEnsemble(candidates.layout, engine.me, ensemble, routed).sums(engine, candidates)
