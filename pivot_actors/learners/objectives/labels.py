"""Labels as an objective takes them: checked, and with the rows' offsets.

They are checked on the `whole` table, so that a stop tells a partner nothing of the rows that it chose.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pivot_actors.data import Labels, Table, has_label
from pivot_actors.data.labels import read_known_labels
from pivot_actors.data.offsets import offset_range, read_offsets
from pivot_actors.data.parsing.numbers import parse_numbers
from pivot_actors.errors import public_input_error
from pivot_actors.learners.objectives import OBJECTIVES, objective_of
from pivot_actors.learners.objectives.objective import Objective
from pivot_actors.models.columns import Spelling
from pivot_actors.models.model import Label, Model, usual_objective
from pivot_actors.models.options import TrainOptions

# A label of counts has a tail: its largest value is rarer than this share of its commonest.
_RARE_TAIL = 0.2


def objective_for(labels: Labels, label: str, options: TrainOptions) -> type[Objective]:
    """The one that a job names, or else its task's."""
    usual = usual_objective(labels.classes)
    if labels.classes and options.objective not in (None, usual):
        raise public_input_error(
            f"--objective {options.objective} does not apply to the {len(labels.classes)} classes of {label!r}; "
            "leave it out"
        )
    if len(labels.classes) > 2 and options.offset is not None:
        raise public_input_error(
            f"--offset does not apply to more than two classes, each of which has a score; {label!r} has "
            f"{len(labels.classes)}. If it is a count, add --objective poisson"
        )
    return OBJECTIVES[options.objective or usual]


def for_training(labels: Labels, table: Table, label: str, options: TrainOptions, *, whole: Table) -> Labels:
    """With an offset, a numeric label's range becomes that of what is left to learn."""
    objective = objective_for(labels, label, options)
    if label in options.offset_columns:
        raise public_input_error(f"the label {label!r} cannot be its own --offset or --exposure")
    if options.objective and not labels.classes:
        objective.check_labels(whole.column(label), parse_numbers(whole.column(label))[0])
    labels = replace(labels, warnings=(*labels.warnings, *_count_hint(labels, label, options)))
    if not options.offset_columns:
        return labels
    if whole is not table:
        read_offsets(_labelled(whole, label, labels.classes), options, objective.most_offset, {})
    labels = replace(labels, offsets=read_offsets(table, options, objective.most_offset, {}))
    if options.offset is None or labels.classes:
        return labels
    least, most = offset_range(whole, options.offset)
    return replace(labels, low=labels.low - most, high=labels.high - least)


def for_model(
    table: Table, model: Model, options: TrainOptions, spellings: Mapping[str, Spelling], *, whole: Table
) -> Labels:
    """Other rows' labels, in the classes or on the scale that the model has already."""
    if whole is not table and (labelled := _labelled(whole, model.label.name, model.label.classes)).rows:
        for_model(labelled, model, options, spellings, whole=labelled)
    objective, column = objective_of(model), table.column(model.label.name)
    labels = read_known_labels(table, model.label, options.bounds, options.sample_weight, options.class_weight)
    objective.check_labels(column, labels.values)
    if options.offset_columns:
        labels = replace(labels, offsets=read_offsets(table, options, objective.most_offset, spellings))
    objective.check_scale(column, labels)
    return labels


def _labelled(whole: Table, label: str, classes: tuple[str, ...]) -> Table:
    return whole.take(np.flatnonzero(has_label(whole, Label(name=label, party="", classes=classes))))


def _count_hint(labels: Labels, label: str, options: TrainOptions) -> list[str]:
    classes = [name.removesuffix(".0") for name in labels.classes]
    if options.task or options.model == "logistic" or len(classes) < 3 or classes[0] != "0":
        return []
    rows = np.bincount(labels.values, minlength=len(classes))
    if not all(name.isdigit() for name in classes) or rows[-1] >= _RARE_TAIL * rows.max():
        return []
    return [
        f"the label {label!r} is read as {len(classes)} classes, but looks like a count; if it is one, "
        "use --model gbdt --objective poisson, and if not, --task classification silences this"
    ]
