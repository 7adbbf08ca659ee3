"""How far a model's answers have moved since an earlier evaluation: the population stability index."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pivot_actors.reports.scores import Guesses, Vector

_GROUPS = 10
# An empty group would make the index infinite.
_LEAST_SHARE = 1e-4


def score_spread(guesses: Guesses) -> dict[str, Any]:
    """What a later evaluation is compared with: the `edges` of the score's deciles, and the `shares` between them."""
    kind, scores = _score(guesses)
    if guesses.cut_offs is not None:
        edges = np.arange(len(guesses.cut_offs), dtype=np.float64)
    elif kind == "class":
        edges = np.arange(len(guesses.classes) - 1, dtype=np.float64)
    else:
        edges = np.unique(np.quantile(scores, np.arange(1, _GROUPS) / _GROUPS, method="lower"))
    shares = _shares(scores, edges, guesses.row_weights)
    return {"kind": kind, "edges": edges.tolist(), "shares": shares.tolist(), "rows": _effective_rows(guesses)}


def stability_index(earlier: Mapping[str, Any], guesses: Guesses) -> float | None:
    """None if the evaluations had answers of different kinds: probabilities, classes, or bands at other cut-offs."""
    kind, scores = _score(guesses)
    if kind != earlier["kind"]:
        return None
    then, now = np.array(earlier["shares"]), _shares(scores, np.array(earlier["edges"]), guesses.row_weights)
    then, now = then.clip(_LEAST_SHARE), now.clip(_LEAST_SHARE)
    return float(((now - then) * np.log(now / then)).sum())


def index_by_chance(earlier: Mapping[str, Any], guesses: Guesses) -> float:
    """What two samples of one population seldom exceed: the index is then about chi-squared, times their 1 / rows."""
    freedom = int(np.count_nonzero(earlier["shares"])) - 1
    return float((freedom + 2 * math.sqrt(2 * freedom)) * (1 / earlier["rows"] + 1 / _effective_rows(guesses)))


def _effective_rows(guesses: Guesses) -> float:
    return float(guesses.row_weights.sum() ** 2 / (guesses.row_weights**2).sum())


def _score(guesses: Guesses) -> tuple[str, Vector]:
    if guesses.cut_offs is not None:
        return f"bands at {guesses.cut_offs.tolist()}", guesses.values
    if guesses.task == "regression":
        return "number", guesses.values
    if guesses.probabilities is not None and len(guesses.classes) == 2:
        return "probability", guesses.probabilities[:, 1]
    return "class", guesses.values


def _shares(scores: Vector, edges: Vector, weights: Vector) -> Vector:
    return np.asarray(np.bincount(np.searchsorted(edges, scores), weights, len(edges) + 1) / weights.sum())
