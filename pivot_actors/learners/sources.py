"""What a boosting job may draw on beside its training rows: a model to continue, and rows to validate on."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

from pivot_actors.data import Table
from pivot_actors.models.columns import ColumnCuts, Spelling
from pivot_actors.models.model import Model
from pivot_actors.mpc.ring import Array
from pivot_actors.phases.splits.candidates import CandidateLayout
from pivot_actors.phases.splits.trees import Ensemble


@dataclass(frozen=True, repr=False)
class EarlierModel:
    """One party's part of the model that a job continues. At the label's holder, `model` has even a secret scale."""

    model: Model
    columns: tuple[ColumnCuts, ...]
    offset_spellings: dict[str, Spelling]
    layout: CandidateLayout
    ensemble: Ensemble
    base: Array


@dataclass(frozen=True)
class ValidationRows:
    """Aligned rows. The label's holder and the party `shown_to` learn their loss; if that is None, nobody does.

    Those two get the curve so far in `on_curve`, after each round.
    """

    table: Table = field(repr=False)
    whole: Table = field(repr=False)  # as in `train`
    shown_to: int | None
    on_curve: Callable[[list[float]], Awaitable[None]]
