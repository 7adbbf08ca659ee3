"""What jobs may do with one dataset.

A rule that the owner wrote always holds. If it wrote none for weights, bounds or directions, they are closed if it
asks for hiding.
"""

import json
from collections.abc import Iterable, Mapping
from typing import Literal

from pivot_actors.data.readers.clean import tidy
from pivot_actors.models.directions import directions_asked
from pivot_actors.models.options import Bounds
from pivot_actors.org.orders import EvaluateJob, TrainJob
from pivot_actors.org.policy.proposal import Holding, Proposal
from pivot_actors.org.policy.rule import DatasetRule, Reasons, Refusal, exact

ColumnChoice = Literal["all"] | tuple[str, ...]
DirectionChoice = Literal["any"] | dict[str, Literal["increasing", "decreasing", "any"]]


def is_among(column: str, choice: ColumnChoice) -> bool:
    return choice == "all" or column in choice


def beside_own_label(proposal: Proposal, holding: Holding, names: Iterable[str | None]) -> list[str]:
    """Of the columns named as weights or offsets, those that are the owner's, spelled as its table would find them.

    The label's holder reads whatever is named, even its id column.
    """
    holds_label = isinstance(proposal.job, TrainJob) and proposal.job.label in holding.columns
    return [column for column in map(tidy, filter(None, names)) if holds_label or column in holding.columns]


class ColumnsRule(DatasetRule[ColumnChoice]):
    """A training is not refused, but sees only these columns."""

    default = ()
    if_omitted = "none"
    example = ("age", "balance")
    help = 'the columns that jobs may use, or `"all"`'
    in_trials = "all"

    def on_arrival(self) -> Reasons:
        proposal, model = self.proposal, self.proposal.model
        if model is None:
            return
        needed = [column for party in model.parties if party.name == proposal.owner for column in party.columns]
        if model.label.party == proposal.owner:
            needed += model.options.offset_columns
        if isinstance(proposal.job, EvaluateJob) and proposal.own and model.label.party == proposal.owner:
            needed.append(model.label.name)
        if withheld := [column for column in needed if not is_among(column, self.value)]:
            yield _withheld(self.dataset, withheld[0])


def column_refusal(dataset: str, column: str) -> Refusal:
    return Refusal((f"datasets.{dataset}.columns", _withheld(dataset, column)))


def _withheld(dataset: str, column: str) -> str:
    return f"the column {column!r} of {dataset!r} may not be used"


class EpsilonBudgetRule(DatasetRule[float | None]):
    default = None
    if_omitted = "none"
    example = 3.0
    help = "the total `--epsilon` that all jobs on it may spend. With it, every training needs `--epsilon`"

    def on_arrival(self) -> Reasons:
        if self.value is None:
            return
        if self.proposal.prediction:
            yield f"predictions on the rows of {self.dataset!r} would carry no noise"
        if (options := self.proposal.training) is None:
            return
        spent = self.proposal.spent("epsilon")
        left = exact(self.value) - spent.total
        if options.epsilon is None:
            yield f"training on {self.dataset!r} needs --epsilon"
        elif not spent.charged and exact(options.epsilon) > left:
            yield (
                f"--epsilon {options.epsilon:g} is more than the {max(float(left), 0):g} left "
                f"of the budget of {self.dataset!r}"
            )


class BoundsRule(DatasetRule[Literal["any"] | Bounds]):
    """A split hides nothing if the submitter placed its cut, or made every other column useless by its bounds."""

    default = {}
    if_omitted = 'none, or any with `min_hiding = "none"`'
    example = {"age": [18, 100]}
    help = 'column to the bounds that `--bounds` must give for it, or `"any"`'
    binds_own_jobs = False

    def after_reading(self, holding: Holding) -> Reasons:
        options = self.proposal.training
        if options is None or options.bounds is None or self.value == "any":
            return
        for column in holding.columns:
            given, own = options.bounds.get(column), self.value.get(column)
            if given is None or (not self.policy.hides if own is None else _typed(given) == _typed(own)):
                continue
            reason = "would let the submitter place the cuts of" if own is None else f"must be {json.dumps(own)} for"
            yield f"--bounds {reason} the column {column!r}"
            return


def _typed(bound: list[bool | int | float | str]) -> list[tuple[bool, object]]:
    """False equals 0, but would turn a range into two categories."""
    return [(isinstance(edge, bool), edge) for edge in bound]


class MonotoneRule(DatasetRule[DirectionChoice | None]):
    """A direction that the labels go against makes a column useless, which steers hidden splits as bounds do."""

    default = None
    if_omitted = 'none, or any with `min_hiding = "none"`'
    example = {"balance": "decreasing"}
    help = 'column to the direction that a partner may give it: `"increasing"`, `"decreasing"` or `"any"`; or `"any"`'
    binds_own_jobs = False

    def after_reading(self, holding: Holding) -> Reasons:
        options = self.proposal.training
        if options is None or self.value == "any" or (self.value is None and not self.policy.hides):
            return
        for column in holding.columns:
            for direction in directions_asked(options, self.proposal.owner, column):
                if (self.value or {}).get(column) not in (direction, "any"):
                    yield f"the column {column!r} may not be made --{direction}"


class LabelsRule(DatasetRule[ColumnChoice]):
    default = "all"
    example = ("balance",)
    help = "the columns that may be named as `--label`"
    binds_own_jobs = False

    def after_reading(self, holding: Holding) -> Reasons:
        job = self.proposal.job
        if isinstance(job, TrainJob) and job.label in holding.columns and not is_among(job.label, self.value):
            yield f"the column {job.label!r} may not be the label"


class WeightsRule(DatasetRule[ColumnChoice | None]):
    default = None
    if_omitted = 'none, or all with `min_hiding = "none"`'
    example = ()
    help = 'the columns that may be named as `--sample-weight`, or `"all"`'
    binds_own_jobs = False

    def after_reading(self, holding: Holding) -> Reasons:
        options = self.proposal.training
        for column in beside_own_label(self.proposal, holding, [options.sample_weight] if options else ()):
            if self.policy.hides if self.value is None else not is_among(column, self.value):
                yield f"the column {column!r} may not weigh the rows"


class DroppableRule(DatasetRule[ColumnChoice | None]):
    """A hidden split's column is no secret once the submitter has left out all the others."""

    default = None
    if_omitted = 'none, or all with `min_hiding = "none"`'
    example = ("age",)
    help = 'the columns that `--drop` may leave out, or `"all"`'
    binds_own_jobs = False

    def after_reading(self, holding: Holding) -> Reasons:
        allowed = (() if self.policy.hides else "all") if self.value is None else self.value
        if kept := [column for column in holding.dropped if not is_among(column, allowed)]:
            yield f"--drop may not leave out the column {kept[0]!r}"


class TrainingsRule(DatasetRule[Mapping[str, int] | int | None]):
    """Each model tells a little, so many with slightly different options tell a lot."""

    default = None
    if_omitted = "unlimited"
    example = 20
    help = (
        "the most trainings on it for each submitter: a number, or a table of submitter to number, in which one that "
        "is left out has none"
    )

    def on_arrival(self) -> Reasons:
        submitter = self.proposal.submitter
        most = self.value.get(submitter, 0) if isinstance(self.value, Mapping) else self.value
        if not self.proposal.training or most is None:
            return
        if (spent := self.proposal.spent("trainings")).total >= most and not spent.charged:
            yield f"{submitter} has used its {most} trainings on {self.dataset!r}"
