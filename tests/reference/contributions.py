"""Each column's contribution to each row's score, by walking a released tree from its root in plain numbers."""

import numpy as np

from pivot_actors.models.model import Split
from tests.reference.growing import CURVATURE
from tests.reference.trees import goes_left, split_columns


def _score(model, leaf):
    """A step or a mean; else the last class's probability, or the vote for it."""
    if leaf.value is not None:
        return leaf.value
    return leaf.probabilities[-1] if leaf.probabilities else float(leaf.label)


def _node_values(model, tree, totals):
    values = [0.0] * len(tree.nodes)
    for number, node in reversed(list(enumerate(tree.nodes))):
        if not isinstance(node, Split):
            values[number] = _score(model, node)
        elif totals[number][CURVATURE]:
            weighted = sum(values[child] * totals[child][CURVATURE] for child in (node.left, node.right))
            values[number] = weighted / totals[number][CURVATURE]
        else:
            values[number] = values[node.right]
    return values


def contributions(model, totals, train_tables, tables):
    """(rows, all columns) contributions and the rest of the score. `totals` is what `train_reference` noted."""
    names = [(party.name, column) for party in model.parties for column in party.columns]
    columns, rows = split_columns(model, train_tables, tables), next(iter(tables.values())).rows
    sums, rest = np.zeros((rows, len(names))), 0.0
    for tree, node_totals in zip(model.trees, totals, strict=True):
        values, at = np.array(_node_values(model, tree, node_totals)), np.zeros(rows, np.intp)
        rest += values[0]
        for number, node in enumerate(tree.nodes):
            if isinstance(node, Split):
                here = at == number
                at[here] = np.where(goes_left(columns[node.party, node.column][here], node), node.left, node.right)
                sums[here, names.index((node.party, node.column))] += values[at[here]] - values[number]
    if model.kind == "gbdt":
        return sums, rest + model.base[0]
    return sums / len(model.trees), rest / len(model.trees)


def reasons(sums, count):
    """(rows, count) column numbers, the largest positive contribution first, and then -1. Ties go to the first."""
    padded = np.pad(sums, [(0, 0), (0, count)])
    order = np.argsort(-padded, axis=1, kind="stable")[:, :count]
    return np.where(np.take_along_axis(padded, order, axis=1) > 0, order, -1)
