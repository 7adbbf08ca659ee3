"""The plain oracle: the models that the protocols must give, computed on pooled data with no secrecy at all.

It takes from the product the reading of tables, each column's cuts, and the records that hold a result. Every rule
of learning is stated here again, and tests/learners/test_reference.py holds these to scikit-learn and XGBoost.
"""

import math
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from pivot_actors.data import Table, column_values, fit_columns, read_labels
from pivot_actors.models.model import Label, Leaf, Model, PartyColumns, Split, Tree
from pivot_actors.models.options import TrainOptions
from tests.reference.boosting import Booster, heaviest, label_bits, nearest
from tests.reference.claims import ClaimsBooster
from tests.reference.growing import TARGETS, WEIGHT, Grower
from tests.reference.logistic import linear_scores, reference_logistic
from tests.reference.samples import cuts_a_column, times_drawn

Tables = dict[str, Table]
OBJECTIVES = {0: "squared-error", 2: "logistic"}
LOGARITHMIC = ("poisson", "tweedie")


class Answers(NamedTuple):
    values: np.ndarray
    probabilities: np.ndarray | None = None


def _columns(tables, label, options):
    """Each party's columns with their cuts."""
    cuts, fitted = 32 if options.model == "logistic" else options.max_splits, {}
    for party, table in tables.items():
        beside = (label, options.sample_weight, options.offset, options.exposure) if label in table.columns else ()
        names = [name for name in table.columns if name not in beside]
        slots = min(options.growth.category_slots, table.rows // 10)
        fitted[party] = fit_columns(table, names, cuts, options.bounds, slots, options.growth.min_samples_leaf)[0]
    return fitted


def _label(name, party, labels, options):
    """A numeric label's grid is the power of two above its range, and its offset the point nearest the middle."""
    if labels.classes or options.objective in LOGARITHMIC:
        return Label(name=name, party=party, classes=labels.classes)
    grid = 2.0 ** math.frexp(labels.high - labels.low or abs(labels.high) or 1)[1]
    step = grid / 2 ** label_bits(options, len(labels.values), labels.weights is not None)
    return Label(name=name, party=party, offset=round((labels.low + labels.high) / 2 / grid) * grid, step=step)


def _offsets(table, options):
    def numbers(name):
        return np.array(table.text(name), float)

    offsets = numbers(options.offset) if options.offset else np.zeros(table.rows)
    return offsets + np.log(numbers(options.exposure)) if options.exposure else offsets


def _whole_weights(labels, options):
    """The weights as integers, and what 1 has become."""
    weights = np.ones(len(labels.values)) if labels.weights is None else labels.weights
    top = heaviest(options, len(weights), bool(labels.classes))
    if weights.max() <= top and not (weights % 1).any():
        return weights.astype(np.int64), 1
    scaled = np.rint(weights / weights.max() * top).astype(np.int64)
    return np.where((scaled == 0) & (weights > 0), 1, scaled), top / weights.max()


def _purest(left, totals):
    """The first split with the least Gini impurity or variance. Classes split unless pure, and numbers if it helps."""

    def purity(sums):
        return Fraction(sum(part**2 for part in sums[TARGETS]), sums[WEIGHT])

    scores = [purity(one) + purity(other) for one, other in zip(left.tolist(), (totals - left).tolist(), strict=True)]
    targets = totals[TARGETS]
    stops = totals[WEIGHT] in targets if len(targets) > 1 else max(scores) <= purity(totals.tolist())
    return None if stops else scores.index(max(scores))


class _Cart:
    choose = staticmethod(_purest)

    def __init__(self, model):
        self._model = model

    def ratio(self, totals):
        return Fraction(int(totals[-1]), int(totals[WEIGHT]))

    def value(self, totals):
        """A mean, or the last class's share."""
        return nearest(self.ratio(totals) * (2**24 if self._model.label.classes else 1), 1)

    def leaf_of(self, value):
        model = self._model
        if model.task == "regression":
            return Leaf(value=model.label.offset + value * model.label.step)
        share = value / 2**24
        return Leaf(label=int(share > 0.5), probabilities=(1 - share, share) if model.probabilities else None)

    def leaf(self, totals):
        model, sums, weight = self._model, totals[TARGETS].tolist(), int(totals[WEIGHT])
        if model.task == "regression":
            return self.leaf_of(self.value(totals))
        shares = tuple(nearest(part * 2**24, weight) / 2**24 for part in sums) if model.probabilities else None
        votes = shares if shares and model.kind == "forest" else sums
        return Leaf(label=votes.index(max(votes)), probabilities=shares)


def _forest(model, options, grower, targets, weights):
    for tree in range(options.growth.trees):
        drawn = times_drawn(options, len(targets), tree)
        sums = np.column_stack([drawn > 0, drawn * weights, drawn * weights, (drawn * weights)[:, None] * targets])
        yield Tree(nodes=grower.grow(tree, sums, _Cart(model))[0])


def train_reference(
    tables: Tables, label: str, options: TrainOptions, totals: list | None = None, cut_on: Tables | None = None
) -> Model:
    """The model that the basic protocol releases for these aligned tables, given by party name in federation order.

    `totals` receives, for each tree, the sums over each node's rows. The cuts come from `cut_on`, if it is given.
    """
    asked, options = options, options.model_copy(update={"protocol": "basic", "hide": None, "ids": "shown"})
    holder = next(party for party, table in tables.items() if label in table.columns)
    task = "classification" if options.model == "logistic" else options.task
    labels = read_labels(tables[holder], label, task, options.bounds, options.sample_weight, options.class_weight)
    offsets = _offsets(tables[holder], options)
    if not labels.classes and options.objective not in LOGARITHMIC:
        low, high = labels.low - offsets.max(), labels.high - offsets.min()
        labels = replace(labels, values=labels.values - offsets, low=low, high=high)
    columns = _columns(cut_on or tables, label, options)
    objective = options.objective or OBJECTIVES.get(len(labels.classes), "softmax")
    model = Model(
        format=2 if options.join == "left" or options.objective or options.offset else 1,
        kind=options.model,
        task=labels.task,
        objective=objective if options.model == "gbdt" else None,
        protocol="basic",
        parties=tuple(PartyColumns(name=party, columns=tuple(c.name for c in own)) for party, own in columns.items()),
        label=_label(label, holder, labels, options),
        probabilities=options.probabilities,
        settings=options.settings(),
    )
    if options.model == "logistic":
        return reference_logistic(tables, model, labels, options)
    pooled = [(party, column, column_values(tables[party], column)) for party in tables for column in columns[party]]
    sampled = options.model_copy(update={"sample_cuts": cuts_a_column(asked, model.task, len(pooled))})
    outputs = len(labels.classes) if len(labels.classes) > 2 else 1
    grower, (weights, weight_unit) = Grower(sampled, model.task, pooled, outputs), _whole_weights(labels, options)
    if labels.classes:
        targets = (labels.values[:, None] == np.arange(len(labels.classes))).astype(np.int64)
    else:
        targets = np.rint((labels.values[:, None] - model.label.offset) / model.label.step).astype(np.int64)
    if options.model == "gbdt":
        booster = Booster(options, model.label, len(targets), labels.weights is not None, weight_unit)
        if objective in LOGARITHMIC:
            weights = np.ones_like(weights)
            booster = ClaimsBooster(
                options, labels.values, weights if labels.weights is None else labels.weights, offsets
            )
        trees, base = booster.fit(grower, options, targets, weights, model.label.offset, offsets)
    else:
        trees, base = tuple(_forest(model, options, grower, targets, weights)), None
    if totals is not None:
        totals += grower.totals
    width = 2 * options.max_splits + 1 if any(column.has_blanks for _, column, _ in pooled) else options.max_splits
    return model.model_copy(update={"candidates_a_column": width, "trees": trees, "base": base})


def goes_left(values, split):
    blank = np.equal(values, np.array(None)) if split.kind == "category" else np.isnan(values)
    if split.categories is not None or split.category is not None:
        words = set(split.categories or [split.category])
        left = np.array([value in words for value in values], bool)
    else:
        left = ~blank if split.threshold is None else values <= split.threshold
    return np.where(blank, split.blank_left, left)


def _reached(tree, values, rows, field):
    """That field of each row's leaf."""
    at = np.zeros(rows, np.intp)
    for index, node in enumerate(tree.nodes):
        if isinstance(node, Split):
            here = at == index
            at[here] = np.where(goes_left(values[node.party, node.column][here], node), node.left, node.right)
    leaves, places = np.unique(at, return_inverse=True)
    return np.array([getattr(tree.nodes[leaf], field) for leaf in leaves])[places]


def split_columns(model, train_tables, tables):
    """By party and name, the values of the columns that the model splits on."""
    used = {(node.party, node.column) for tree in model.trees for node in tree.nodes if isinstance(node, Split)}
    return {
        (party, column.name): column_values(tables[party], column)
        for party, own in _columns(train_tables, model.label.name, TrainOptions.parse(model.settings)).items()
        for column in own
        if (party, column.name) in used
    }


def predict_reference(model: Model, train_tables: Tables, tables: Tables) -> Answers:
    """What a basic model says of aligned tables. The training tables give the way that columns are read."""
    rows, classes = next(iter(tables.values())).rows, len(model.label.classes)
    if model.kind == "logistic":
        scores = linear_scores(model, tables)
    else:
        values = split_columns(model, train_tables, tables)
        if model.kind != "gbdt":
            return _average(model, lambda field: np.array([_reached(t, values, rows, field) for t in model.trees]))
        scores = np.tile(model.base, (rows, 1))
        for tree in model.trees:
            scores[:, tree.output] += _reached(tree, values, rows, "value")
        step = model.label.step if model.objective == "squared-error" else 2**-16
        scores += np.rint(_offsets(tables[model.label.party], model.options) / step)[:, None] * step
    if not classes:
        return Answers(np.exp(scores[:, 0]) if model.objective in LOGARITHMIC else scores[:, 0])
    if classes == 2:
        scores = np.column_stack([np.zeros(rows), scores])
    return Answers(scores.argmax(1), softmax(scores, axis=1) if model.probabilities else None)


def _average(model, reached):
    if model.task == "regression":
        return Answers(reached("value").mean(0))
    votes = np.eye(len(model.label.classes))[reached("label")].sum(0)
    if not model.probabilities:
        return Answers(votes.argmax(1))
    means = reached("probabilities").mean(0)
    return Answers((votes if model.kind == "tree" else means).argmax(1), means)
