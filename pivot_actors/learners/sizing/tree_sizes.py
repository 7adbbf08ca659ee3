"""The public sizes of a tree model's training, if no node stops early."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from pivot_actors.crypto.lattice import ring_lwe
from pivot_actors.crypto.lattice.residues import Modulus
from pivot_actors.learners.objectives import objective_of
from pivot_actors.learners.objectives.number_format import NumberFormat
from pivot_actors.learners.preparation import Training
from pivot_actors.learners.sampling import columns_a_node, cuts_a_column, sample_parts
from pivot_actors.learners.sources import ValidationRows
from pivot_actors.learners.targets import tree_tallies
from pivot_actors.learners.trees.forest import trees_side_by_side
from pivot_actors.models.model import Model
from pivot_actors.models.options import TrainOptions
from pivot_actors.phases.splits.candidates import CandidateLayout
from pivot_actors.phases.splits.tallies import Tallies


@dataclass(frozen=True)
class TreeSizes:
    """Trees grow in *batches*: a boosting round, or those of a forest that grow side by side.

    `earlier` counts the rounds of a model that the job continues.
    """

    options: TrainOptions
    model: Model
    layout: CandidateLayout
    rows: int
    weighted: bool
    earlier: int = 0
    validation_rows: int = 0

    @classmethod
    def of(cls, task: Training, layout: CandidateLayout, validation: ValidationRows | None) -> Self:
        earlier, checked = task.earlier.model.rounds if task.earlier else 0, validation.table.rows if validation else 0
        return cls(task.options, task.model, layout, task.table.rows, task.weighted, earlier, checked)

    @property
    def parties(self) -> int:
        return len(self.layout.columns)

    @cached_property
    def form(self) -> NumberFormat | None:
        """In boosting."""
        if self.options.model != "gbdt":
            return None
        return objective_of(self.model).number_format(self.options, self.rows, self.weighted)

    @cached_property
    def tallies(self) -> Tallies:
        return (
            self.form.tallies if self.form else tree_tallies(self.options, self.model.label, self.rows, self.weighted)
        )

    @property
    def trees(self) -> int:
        """All that the job grows."""
        return (self.options.growth.trees - self.earlier) * (self.form.outputs if self.form else 1)

    @property
    def batches(self) -> int:
        most = self.form.outputs if self.form else trees_side_by_side(self.options, self.tallies, self.layout)
        return math.ceil(self.trees / most)

    @property
    def trees_a_batch(self) -> int:
        return math.ceil(self.trees / self.batches)

    @cached_property
    def levels(self) -> tuple[int, ...]:
        """The nodes of one tree that are ranked at each level."""
        growth = self.options.growth
        widest = 1 << growth.max_depth
        if self.options.hide != "shape" and self.options.epsilon is None:
            widest = max(self.rows // max(growth.min_samples_split, 2 * growth.min_samples_leaf), 1)
        return tuple(min(1 << level, widest) for level in range(growth.max_depth))

    @property
    def most_with_rows(self) -> int:
        """The most nodes of a tree whose rows are split at once. The last level's children get totals, and no rows."""
        return self.levels[-2:][0]

    @property
    def sample_rows(self) -> int:
        """The rows that a tree holds. A forest's trees hold all, and give some of them no weight."""
        if not self.form:
            return self.rows
        return math.ceil(self.rows * (self.options.subsample or 1) * (1 - (self.options.validation_fraction or 0)))

    @property
    def parts(self) -> int:
        """The parts of a tall table that the job gets to, each with digests of its own; 0 if it is not parted."""
        return min(sample_parts(self.options, self.rows), self.batches)

    @property
    def broadcast_rows(self) -> int:
        return self.sample_rows if self.parts else self.rows

    @property
    def modulus(self) -> Modulus:
        return Modulus(self.tallies.bits + ring_lwe.scale_bits(self.broadcast_rows, self.parties))

    @property
    def scored_columns(self) -> int:
        """A secret sample of columns saves nothing: all are ranked."""
        columns, public = sum(self.layout.columns), self.options.hide in (None, "threshold")
        return columns_a_node(self.options, self.model.task, columns) if public else columns

    @property
    def sampled_cuts(self) -> int | None:
        return cuts_a_column(self.options, self.model.task, sum(self.layout.columns))

    @property
    def offers(self) -> int:
        """The splits that a node ranks."""
        layout = self.layout
        offered = CandidateLayout(layout.columns, self.sampled_cuts or layout.max_splits, layout.blanks, layout.slots)
        return self.scored_columns * offered.places

    @property
    def marks(self) -> int:
        """The one-hot digits that spell a row's bin for a hidden split, or about that many."""
        return 2 * math.isqrt(self.layout.max_splits) + 1
