"""Each column's share in the gain of a model's splits. It takes every party's secret part, as an estimator has."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pivot_actors.learners.prediction import open_part
from pivot_actors.learners.tree_models import stored_trees
from pivot_actors.models.model import Model
from pivot_actors.mpc import ring
from pivot_actors.phases.splits.trees import HeldTree
from pivot_actors.reports.importance import ColumnKey


def _added_up(shares: Sequence[ring.Array | list[int]], bits: int) -> NDArray[np.float64]:
    return ring.signed(ring.wrap(sum(np.array(each, object) for each in shares), bits), bits).astype(np.float64)


def _scores(model: Model, leaves: NDArray[np.float64]) -> NDArray[np.float64]:
    """A single tree's leaf holds the number of its class before any probabilities."""
    if model.kind != "tree" or not model.label.classes:
        return leaves
    return leaves[:, 1:] if model.probabilities else np.eye(len(model.label.classes))[leaves[:, 0].astype(np.intp)]


def _add_gains(
    gains: NDArray[np.float64], tree: HeldTree, leaves: NDArray[np.float64], covers: NDArray[np.float64]
) -> None:
    """A split gains the weighted squares of how far it moves its rows' scores."""
    nodes: dict[int, tuple[NDArray[np.float64], float]] = {}
    for node, place in reversed(list(enumerate(tree.places))):
        if (choice := tree.nodes[node]) is None:
            nodes[node] = leaves[place], covers[place]
            continue
        (left, left_cover), (right, right_cover) = nodes[place], nodes[place + 1]
        part = left_cover / max(left_cover + right_cover, 1)
        gains[choice.columns.start] += part * right_cover * ((left - right) ** 2).sum()
        nodes[node] = right + part * (left - right), left_cover + right_cover


def gain_importances(model: Model, parts: Sequence[bytes]) -> dict[ColumnKey, float] | None:
    """For a model that releases its splits' columns. None if it keeps no covers, or must not show them: --epsilon."""
    if model.options.epsilon is not None or model.security == "malicious":
        return None
    states = [open_part(model, part, name)["state"] for name, part in zip(model.party_names, parts, strict=True)]
    ensembles = [stored_trees(model, state, party)[1] for party, state in enumerate(states)]
    names = [(party.name, column) for party in model.parties for column in party.columns]
    gains, first = np.zeros(len(names)), ensembles[0]
    for trees in zip(*(each.trees for each in ensembles), strict=True):
        covers = [tree.covers for tree in trees if tree.covers]
        if not covers:
            return None
        leaves = _added_up([tree.leaves for tree in (trees if first.hidden else trees[:1])], first.bits)
        _add_gains(gains, trees[0], _scores(model, leaves), _added_up([each.shares for each in covers], covers[0].bits))
    return dict(zip(names, (gains / (gains.sum() or 1)).tolist(), strict=True))
