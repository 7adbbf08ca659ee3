"""How much each column matters: as an evaluation measured it, and as far as the released model shows it."""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from pivot_actors.models.model import Leaf, Model, Tree
from pivot_actors.models.question import column_names

# A party and its column. None stands for what is hidden.
ColumnKey = tuple[str | None, str | None]


def importance_scores(model: Model, shares: NDArray[np.float64]) -> dict[str, dict[str, float]]:
    """The entries of a report for what `--importance` found, each with the largest first."""
    by_party = np.split(shares, np.cumsum([len(party.columns) for party in model.parties])[:-1])
    found = {
        "importance": zip(column_names(model), shares.tolist(), strict=True),
        "importance_by_party": zip(model.party_names, (float(own.sum()) for own in by_party), strict=True),
    }
    return {key: dict(sorted(entries, key=lambda entry: -entry[1])) for key, entries in found.items()}


def tree_importances(model: Model, tree: Tree) -> dict[ColumnKey, float]:
    """Each split counts the squared difference between its two sides, halved for each level below the root.

    The model has no row counts, so a side's value is the mean of its two children's. Hidden leaves differ by 1.
    """
    weights: defaultdict[ColumnKey, float] = defaultdict(float)

    def value(index: int, depth: int) -> NDArray[np.float64]:
        node = tree.nodes[index]
        if isinstance(node, Leaf):
            return _leaf_value(model, node)
        left, right = value(node.left, depth + 1), value(node.right, depth + 1)
        weights[node.party, node.column] += (1.0 if model.hide else float(((left - right) ** 2).sum())) / 2**depth
        return (left + right) / 2

    value(0, 0)
    return dict(weights)


def _leaf_value(model: Model, leaf: Leaf) -> NDArray[np.float64]:
    if leaf.probabilities is not None:
        return np.array(leaf.probabilities)
    if leaf.label is not None:
        return np.asarray(np.arange(len(model.label.classes)) == leaf.label, np.float64)
    return np.array([(leaf.value or 0.0) / model.label.step])


def importances(model: Model) -> dict[ColumnKey, float]:
    """The largest first. They sum to 1, unless no split changes a prediction."""
    totals: defaultdict[ColumnKey, float] = defaultdict(float)
    for tree in model.trees:
        for key, weight in tree_importances(model, tree).items():
            totals[key] += weight
    whole = sum(totals.values()) or 1.0
    return {key: totals[key] / whole for key in sorted(totals, key=lambda key: -totals[key])}
