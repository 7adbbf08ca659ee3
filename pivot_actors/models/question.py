"""What an asker wants to be told, and which models can tell it."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, FiniteFloat

from pivot_actors.errors import public_input_error
from pivot_actors.models.limits import MAX_CUT_OFFS
from pivot_actors.models.model import Model

BANDS_HELP = (
    "Rising cut-offs, such as 0.02,0.1,0.3. Each answer is then only how many of them the number, or the last of two "
    "classes' probability, exceeds."
)
REASONS_HELP = "Name up to this many columns that raise each row's score most."
IMPORTANCE_HELP = "Measure how much each column, and each party, moves the scores of these rows."


def _listed(given: Any) -> Any:
    if isinstance(given, str):
        return given.split(",")
    return [given] if isinstance(given, int | float) else given


def _ascending(cut_offs: tuple[float, ...]) -> tuple[float, ...]:
    if not 1 <= len(cut_offs) <= MAX_CUT_OFFS:
        raise ValueError(f"give 1 to {MAX_CUT_OFFS} cut-offs, not {len(cut_offs)}")
    for lower, higher in pairwise(cut_offs):
        if lower >= higher:
            raise ValueError(f"the cut-offs must rise, but {higher:g} follows {lower:g}")
    return cut_offs


CutOffs = Annotated[tuple[FiniteFloat, ...], BeforeValidator(_listed), AfterValidator(_ascending)]


@dataclass(frozen=True)
class Question:
    """With `bands`, each row's answer is the number of those cut-offs that it exceeds, and not its prediction."""

    probabilities: bool = False
    bands: tuple[float, ...] = ()
    reasons: int = 0
    importance: bool = False

    def check(self, model: Model) -> None:
        """Raises InputError unless the model can answer."""
        if self.probabilities and not model.probabilities:
            raise public_input_error("--probabilities needs a model that was trained with --probabilities")
        if self.bands and (problem := self._against_bands(model)):
            raise public_input_error(f"--bands {problem}")
        if self.explanation and (problem := _against_explaining(model)):
            raise public_input_error(f"{self.explanation} {problem}")

    @property
    def explanation(self) -> str | None:
        """The flag that asks what the columns contribute, if one does."""
        return "--reasons" if self.reasons else "--importance" if self.importance else None

    def _against_bands(self, model: Model) -> str | None:
        classes = len(model.label.classes)
        if self.probabilities:
            return "stands in place of --probabilities; give only one of them"
        if classes > 2:
            return f"needs a number or two classes, but the model has {classes} classes"
        if classes and model.kind in ("tree", "forest") and not model.probabilities:
            return f"needs a {model.kind} that was trained with --probabilities, or boosting or logistic regression"
        if classes and not 0 <= self.bands[0] <= self.bands[-1] <= 1:
            return f"cuts the probability of {model.label.classes[-1]!r}, so its cut-offs must be from 0 to 1"
        return None


def _against_explaining(model: Model) -> str | None:
    if model.kind == "logistic":
        return "needs a tree, a forest or boosting, and does not apply to --model logistic"
    if len(model.label.classes) > 2:
        return f"needs a number or two classes, but the model has {len(model.label.classes)} classes"
    if model.options.epsilon is not None:
        return "does not apply to a model trained with --epsilon: it rests on node sizes that carry no noise"
    if model.security == "malicious":
        return "does not apply to a model trained with --security malicious"
    return None


def column_names(model: Model) -> list[str]:
    """Each as PARTY/COLUMN, in the order in which reasons and importances number them."""
    return [f"{party.name}/{column}" for party in model.parties for column in party.columns]


def reason_names(model: Model, reasons: Iterable[Iterable[int]]) -> list[list[str]]:
    """Each row's reasons, without the -1 that stands for no further one."""
    names = column_names(model)
    return [[names[column] for column in row if column >= 0] for row in reasons]
