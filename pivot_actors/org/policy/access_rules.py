"""Who may ask for what kind of job, and under which protection."""

from collections.abc import Mapping
from typing import Literal

from pivot_actors.models.base import Encryption, Security
from pivot_actors.models.limits import LEAST_REAL_KEY_BITS
from pivot_actors.org.orders import AlignJob, RotateKeyJob
from pivot_actors.org.policy.proposal import Holding
from pivot_actors.org.policy.rule import Reasons, Rule


class SubmittersRule(Rule[tuple[str, ...]]):
    default = ()
    if_omitted = "nobody"
    help = "the parties whose jobs this one takes part in, key rotations included"
    is_gate = True

    def on_arrival(self) -> Reasons:
        if self.proposal.submitter not in self.value:
            yield f"{self.proposal.submitter} may not submit jobs"


class MaxOpenJobsRule(Rule[int]):
    default = 32
    help = "the most unfinished jobs from one submitter"
    in_trials = 1000
    is_gate = True

    def on_arrival(self) -> Reasons:
        if self.proposal.open_jobs >= self.value:
            yield f"{self.proposal.submitter} already has {self.proposal.open_jobs} unfinished jobs"


class DatasetsRule(Rule[Mapping[str, object]]):
    default = {}
    if_omitted = "none"
    help = "one `[policy.datasets.NAME]` table for each dataset that jobs may use"
    is_gate = True

    def on_arrival(self) -> Reasons:
        if self.proposal.dataset is not None and self.proposal.dataset not in self.value:
            yield f"it offers no dataset named {self.proposal.dataset!r}"


class TestKeysRule(Rule[bool]):
    default = False
    help = "whether 512- and 1024-bit keys may be used"
    in_trials = True

    def on_arrival(self) -> Reasons:
        job, options = self.proposal.job, self.proposal.training
        if isinstance(job, RotateKeyJob):
            yield from self._judge(job.key_bits)
        if options and options.encryption == "paillier":
            yield from self._judge(options.key_bits)

    def after_reading(self, holding: Holding) -> Reasons:
        return () if holding.key_bits is None else self._judge(holding.key_bits)

    def _judge(self, bits: int) -> Reasons:
        if bits < LEAST_REAL_KEY_BITS and not self.value:
            yield f"a {bits}-bit key protects nothing"


class EncryptionsRule(Rule[tuple[Encryption, ...]]):
    default = ("lattice", "paillier")
    help = "what a training may use for `--encryption`"

    def on_arrival(self) -> Reasons:
        options = self.proposal.training
        if options and options.security == "semi-honest" and options.encryption not in self.value:
            yield f"--encryption {options.encryption} is not allowed"


class MinSecurityRule(Rule[Security]):
    default = "semi-honest"
    help = '`"malicious"` refuses to train, or to predict with, any model without `--security malicious`'

    def on_arrival(self) -> Reasons:
        options, model = self.proposal.training, self.proposal.model
        security = options.security if options else model.security if model else None
        if self.value == "malicious" and security == "semi-honest":
            yield "the model must be trained with --security malicious"


class ServingRule(Rule[bool]):
    default = False
    help = "whether `pivot serve` may ask for single ids. This party learns which, and the quota counts each row"
    in_trials = True

    def on_arrival(self) -> Reasons:
        if self.proposal.served and not self.value:
            yield "it does not answer for single ids"


class AlignRule(Rule[bool]):
    default = False
    help = "whether `pivot align` may list the common ids"
    in_trials = True

    def on_arrival(self) -> Reasons:
        if isinstance(self.proposal.job, AlignJob) and not self.value:
            yield "it does not list the common ids"


class ApprovalRule(Rule[bool | Literal["trainings"]]):
    default = False
    help = (
        'whether a job waits for `pivot approve`, or `pivot approve --reject`. With `"trainings"`, predictions, '
        "evaluations and serving do not wait, and all other jobs do"
    )
    binds_own_jobs = False

    def on_arrival(self) -> Reasons:
        if self.proposal.served and self.holds_job():
            yield "its operator approves each prediction, which serving cannot wait for"

    def holds_job(self) -> bool:
        exempt = self.proposal.own or (self.value == "trainings" and self.proposal.prediction)
        return bool(self.value) and not exempt


class ApprovalHoursRule(Rule[float]):
    """The lifecycle keeps the time."""

    default = 72
    help = "how long a job waits for approval before it is refused"
    binds_own_jobs = False
