"""The label column: its task, classes or range, and the rows' weights."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from pivot_actors.data.bounds import Bound, bound_of, categories_of, is_range, range_of
from pivot_actors.data.classes import class_indices, class_meanings
from pivot_actors.data.parsing.kinds import detect_kind
from pivot_actors.data.parsing.numbers import parse_numbers
from pivot_actors.data.parsing.words import filled_text, literals
from pivot_actors.data.sheet import Column, Floats, distinct, flags, listing, quote
from pivot_actors.data.table import Table
from pivot_actors.data.weights import row_weights, weights_by_class
from pivot_actors.errors import InputError, public_input_error
from pivot_actors.models.base import Task
from pivot_actors.models.columns import Spelling
from pivot_actors.models.limits import MAX_CLASSES
from pivot_actors.models.model import Label
from pivot_actors.models.options import Bounds

_FEW_INTEGERS = 10
_BLANK = "is a blank label; fill it in or remove the row (a word that is a class needs the setting blanks = [])"


@dataclass(frozen=True, eq=False)
class Labels:
    """`values` holds int64 indices into `classes`, or float64 numbers from `low` to `high`.

    Under bounds, a blank or unlisted label is read as the first class or the middle of the range, and `strays` says
    where. Raising it tells peers that such a label exists.
    """

    task: Task
    classes: tuple[str, ...]
    values: NDArray[Any] = field(repr=False)
    weights: Floats | None = field(default=None, repr=False)
    offsets: Floats | None = field(default=None, repr=False)
    low: float = field(default=0.0, repr=False)
    high: float = field(default=0.0, repr=False)
    strays: InputError | None = field(default=None, repr=False)
    warnings: tuple[str, ...] = field(default=(), repr=False)
    weighed_by_row: bool = False

    @property
    def offsets_or_zeros(self) -> Floats:
        return np.zeros(len(self.values)) if self.offsets is None else self.offsets


def read_labels(
    table: Table,
    label: str,
    task: Task | None,
    bounds: Bounds | None = None,
    sample_weight: str | None = None,
    class_weight: Literal["balanced"] | None = None,
) -> Labels:
    """For one who may know all about these rows. With `bounds`, the task, classes and range come from them alone."""
    return read_common_labels(table, label, task, bounds, sample_weight, class_weight, whole=table)


def read_common_labels(
    table: Table,
    label: str,
    task: Task | None,
    bounds: Bounds | None,
    sample_weight: str | None,
    class_weight: Literal["balanced"] | None,
    *,
    whole: Table,
) -> Labels:
    """As `read_labels`, with the task, classes and range of `whole`, the table before alignment.

    Those of the common rows, or a stop because they have one label only, would tell a partner about the rows it chose.
    """
    column = table.column(label)
    if sample_weight == label:
        raise public_input_error(f"the label {label!r} cannot be --sample-weight too")
    if bounds is not None and table.class_weights:
        raise public_input_error(
            "the dataset's class_weights do not apply with --bounds: they multiply the sensitivity"
        )
    bound = None if bounds is None else bound_of(bounds, label)
    if bound is None and whole is not table:
        labels = _labels_like(column, whole.column(label), task)
    else:
        labels = _labels(column, bound, task)
    return _weighed(labels, table, label, sample_weight, class_weight)


def read_known_labels(
    table: Table, label: Label, bounds: Bounds | None, sample_weight: str | None, class_weight: str | None
) -> Labels:
    """For rows that did not shape the model: each must be one of its classes, if it has any."""
    column = table.column(label.name)
    if label.classes:
        labels = Labels("classification", label.classes, match_labels(table, label, "classification"))
        column.refuse(labels.values < 0, f"is none of the model's classes, {listing(label.classes)}")
    elif (labels := _labels(column, None if bounds is None else bound_of(bounds, label.name), "regression")).strays:
        raise labels.strays
    return _weighed(labels, table, label.name, sample_weight, class_weight)


def _weighed(labels: Labels, table: Table, label: str, sample_weight: str | None, class_weight: str | None) -> Labels:
    labels = replace(labels, weighed_by_row=sample_weight is not None)
    if labels.task == "classification":
        by_class = weights_by_class(table, labels.classes, labels.values, class_weight)
        return replace(labels, weights=row_weights(table, sample_weight, by_class))
    if class_weight or table.class_weights:
        raise public_input_error(f"class weights need --task classification, but {label!r} is read as numbers")
    return replace(labels, weights=row_weights(table, sample_weight, None))


def _labels(column: Column, bound: Bound | None, task: Task | None) -> Labels:
    task = task or (_task_of_values(column) if bound is None else _task_of_bound(bound))
    if task == "regression":
        return _range_of_values(column) if bound is None else _range_of_bound(column, bound)
    return _classes_of_values(column) if bound is None else _classes_of_bound(column, bound)


def _labels_like(column: Column, whole: Column, task: Task | None) -> Labels:
    literal = literals(whole) if detect_kind(whole)[0] == "category" else ()
    filled = np.flatnonzero(flags(filled_text(whole, literal).is_valid()))
    column.refuse(flags(filled_text(column, literal).is_null()), _BLANK)
    labels = _labels(
        Column(whole.sheet, whole.name, filled if whole.picked is None else whole.picked[filled]), None, task
    )
    values = _numbers(column) if labels.task == "regression" else class_indices(column, labels.classes)
    warning = f"the label {column.name!r} is the same in every row that the partners have too, so nothing can be learnt"
    return replace(labels, values=values, warnings=(*labels.warnings, *[warning] * (len(np.unique(values)) == 1)))


def match_labels(table: Table, label: Label, task: Task) -> NDArray[Any]:
    """The true values, for scoring: numbers, or indices into the model's classes with -1 for any other."""
    column = table.column(label.name)
    if task == "regression":
        return _numbers(column)
    column.refuse(~has_label(table, label), _BLANK)
    indices = class_indices(column, label.classes)
    _refuse_other_spellings(column, indices < 0, label.classes)
    return indices


def _refuse_other_spellings(column: Column, unknown: NDArray[np.bool_], classes: Sequence[str]) -> None:
    """A score would count each of them as a wrong prediction."""

    def letters(word: str) -> str:
        return re.sub(r"[\s._'\"-]+(?!\d)", "", word.casefold())

    words, codes = distinct(column.text)
    known = {letters(name): name for name in classes}
    for code in np.unique(codes[unknown]).tolist():
        if meant := known.get(letters(words[code])):
            problem = f"is spelled {quote(meant)} in training, so it cannot be scored; spell the classes alike"
            raise column.error(codes == code, problem)
    if unknown.all():
        column.refuse(unknown, f"is none of training's classes, {listing(tuple(classes))}, so no row can be scored")


def has_label(table: Table, label: Label) -> NDArray[np.bool_]:
    """Which rows can be scored. Rows to predict often come with a label column that is not filled in yet."""
    if label.name not in table.columns:
        return np.zeros(table.rows, dtype=np.bool_)
    return ~flags(filled_text(table.column(label.name), label.classes).is_null())


def _task_of_values(column: Column) -> Task:
    if detect_kind(column)[0] != "number":
        return "classification"
    numbers = _numbers(column)
    levels = np.unique(numbers)
    if len(levels) > MAX_CLASSES or (levels != np.floor(levels)).any():
        return "regression"
    few = len(levels) <= _FEW_INTEGERS or levels[-1] == levels[0] + len(levels) - 1
    return "classification" if len(levels) <= 2 or (few and len(numbers) >= 2 * len(levels)) else "regression"


def _task_of_bound(bound: Bound) -> Task:
    if not is_range(bound):
        return "classification"
    neighbours = all(isinstance(edge, int) for edge in bound) and abs(int(bound[1]) - int(bound[0])) == 1
    return "classification" if neighbours else "regression"


def _numbers(column: Column) -> Floats:
    numbers, _ = parse_numbers(column)
    column.refuse(np.isnan(numbers), _BLANK)
    return numbers


def _range_of_values(column: Column) -> Labels:
    numbers = _numbers(column)
    return Labels("regression", (), numbers, low=float(numbers.min()), high=float(numbers.max()))


def _range_of_bound(column: Column, bound: Bound) -> Labels:
    low, high = range_of(column.name, bound)
    numbers, _ = parse_numbers(column, Spelling(fixed=True))
    blank = np.isnan(numbers)
    values = np.where(blank, low / 2 + high / 2, np.clip(numbers, low, high))
    strays = column.error(blank, _BLANK) if blank.any() else None
    return Labels("regression", (), values, low=low, high=high, strays=strays)


def _classes_of_values(column: Column) -> Labels:
    literal = literals(column)
    others = filled_text(column).drop_null().unique()
    if (
        len(others) > 1
        and len(others) <= 4 * MAX_CLASSES
        and not isinstance(class_meanings(others.to_pylist())[0], str)
    ):
        literal = ()  # among numbers or booleans, `None` is a blank
    words, codes = distinct(filled_text(column, literal))
    column.refuse(codes < 0, _BLANK)
    meanings = class_meanings(words)
    as_text = isinstance(meanings[0], str) if meanings else False
    if as_text and column.sheet.settings.kinds.get(column.name) != "category":
        meanings = [word.casefold() for word in words]
    # Each class is named by its most frequent spelling.
    names: dict[Any, str] = {}
    for _, word, meaning in sorted(zip((-np.bincount(codes)).tolist(), words, meanings, strict=True)):
        names.setdefault(meaning, word)
    _check_class_count(column, list(names.values()))
    ordered = sorted(names, key=names.__getitem__) if as_text else sorted(names)
    classes = tuple(names[meaning] for meaning in ordered)
    values = np.array([ordered.index(meaning) for meaning in meanings], dtype=np.int64)[codes]
    merged = [(word, names[meaning]) for word, meaning in zip(words, meanings, strict=True) if word != names[meaning]]
    if not as_text or not merged:
        return Labels("classification", classes, values)
    warning = (
        f"the label {column.name!r} is spelled in more than one case: "
        + ", ".join(f"{quote(word)} counts as {quote(name)}" for word, name in sorted(merged)[:5])
        + f"; to keep them apart, set {column.kind_setting('category')} for the dataset"
    )
    return Labels("classification", classes, values, warnings=(warning,))


def _check_class_count(column: Column, classes: list[str]) -> None:
    where = f"{column.sheet.origin}: the label {column.name!r}"
    if len(classes) < 2:
        raise InputError(
            f"{where} has only one class in the training rows, {listing(classes)}; training needs two or more",
            public=f"the label {column.name!r} has only one class in the training rows",
        )
    if len(classes) > MAX_CLASSES:
        raise InputError(
            f"{where} has {len(classes):,} classes, more than the limit of {MAX_CLASSES}; "
            "merge rare ones, or use --task regression if it is a quantity",
            public=f"the label {column.name!r} has more than the limit of {MAX_CLASSES} classes",
        )


def _classes_of_bound(column: Column, bound: Bound) -> Labels:
    words = categories_of(bound)
    classes = tuple(word for _, word in sorted(dict(zip(class_meanings(words), words, strict=True)).items()))
    if not 2 <= len(classes) <= MAX_CLASSES:
        raise public_input_error(f"--bounds must list 2 to {MAX_CLASSES} classes for the label {column.name!r}")
    values = class_indices(column, classes)
    problem = f"is not one of the classes in --bounds, {listing(classes)}; for a range, add --task regression"
    strays = column.error(values < 0, problem) if (values < 0).any() else None
    return Labels("classification", classes, values.clip(0), strays=strays)
