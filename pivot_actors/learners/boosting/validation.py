"""A validation dataset, which follows the training round by round."""

import asyncio
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from pydantic import Field

from pivot_actors.data import Labels, bin_columns, compare_with_training
from pivot_actors.learners.boosting.losses import SharedLoss
from pivot_actors.learners.boosting.scores import Origin, Scores
from pivot_actors.learners.gaps import spread_labels
from pivot_actors.learners.objectives import objective_of
from pivot_actors.learners.objectives.labels import for_model
from pivot_actors.learners.objectives.number_format import NumberFormat
from pivot_actors.learners.preparation import Training
from pivot_actors.learners.sources import ValidationRows
from pivot_actors.mpc import Engine, Shared
from pivot_actors.phases.party import Party
from pivot_actors.phases.splits.candidates import Candidates
from pivot_actors.phases.splits.trees import HeldTree
from pivot_actors.runtime import Message, Purpose

VALIDATION_LOSS = Purpose("validation_loss", "the mean loss on the validation dataset after each boosting round")


class RoundLoss(Message):
    """The mean validation loss of a round; 0 if the sender does not hold the label."""

    loss: float = Field(ge=0, allow_inf_nan=False)


def _labels(task: Training, rows: ValidationRows) -> Labels:
    if not task.options.joining.leaves_gaps:
        return for_model(rows.table, task.model, task.options, task.offset_spellings, whole=rows.whole)
    own = rows.table.own()
    return spread_labels(for_model(own, task.model, task.options, task.offset_spellings, whole=own), rows.table)


@dataclass
class Validator:
    party: Party
    holder: int
    rows: ValidationRows
    scores: Scores
    loss: SharedLoss
    curve: list[float] = field(default_factory=list)

    @classmethod
    async def of(
        cls,
        party: Party,
        task: Training,
        rows: ValidationRows,
        form: NumberFormat,
        candidates: Candidates,
        origin: Origin,
    ) -> Self:
        table, objective = rows.table, objective_of(task.model)
        labels, own, every_row = None, objective.zero_inputs(table.rows), np.ones(table.rows, bool)
        if task.labels:
            labels = await asyncio.to_thread(_labels, task, rows)
            own = objective.holder_inputs(form, labels, every_row)
        bins = await asyncio.to_thread(bin_columns, table, task.columns, candidates.layout.max_splits)
        doubts = await asyncio.to_thread(compare_with_training, table.own(), task.columns)
        task.warnings.extend(f"in the validation dataset, {doubt}" for doubt in doubts)
        loss = SharedLoss(
            objective, form, objective.row_losses, labels, own, every_row, replace(task.mask, present=table.present)
        )
        return cls(
            party, task.holder, rows, await Scores.of(party, form, candidates.with_bins(bins), origin, own.shifts), loss
        )

    async def measure(self, trees: list[HeldTree]) -> Shared:
        """The loss once a round's trees are added."""
        await self.scores.add(trees)
        with self.party.session.phase("validation"):
            loss = await self.party.mpc.ask(self.loss.of, self.scores.values)
            if self.rows.shown_to is not None and (mean := await self._show(loss, self.rows.shown_to)) is not None:
                self.curve.append(mean)
                await self.rows.on_curve(self.curve)
        return loss

    async def _show(self, loss: Shared, submitter: int) -> float | None:
        opened = await self.party.mpc.ask(Engine.open_to, loss, VALIDATION_LOSS, [self.holder])
        mean = None if opened is None else self.loss.mean(int(opened[0]))
        if submitter == self.holder:
            return mean
        told = await self.party.session.reveal(VALIDATION_LOSS, RoundLoss(loss=mean or 0.0), [submitter], 1)
        return mean if told is None else told[self.holder].loss
