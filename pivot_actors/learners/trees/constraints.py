"""Monotone columns within a training: which candidates have a direction, and the leaves that keep to it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from pivot_actors.learners.preparation import Training
from pivot_actors.learners.trees.judges import LeafProgram, release
from pivot_actors.models.directions import column_directions
from pivot_actors.models.options import TrainOptions
from pivot_actors.mpc import Engine, Shared, ring
from pivot_actors.phases.compare.monotone import Directions, Forks, clamp_leaves
from pivot_actors.phases.party import Party


@dataclass(frozen=True)
class Constraints:
    """`value` turns totals into the (nodes, 1) values that are clamped, and `finish` turns those into leaves."""

    options: TrainOptions
    by_column: Directions
    value: LeafProgram
    finish: LeafProgram

    @classmethod
    def of(cls, task: Training, value: LeafProgram, finish: LeafProgram) -> Self | None:
        by_column = np.array(column_directions(task.options, task.model.parties), np.int8)
        return cls(task.options, by_column, value, finish) if by_column.any() else None

    def directions(self, columns: np.ndarray, cuts: int, places: int) -> Directions:
        """For all `places` of (nodes, columns). Only the first `cuts` have one: blanks and sets have no order."""
        ordered = np.arange(places) < cuts
        return np.asarray(self.by_column[columns][:, :, None] * ordered).reshape(len(columns), -1)

    async def leaves(self, party: Party, totals: Sequence[Shared], forks: Sequence[Forks]) -> ring.Array:
        """As a judge gives them, from the totals of every level's nodes."""

        async def program(engine: Engine) -> Shared:
            values = await self.value(engine, Shared.concatenate(totals))
            clamped = await clamp_leaves(engine, values[:, 0], len(totals[0]), forks)
            return await self.finish(engine, clamped[:, None])

        return await release(party, self.options, await party.mpc.ask(program))
