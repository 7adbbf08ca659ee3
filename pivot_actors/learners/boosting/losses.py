"""Each round's loss on rows that no tree has seen, and what is decided by it. The losses stay in shares."""

from collections.abc import Awaitable, Callable

import numpy as np
from numpy.typing import NDArray

from pivot_actors.data import Labels
from pivot_actors.learners.boosting.scores import SCORES_AT_ONCE
from pivot_actors.learners.objectives.number_format import NumberFormat
from pivot_actors.learners.objectives.objective import HolderInputs, LossWeights, Objective
from pivot_actors.learners.root_mask import RootMask
from pivot_actors.learners.targets import max_weight
from pivot_actors.mpc import Engine, Shared
from pivot_actors.mpc.arithmetic.selection import argmax
from pivot_actors.mpc.products.multiply import multiply
from pivot_actors.mpc.ring import ring_for
from pivot_actors.mpc.work import pieces
from pivot_actors.runtime import Purpose

STOP_BIT = Purpose("stop_bit", "after each boosting round, whether the validation loss has stopped improving")
BEST_ROUND = Purpose(
    "best_round", "the round with the lowest validation loss. Later rounds were opened like the others, and are dropped"
)

RowLosses = Callable[[Engine, NumberFormat, Shared, Shared], Awaitable[Shared]]


class SharedLoss:
    """The loss of a table's `counted` rows, as an integer that only the label's holder could read."""

    def __init__(
        self,
        objective: Objective,
        form: NumberFormat,
        row_losses: RowLosses,
        labels: Labels | None,
        own: HolderInputs,
        counted: NDArray[np.bool_],
        mask: RootMask,
    ) -> None:
        self._form, self._row_losses, self._holder, self._mask = form, row_losses, objective.holder, mask
        self._rows, self._targets = np.flatnonzero(counted), own.targets
        heaviest = max_weight(objective.model.options, len(counted), True, classes=bool(objective.label.classes))
        self._bits = ring_for(2 * heaviest * len(counted) * objective.most_row_loss(form))
        self._given = LossWeights(np.zeros((objective.losses_a_row, len(counted)), np.int64), 0)
        if labels:
            self._given = objective.loss_weights(form, labels, own, counted)

    async def of(self, engine: Engine, scores: Shared) -> Shared:
        """For the scores of all the table's rows."""
        totals = []
        for piece in pieces(len(self._rows), SCORES_AT_ONCE // len(self._given.weights)):
            rows = self._rows[piece]
            targets, weights = (engine.shared(own[:, rows], self._bits) for own in (self._targets, self._given.weights))
            losses = await self._row_losses(engine, self._form, targets, scores[:, rows])
            weighted = await multiply(engine, losses, weights, frozenset([self._holder]))
            kept = await self._mask.of_rows(rows).keep(engine, weighted.sum(0))
            totals.append(kept.sum(0, keepdims=True))
        return Shared.concatenate(totals).sum(0, keepdims=True)

    def mean(self, opened: int) -> float:
        """At the label's holder."""
        return max(float(np.nan_to_num(self._given.constant + self._given.unit * opened)), 0.0)


async def has_stalled(engine: Engine, losses: list[Shared], patience: int) -> bool:
    """Whether the first of the lowest losses is at least `patience` rounds old."""
    best = await argmax(engine, -Shared.concatenate(losses)[None])
    return bool((await engine.open_bits(best[:, :-patience].parity(1), STOP_BIT))[0])


async def rounds_to_keep(engine: Engine, losses: list[Shared]) -> int:
    """Up to the first of the lowest losses."""
    best = await argmax(engine, -Shared.concatenate(losses)[None])
    return int((await engine.open_bits(best[0], BEST_ROUND)).argmax()) + 1
