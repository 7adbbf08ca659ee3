"""From the integers that the protocols compute to the numbers and names of a released model."""

from collections.abc import Sequence

from pivot_actors.learners.objectives import objective_of
from pivot_actors.models.base import ColumnKind, Record
from pivot_actors.models.model import Leaf, Model
from pivot_actors.phases.compare.leaves import PROBABILITY_BITS
from pivot_actors.phases.splits.candidates import Candidates
from pivot_actors.phases.splits.choices import Choice

PROBABILITY_UNIT = 2.0**-PROBABILITY_BITS


class CutMeaning(Record):
    kind: ColumnKind
    threshold: float | None = None
    category: str | None = None
    categories: tuple[str, ...] | None = None
    blank_left: bool


def describe_cut(candidates: Candidates, choice: Choice) -> CutMeaning:
    """For the owner of an open split."""
    layout = candidates.layout
    column = candidates.columns[choice.columns.start - layout.columns_of(choice.owner(layout)).start]
    place, blank_left, slots = choice.own_cut(layout)
    cut, _ = layout.cut_at(place)
    if place == layout.width:
        categories = sorted(column.grouped[candidates.slot_values[slot][1]] for slot in slots.tolist())
        return CutMeaning(kind=column.kind, categories=tuple(categories), blank_left=blank_left)
    if cut == layout.max_splits:
        return CutMeaning(kind=column.kind, blank_left=False)
    if column.kind == "category":
        return CutMeaning(kind=column.kind, category=column.categories[cut], blank_left=blank_left)
    return CutMeaning(kind=column.kind, threshold=column.thresholds[cut], blank_left=blank_left)


def released_base(model: Model, base: Sequence[int]) -> tuple[float, ...] | None:
    unit = objective_of(model).score_unit
    return tuple(model.label.offset + score * unit for score in base) if model.kind == "gbdt" else None


def released_leaf(model: Model, outputs: Sequence[int]) -> Leaf:
    if model.kind == "gbdt":
        return Leaf(value=outputs[0] * objective_of(model).score_unit)
    if model.task == "regression":
        return Leaf(value=model.label.offset + outputs[0] * model.label.step)
    classes = len(model.label.classes)
    return Leaf(
        label=outputs[0] if model.kind == "tree" else outputs.index(max(outputs)),
        probabilities=tuple(part * PROBABILITY_UNIT for part in outputs[-classes:]) if model.probabilities else None,
    )
