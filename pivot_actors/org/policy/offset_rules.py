"""Which of an owner's columns a partner may boost on top of."""

from pivot_actors.org.policy.dataset_rules import ColumnChoice, beside_own_label, is_among
from pivot_actors.org.policy.proposal import Holding
from pivot_actors.org.policy.rule import DatasetRule, Reasons


class OffsetsRule(DatasetRule[ColumnChoice]):
    """The trees learn the label less the offset, so an offset shows as much as a label does."""

    default = ()
    if_omitted = "none"
    example = ("years",)
    help = 'the columns that may be named as `--offset` or `--exposure`, or `"all"`'
    in_trials = "all"
    binds_own_jobs = False

    def after_reading(self, holding: Holding) -> Reasons:
        options = self.proposal.training
        for column in beside_own_label(self.proposal, holding, options.offset_columns if options else ()):
            if not is_among(column, self.value):
                yield f"the column {column!r} may not be an offset or an exposure"
