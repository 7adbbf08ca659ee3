"""Who may receive answers, how many, and how much each may say."""

from collections.abc import Mapping
from typing import Literal

from pivot_actors.models.limits import MAX_REASONS
from pivot_actors.org.policy.rule import Reasons, Rule


class PredictionsRule(Rule[Mapping[str, int | Literal["unlimited"]]]):
    default = {}
    if_omitted = "nobody"
    help = 'party to the number of rows that it may have predicted in all, or `"unlimited"`'

    def on_arrival(self) -> Reasons:
        return self.after_alignment(1)

    def after_alignment(self, rows: int) -> Reasons:
        asker = self.proposal.submitter
        if not self.proposal.prediction or (quota := self.value.get(asker, 0)) == "unlimited":
            return
        spent = self.proposal.spent("predictions")
        if quota == 0:
            yield f"{asker} may not receive predictions"
        elif spent.total + (0 if spent.charged else rows) > quota:
            yield f"{asker} has {max(quota - spent.total, 0)} of its {quota} predictions left"


class PredictionsARowRule(Rule[int | None]):
    default = None
    if_omitted = "no limit"
    example = 3
    help = "how often one partner may ask about one id, over all models and datasets. Counting starts when this is set"
    binds_own_jobs = False

    def on_arrival(self) -> Reasons:
        if self.proposal.prediction and self.value == 0:
            yield "it answers about no id"

    def after_alignment(self, rows: int) -> Reasons:
        if self.value is not None and self.proposal.times_asked > self.value:
            times = "once" if self.value == 1 else f"{self.value} times"
            yield f"{self.proposal.submitter} may ask about an id {times}, and this would be more for some of them"


class MaxAnswersRule(Rule[int | None]):
    default = None
    if_omitted = "no limit"
    example = 4
    help = (
        "the most values that the answer for one row can take: its classes, or its `--bands`. With it, probabilities "
        "and exact numbers are refused"
    )
    binds_own_jobs = False

    def on_arrival(self) -> Reasons:
        job, model = self.proposal.prediction, self.proposal.model
        if self.value is None or job is None:
            return
        question, advice = job.question(model), f"ask for --bands with at most {self.value - 1} cut-offs"
        if question.probabilities:
            yield f"it gives no probabilities; {advice}"
        elif question.bands:
            if len(question.bands) >= self.value:
                yield f"an answer may take {self.value} values, not {len(question.bands) + 1}; {advice}"
        elif model and not model.label.classes:
            yield f"it gives no exact numbers; {advice}"
        elif model and len(model.label.classes) > self.value:
            yield f"an answer may take {self.value} values, and the model has {len(model.label.classes)} classes"


class ProbabilitiesRule(Rule[bool]):
    default = False
    help = "whether a model or a prediction may release probabilities. Without `max_answers`, bands of them need it too"
    in_trials = True

    def on_arrival(self) -> Reasons:
        options, job, model = self.proposal.training, self.proposal.prediction, self.proposal.model
        wanted = job.question(model).probabilities if job else options is not None and options.probabilities
        banded = job and job.question(model).bands and model and model.label.classes
        if wanted and not self.value:
            yield "probabilities may not be released"
        elif banded and not self.value and self.policy.max_answers is None:
            yield "bands of a probability may not be released, since it sets no max_answers"
        elif job and self._moves_the_cut_off() and not self.value and self.policy.max_answers is None:
            yield "with --offset, classes are bands of a probability, which need max_answers"

    def _moves_the_cut_off(self) -> bool:
        model = self.proposal.model
        return bool(model and model.label.classes and model.options.offset and not self.proposal.own)


class ReasonsRule(Rule[int]):
    default = 0
    help = (
        "the most `--reasons` that a partner's answer may carry. They name columns even if the model hides them, and "
        "naming a column of two values gives a row's value away"
    )
    in_trials = MAX_REASONS
    binds_own_jobs = False

    def on_arrival(self) -> Reasons:
        job = self.proposal.prediction
        if job and job.question(self.proposal.model).reasons > self.value:
            yield f"--reasons may be at most {self.value}" if self.value else "answers may not carry --reasons"


class SummariesRule(Rule[bool]):
    """A training asks `Case.allows_curve`, and goes on either way."""

    default = False
    help = (
        "whether a partner may see `--importance`, and the loss of each round on its `--validation` dataset. A partner "
        "that picks the labels, weights and its own columns can make these tell of one row"
    )
    in_trials = True
    binds_own_jobs = False

    @property
    def _wants_importance(self) -> bool:
        job = self.proposal.prediction
        return job is not None and job.question(self.proposal.model).importance

    def on_arrival(self) -> Reasons:
        if self._wants_importance and not self.value:
            yield "--importance may not be released"

    def after_alignment(self, rows: int) -> Reasons:
        """An asker can pad a left join's rows with made-up ids. It may not hear how many are real."""
        overlap, least = self.proposal.overlap, self.policy.min_intersection
        if self._wants_importance and overlap is not None and overlap < least:
            yield f"--importance needs {least} common rows, as min_intersection says"
