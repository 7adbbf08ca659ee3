"""What a rule of the policy is: a default, a help text, and a check for each stage of a job at which it can judge."""

from collections.abc import Iterable
from fractions import Fraction
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

from pivot_actors.errors import JobError
from pivot_actors.org.policy.proposal import Holding, Proposal

if TYPE_CHECKING:
    from pivot_actors.org.policy.rules import DatasetPolicy, Policy

T = TypeVar("T")

# Why a job may not run, in words for its submitter. There are none if it may.
Reasons = Iterable[str]


class Refusal(JobError):
    """This party's policy forbids the job. Each of `broken` is a rule and a reason. The text goes to the submitter."""

    def __init__(self, *broken: tuple[str, str]) -> None:
        text = "; ".join(f"{reason} (rule policy.{rule})" for rule, reason in broken)
        super().__init__(text, public=text)
        self._rules = [rule for rule, _ in broken]

    def tell_peers_only(self, reason: str) -> None:
        """They still hear which rules refused."""
        self.public = Refusal(*((rule, reason) for rule in self._rules)).public


class Rule(Generic[T]):
    """One rule, with the `value` that `policy` gives it, as it judges one `proposal`."""

    default: ClassVar[Any]
    # One or two sentences of Markdown, for the manual's table and the comments in a new party.toml.
    help: ClassVar[str]
    # How the manual words the default, if its value would not explain itself.
    if_omitted: ClassVar[str | None] = None
    # If set, a new party.toml has this value in a comment, and not the default.
    example: ClassVar[Any] = None
    # If set, the value in a trial's policy, which allows everything.
    in_trials: ClassVar[Any] = None
    binds_own_jobs: ClassVar[bool] = True
    # Whoever breaks such a rule hears of no other.
    is_gate: ClassVar[bool] = False

    def __init__(self, value: T, policy: "Policy", proposal: Proposal) -> None:
        self.value = value
        self.policy = policy
        self.proposal = proposal

    def on_arrival(self) -> Reasons:
        """Before any data is read. It is asked again at each attempt, and before each charge."""
        return ()

    def after_reading(self, holding: Holding) -> Reasons:
        """Before any id is revealed."""
        return ()

    def after_alignment(self, rows: int) -> Reasons:
        """Before any value is used. Serving asks it for each batch."""
        return ()

    def before_descent(self, rows: int, terms: int) -> Reasons:
        """In logistic regression, once it is known that the other parties have at least `terms` terms."""
        return ()


class DatasetRule(Rule[T]):
    """A rule under `[policy.datasets.NAME]`. It judges the jobs on that dataset."""

    @property
    def dataset(self) -> str:
        assert self.proposal.dataset is not None
        return self.proposal.dataset

    @property
    def dataset_policy(self) -> "DatasetPolicy":
        return self.policy.datasets[self.dataset]


def exact(number: float) -> Fraction:
    """The decimal that the user wrote, so that ten charges of 0.1 spend exactly 1."""
    return Fraction(repr(number))
