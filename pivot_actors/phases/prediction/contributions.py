"""What each column adds to a row's score, in shares. See protocol_specs/prediction.md.

1. Each split gives a row a *step*: the value of the child that the row would go to, less its own.
2. Each ancestor of the split erases that step unless it sends the row towards the split.
3. A column's contribution is the sum of its splits' steps.
"""

from collections.abc import AsyncIterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from pivot_actors.mpc import Bits, Engine, Shared
from pivot_actors.mpc.arithmetic.adder import resize
from pivot_actors.mpc.products.by_bit import select
from pivot_actors.mpc.work import pieces
from pivot_actors.phases.mask_update.shared import HiddenRoutes, OpenRoutes, Router
from pivot_actors.phases.prediction.node_values import split_values
from pivot_actors.phases.splits.candidates import CandidateLayout, Candidates
from pivot_actors.phases.splits.choices import Choice, Spelled
from pivot_actors.phases.splits.trees import Ensemble

# Shares held at once, over all rows of a batch.
_BATCH_VALUES = 1 << 21
_COMPARED_VALUES = 1 << 17

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class _PlacedSplit:
    """`values` numbers it and its two children among all splits and then all leaves, in the trees' order.

    `ancestors` has the number of each, the parent first, and whether the way to this split leads left there.
    """

    choice: Choice
    values: tuple[int, int, int]
    ancestors: tuple[tuple[int, bool], ...]


@dataclass(frozen=True)
class _Generation:
    """The splits that have an ancestor this many levels up, that ancestor, and whether they lie to its left."""

    splits: Indices
    ancestors: Indices
    on_left: NDArray[np.bool_]


def _splits_of(ensemble: Ensemble) -> list[_PlacedSplit]:
    splits: list[_PlacedSplit] = []
    first_leaf = sum(len(tree.nodes) - len(tree.leaves) for tree in ensemble.trees)
    for tree in ensemble.trees:
        placed = list(zip(tree.nodes, tree.places, strict=True))
        numbers = [len(splits) + place // 2 if choice else first_leaf + place for choice, place in placed]
        ancestors: list[tuple[tuple[int, bool], ...]] = [()]
        for node, (choice, place) in enumerate(placed):
            if choice:
                splits.append(
                    _PlacedSplit(choice, (numbers[node], numbers[place], numbers[place + 1]), ancestors[node])
                )
                ancestors += [((numbers[node], left), *ancestors[node]) for left in (True, False)]
        first_leaf += len(tree.leaves)
    return splits


def _generations(splits: list[_PlacedSplit]) -> list[_Generation]:
    places = {split.values[0]: place for place, split in enumerate(splits)}
    generations = []
    for up in range(max((len(split.ancestors) for split in splits), default=0)):
        deep = [place for place, split in enumerate(splits) if len(split.ancestors) > up]
        ancestors, on_left = zip(*(splits[place].ancestors[up] for place in deep), strict=True)
        generations.append(_Generation(np.array(deep), np.array([places[n] for n in ancestors]), np.array(on_left)))
    return generations


class Contributions:
    """For trees with covers, whose score is their leaves' last output times `unit`. It lasts for one session.

    `columns` numbers those that a split may be on. All others contribute nothing.
    """

    def __init__(self, layout: CandidateLayout, me: int, ensemble: Ensemble, unit: int) -> None:
        self._layout, self._ensemble, self._unit = layout, ensemble, unit
        self._splits = sorted(_splits_of(ensemble), key=lambda split: split.choice.columns.start)
        self._choices = [split.choice for split in self._splits]
        self._router, self._generations = Router(layout, me, self._choices), _generations(self._splits)
        # Each run of columns that a split is known to be among, and the first of its splits.
        self._runs = {run: next(places) for run, places in groupby(range(len(self._splits)), self._columns_of)}
        self.columns = [column for run in self._runs for column in run] or [0]
        # Along a path of d splits, a column's steps add up to at most d + 1 times the largest leaf.
        self._bits = ensemble.bits + (len(self._generations) + 2).bit_length()
        self._values: Shared | None = None
        self._picks: Bits | None = None

    def _columns_of(self, split: int) -> range:
        return self._choices[split].columns

    async def batches(self, engine: Engine, candidates: Candidates) -> AsyncIterator[Shared]:
        """(rows, `columns`) contributions, for one run of the rows after another."""
        most = min(_BATCH_VALUES // max(len(self._splits), 1), _COMPARED_VALUES // len(self.columns))
        for rows in pieces(candidates.rows, most):
            batch = candidates.of_rows(rows)
            if self._splits:
                steps = await self._steps(engine, await self._router.route(engine, batch), batch.rows)
                yield (await self._by_column(engine, steps)).arrange(np.transpose)
            else:
                yield engine.constant(np.zeros((batch.rows, 1), np.uint8), self._bits)

    async def _node_values(self, engine: Engine) -> Shared:
        """(splits, 3): the value of each, of its left child and of its right one."""
        if self._values is None:
            ensemble = self._ensemble
            held = np.concatenate([tree.leaves[:, -1] for tree in ensemble.trees])
            leaves = (engine.shared if ensemble.hidden else engine.constant)(held, ensemble.bits) * self._unit
            inner = await split_values(engine, ensemble.trees, leaves, self._bits)
            values = Shared.concatenate([inner, await resize(engine, leaves, self._bits)])
            self._values = values[np.array([split.values for split in self._splits])]
        return self._values

    async def _steps(self, engine: Engine, routes: OpenRoutes | HiddenRoutes, rows: int) -> Shared:
        """(splits, rows)."""
        values, count = await self._node_values(engine), len(self._splits)
        own, left, right = (values[:, node, None] for node in range(3))
        steps = right - own + await routes.keep_left(engine, (left - right).broadcast_to(count, rows))
        for generation in self._generations:
            below, on_left = steps[generation.splits], generation.on_left[:, None].astype(np.int64)
            kept = await routes.keep_left(engine, below, generation.ancestors)
            places = np.arange(count)
            places[generation.splits] = count + np.arange(len(below))
            steps = Shared.concatenate([steps, kept * (2 * on_left - 1) + below * (1 - on_left)])[places]
        return steps

    async def _by_column(self, engine: Engine, steps: Shared) -> Shared:
        """(columns, rows). A hidden column takes its split's steps through a product with its one-hot vector."""
        starts, rows = list(self._runs.values()), steps.shape[1]
        if len(self.columns) == len(self._runs):
            return steps.sum_runs(starts)
        if self._picks is None:
            self._picks = Spelled.of(engine, self._layout, self._choices).column
        sums = []
        for run, start, stop in zip(self._runs, starts, [*starts[1:], len(steps)], strict=True):
            own, picks, parts = steps[start:stop, None], self._picks[start:stop, run.start : run.stop], []
            for piece in pieces(len(own), _BATCH_VALUES // (len(run) * rows)):
                offered = own[piece].broadcast_to(*picks[piece].shape, rows)
                parts.append((await select(engine, picks[piece], offered)).sum(0))
            sums.append(Shared.stack(parts).sum(0))
        return Shared.concatenate(sums)
