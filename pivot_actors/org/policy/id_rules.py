"""What a job may show of this party's ids."""

from pivot_actors.models.joining import IdSecrecy, Joining
from pivot_actors.org.orders import AlignJob
from pivot_actors.org.policy.proposal import Proposal
from pivot_actors.org.policy.rule import Reasons, Rule


def _joining(proposal: Proposal) -> Joining | None:
    """None for a job that aligns nothing, or whose model is still to be trained."""
    options = proposal.training or (proposal.model.options if proposal.model else None)
    return options.joining if options else None


class IdsRule(Rule[IdSecrecy]):
    default = "shown"
    help = (
        '`"hidden"` refuses whatever shows which ids are common: a training without `--ids hidden`, a prediction '
        "with such a model, `pivot align` and `pivot serve`. It holds for this party's own jobs too"
    )

    def on_arrival(self) -> Reasons:
        if self.value == "shown":
            return
        if self.proposal.served:
            yield "serving names each id to every party; use `pivot predict`"
        elif isinstance(self.proposal.job, AlignJob):
            yield "`pivot align` shows which ids are common"
        elif (joining := _joining(self.proposal)) and not joining.is_hidden:
            yield "the model must be trained with --ids hidden"


class OverlapSizesRule(Rule[bool]):
    default = True
    help = "whether a job under `--ids hidden` may run. It shows how many ids each group of parties shares"

    def on_arrival(self) -> Reasons:
        joining = _joining(self.proposal)
        if joining and joining.is_hidden and not self.proposal.served and not self.value:
            yield "--ids hidden would show how many ids it shares with each group of parties"
