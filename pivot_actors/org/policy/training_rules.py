"""What a model may look like, and how few rows it may rest on."""

from typing import Literal, get_args

import numpy as np

from pivot_actors.learners.sampling import row_counts, sample_size, validation_rows
from pivot_actors.models.base import ModelKind
from pivot_actors.models.limits import MAX_DEPTH, MAX_TREES
from pivot_actors.models.options import TrainOptions
from pivot_actors.org.policy.rule import Reasons, Rule

Hiding = Literal["none", "threshold", "feature", "owner", "shape"]
_HIDING_ORDER = get_args(Hiding)
# A column's only cut is known to lie at its median.
_LEAST_HIDING_CUTS = 2


class ModelsRule(Rule[tuple[ModelKind, ...]]):
    default = get_args(ModelKind)
    if_omitted = "all"
    help = "the kinds of `--model` that may be trained"
    binds_own_jobs = False

    def on_arrival(self) -> Reasons:
        if (options := self.proposal.training) and options.model not in self.value:
            yield f"--model {options.model} is not among those allowed: {', '.join(self.value) or 'none'}"


class MinHidingRule(Rule[Hiding]):
    default = "owner"
    help = 'the least `--hide`: `threshold`, `feature`, `owner` or `shape`. `"none"` also allows `--protocol basic`'
    in_trials = "none"

    def on_arrival(self) -> Reasons:
        options = self.proposal.training
        if options and _HIDING_ORDER.index(_hiding(options)) < _HIDING_ORDER.index(self.value):
            hide = "" if options.model == "logistic" else f" --hide {self.value}"
            yield f"the model must hide at least as much as --protocol enhanced{hide}"


def _hiding(options: TrainOptions) -> Hiding:
    if options.protocol == "basic":
        return "none"
    # An enhanced logistic model releases no weight, so it singles out no threshold, column or party.
    return options.hide or "shape"


class MaxDepthRule(Rule[int]):
    default = 4
    help = "the most `--max-depth`"
    in_trials = MAX_DEPTH

    def on_arrival(self) -> Reasons:
        if (options := self.proposal.training) and options.growth.max_depth > self.value:
            yield f"--max-depth may be at most {self.value}"


class MaxTreesRule(Rule[int]):
    default = 8
    help = "the most `--trees`, with those of a model that is continued. `--preset accurate` needs 100"
    in_trials = MAX_TREES

    def on_arrival(self) -> Reasons:
        options, model = self.proposal.training, self.proposal.model
        earlier = model.rounds if options and model else 0
        if options and earlier + options.growth.trees > self.value:
            yield f"--trees may be at most {self.value}" + (f", with the model's {earlier}" if earlier else "")


class MinLeafRule(Rule[int]):
    default = 5
    help = (
        "the least `--min-samples-leaf`, and the fewest rows to train or validate on. In a partner's logistic "
        "regression, the fewest rows for each term of the other parties"
    )
    in_trials = 1

    def on_arrival(self) -> Reasons:
        options = self.proposal.training
        if options and options.min_samples_leaf is not None and options.min_samples_leaf < self.value:
            yield f"--min-samples-leaf must be at least {self.value}"

    def after_alignment(self, rows: int) -> Reasons:
        options = self.proposal.training
        if options is None or options.epsilon is not None:
            return
        sample, held_out = sample_size(options, rows), int(validation_rows(options, rows).sum())
        if sample < self.value:
            yield f"training needs at least {self.value} rows, not {sample}"
        if 0 < held_out < self.value:
            yield f"--validation-fraction must hold out {self.value} rows, not {held_out}"

    def before_descent(self, rows: int, terms: int) -> Reasons:
        """A term that is zero in all rows but one is a leaf of one row."""
        if not self.proposal.own and self.value > 1 and terms * self.value > rows:
            yield (
                f"on {rows} rows its partners may have {rows // self.value} logistic terms, and they have at least "
                f"{terms}; each number and each category is one"
            )


class MinCutsRule(Rule[int | None]):
    default = None
    if_omitted = '2, or 1 with `min_hiding = "none"`'
    example = _LEAST_HIDING_CUTS
    help = (
        "the least `--max-splits` and `--sample-cuts`. A column's only cut is known to lie at its median. Above 1, "
        "`--min-samples-leaf` must leave that many cuts usable, and be at most a tree's rows / (`min_cuts` + 1)"
    )
    binds_own_jobs = False

    @property
    def least(self) -> int:
        return self.value or (_LEAST_HIDING_CUTS if self.policy.hides else 1)

    def on_arrival(self) -> Reasons:
        options = self.proposal.training
        if options and options.max_splits is not None and options.max_splits < self.least:
            yield f"--max-splits must be at least {self.least}"
        elif options and options.fewest_cuts_scored is not None and options.fewest_cuts_scored < self.least:
            yield f"--sample-cuts must be at least {self.least}" + ("; give it" if options.sample_cuts is None else "")

    def after_alignment(self, rows: int) -> Reasons:
        """Large leaves rule out the outer cuts of a column, as a small --max-splits would."""
        options = self.proposal.training
        if options is None or options.max_splits is None or options.min_samples_leaf is None or self.least == 1:
            return
        sample, parts = int(np.count_nonzero(row_counts(options, rows, 0))), options.max_splits + 1
        usable = sum(min(cut, parts - cut) * sample >= options.min_samples_leaf * parts for cut in range(1, parts))
        if usable < self.least:
            yield f"--min-samples-leaf leaves a column fewer than {self.least} usable cuts"
        elif options.min_samples_leaf > (most := sample // (self.least + 1)):
            # With many cuts enough are left, but side by side, where they all say what one would.
            yield f"--min-samples-leaf may be at most {most} on these rows, or all usable cuts lie near the median"


class MaxEpsilonRule(Rule[float]):
    """Noise stands in for the leaf size, so a huge epsilon would be a way round min_leaf."""

    default = 1.0
    help = "the most `--epsilon` in one job"
    in_trials = 1e6

    def on_arrival(self) -> Reasons:
        if (options := self.proposal.training) and (options.epsilon or 0) > self.value:
            yield f"--epsilon may be at most {self.value:g}"


class MinIntersectionRule(Rule[int]):
    default = 100
    help = "the fewest rows of its own in a training, and the fewest in a tree's sample"
    in_trials = 1

    def after_alignment(self, rows: int) -> Reasons:
        if (options := self.proposal.training) is None:
            return
        if rows < self.value:
            yield f"training needs {self.value} common rows, not {rows}"
        # Samples follow from a public seed, so a small one singles out rows as a small intersection would.
        elif options.epsilon is None and (sample := sample_size(options, rows)) < self.value:
            yield f"a tree's sample needs {self.value} rows, not {sample}"
