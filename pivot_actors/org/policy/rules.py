"""What an owner lets jobs do with its data. Each party checks its own policy. Each rule says what omitting it means."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from functools import cache
from typing import Annotated, Any, Literal

from pydantic import Field

from pivot_actors.models.base import Encryption, ModelKind, Record, Security
from pivot_actors.models.joining import IdSecrecy
from pivot_actors.models.options import Bounds
from pivot_actors.org.broken_feed import FeedChoice
from pivot_actors.org.names import Name
from pivot_actors.org.policy import access_rules as access
from pivot_actors.org.policy import answer_rules as answers
from pivot_actors.org.policy import dataset_rules as dataset
from pivot_actors.org.policy import id_rules
from pivot_actors.org.policy import training_rules as training
from pivot_actors.org.policy.feed_rule import BrokenFeedRule
from pivot_actors.org.policy.offset_rules import OffsetsRule
from pivot_actors.org.policy.proposal import Holding, Proposal
from pivot_actors.org.policy.rule import Reasons, Refusal, Rule

_Count = Annotated[int, Field(ge=0)]


def _setting(rule: type[Rule[Any]], **limits: Any) -> Any:
    field = Field(default_factory=lambda: deepcopy(rule.default), **limits)
    field.metadata.append(rule)
    return field


@cache
def rules_of(table: type[Record]) -> dict[str, type[Rule[Any]]]:
    """By name, in the order in which they are checked and documented."""
    return {
        name: next(each for each in field.metadata if isinstance(each, type) and issubclass(each, Rule))
        for name, field in table.model_fields.items()
    }


class DatasetPolicy(Record):
    columns: dataset.ColumnChoice = _setting(dataset.ColumnsRule)
    labels: dataset.ColumnChoice = _setting(dataset.LabelsRule)
    weights: dataset.ColumnChoice | None = _setting(dataset.WeightsRule)
    offsets: dataset.ColumnChoice = _setting(OffsetsRule)
    droppable: dataset.ColumnChoice | None = _setting(dataset.DroppableRule)
    bounds: Literal["any"] | Bounds = _setting(dataset.BoundsRule)
    monotone: dataset.DirectionChoice | None = _setting(dataset.MonotoneRule)
    trainings: dict[str, _Count] | _Count | None = _setting(dataset.TrainingsRule)
    epsilon_budget: float | None = _setting(dataset.EpsilonBudgetRule, ge=0)

    def permits(self, column: str) -> bool:
        return dataset.is_among(column, self.columns)


class Policy(Record):
    submitters: tuple[str, ...] = _setting(access.SubmittersRule)
    max_open_jobs: int = _setting(access.MaxOpenJobsRule, ge=1, le=1000)
    datasets: dict[Name, DatasetPolicy] = _setting(access.DatasetsRule)
    serving: bool = _setting(access.ServingRule)
    align: bool = _setting(access.AlignRule)
    ids: IdSecrecy = _setting(id_rules.IdsRule)
    overlap_sizes: bool = _setting(id_rules.OverlapSizesRule)
    approval: bool | Literal["trainings"] = _setting(access.ApprovalRule)
    approval_hours: float = _setting(access.ApprovalHoursRule, gt=0)
    min_security: Security = _setting(access.MinSecurityRule)
    encryptions: tuple[Encryption, ...] = _setting(access.EncryptionsRule)
    test_keys: bool = _setting(access.TestKeysRule)

    models: tuple[ModelKind, ...] = _setting(training.ModelsRule)
    min_hiding: training.Hiding = _setting(training.MinHidingRule)
    min_intersection: int = _setting(training.MinIntersectionRule, ge=1)
    max_depth: int = _setting(training.MaxDepthRule, ge=1)
    max_trees: int = _setting(training.MaxTreesRule, ge=1)
    min_leaf: int = _setting(training.MinLeafRule, ge=1)
    min_cuts: int | None = _setting(training.MinCutsRule, ge=1)
    max_epsilon: float = _setting(training.MaxEpsilonRule, ge=0)

    predictions: dict[str, _Count | Literal["unlimited"]] = _setting(answers.PredictionsRule)
    predictions_a_row: int | None = _setting(answers.PredictionsARowRule, ge=0)
    max_answers: int | None = _setting(answers.MaxAnswersRule, ge=1)
    probabilities: bool = _setting(answers.ProbabilitiesRule)
    reasons: int = _setting(answers.ReasonsRule, ge=0)
    summaries: bool = _setting(answers.SummariesRule)
    broken_feed: FeedChoice = _setting(BrokenFeedRule)

    @property
    def hides(self) -> bool:
        return self.min_hiding != "none"

    @property
    def bounds_answers(self) -> bool:
        return self.max_answers is not None and self.predictions_a_row is not None

    def on_arrival(self, proposal: Proposal) -> None:
        self._judge(proposal, lambda rule: rule.on_arrival())

    def after_reading(self, proposal: Proposal, holding: Holding) -> None:
        self._judge(proposal, lambda rule: rule.after_reading(holding))

    def after_alignment(self, proposal: Proposal, rows: int) -> None:
        self._judge(proposal, lambda rule: rule.after_alignment(rows))

    def before_descent(self, proposal: Proposal, rows: int, terms: int) -> None:
        self._judge(proposal, lambda rule: rule.before_descent(rows, terms))

    def needs_approval(self, proposal: Proposal) -> bool:
        return access.ApprovalRule(self.approval, self, proposal).holds_job()

    def _judge(self, proposal: Proposal, check: Callable[[Rule[Any]], Reasons]) -> None:
        broken: list[tuple[str, str]] = []
        for name, rule in self._binding(proposal):
            broken += [(name, reason) for reason in check(rule)]
            if broken and rule.is_gate:
                break
        if broken:
            raise Refusal(*broken)

    def _binding(self, proposal: Proposal) -> Iterator[tuple[str, Rule[Any]]]:
        tables: dict[str, Record] = {"": self}
        if proposal.dataset is not None and proposal.dataset in self.datasets:
            tables[f"datasets.{proposal.dataset}."] = self.datasets[proposal.dataset]
        for prefix, table in tables.items():
            for name, rule in rules_of(type(table)).items():
                if rule.binds_own_jobs or not proposal.own:
                    yield prefix + name, rule(getattr(table, name), self, proposal)
