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


class ProbabilitiesRule(Rule[bool]):
    default = False
    help = "whether a model or a prediction may release probabilities, or bands of them"
    in_trials = True

    def on_arrival(self) -> Reasons:
        options, job, model = self.proposal.training, self.proposal.prediction, self.proposal.model
        wanted = job.wants_probabilities(model) if job else options is not None and options.probabilities
        if wanted and not self.value:
            yield "probabilities may not be released"
        elif job and job.question(model).bands and model and model.label.classes and not self.value:
            yield "bands of a probability may not be released"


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
