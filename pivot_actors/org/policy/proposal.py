"""What the rules are told of a job."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal

from pivot_actors.models.model import Model
from pivot_actors.models.options import TrainOptions
from pivot_actors.org.orders import EvaluateJob, Job, PredictJob, TrainJob

AccountKind = Literal["epsilon", "predictions", "trainings"]


@dataclass(frozen=True)
class Spent:
    """An account's total. A resumed job is `charged` already, and pays nothing more."""

    total: Fraction
    charged: bool = False


@dataclass(frozen=True)
class Proposal:
    """A job, or a `served` prediction, that `submitter` proposes to the party `owner`.

    `dataset` is the owner's, and `model` is the one that a prediction asks for or a training continues. `times_asked`
    is how often the submitter will have asked about any one of its ids, where those are counted. `overlap` is
    how many of a prediction's rows the owner has, once they are aligned.
    """

    job: Job
    submitter: str
    owner: str
    dataset: str | None
    spent: Callable[[AccountKind], Spent]
    model: Model | None = None
    served: bool = False
    open_jobs: int = 0
    times_asked: int = 0
    overlap: int | None = field(default=None, repr=False)

    @property
    def own(self) -> bool:
        return self.submitter == self.owner

    @property
    def training(self) -> TrainOptions | None:
        return self.job.options if isinstance(self.job, TrainJob) else None

    @property
    def prediction(self) -> PredictJob | EvaluateJob | None:
        return self.job if isinstance(self.job, PredictJob | EvaluateJob) else None


@dataclass(frozen=True)
class Holding:
    """What the owner brings to a job: its permitted columns, and the size of the Paillier key that a model needs."""

    columns: Collection[str]
    key_bits: int | None = None
    dropped: Collection[str] = ()  # the permitted columns that the job leaves out
    broken_feed: bool = False
