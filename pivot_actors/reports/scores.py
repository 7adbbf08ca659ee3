"""How well predictions match the true labels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from pivot_actors.models.base import Task

Vector = NDArray[np.float64]

SCORE_NAMES = {
    "accuracy": "accuracy",
    "majority_rate": "majority rate",
    "auc": "AUC",
    "auc_interval": "AUC, 95% interval",
    "gini": "Gini",
    "ks": "KS",
    "pr_auc": "PR-AUC",
    "log_loss": "log loss",
    "deviance": "deviance",
    "mse": "mean squared error",
    "r2": "R2",
}
_MOST_CURVES = 10
_POINTS_A_CURVE = 100
_MOST_RESIDUALS = 500


@dataclass(frozen=True, repr=False)
class Guesses:
    """One model's predictions beside the true labels.

    Classes are indices. A true class of -1 is one that training never saw, and counts as a wrong prediction.
    With `cut_offs`, the values are bands.
    """

    task: Task
    classes: Sequence[str]
    truth: NDArray[Any]
    values: NDArray[Any]
    probabilities: Vector | None = None
    weights: Vector | None = None
    deviance_power: float | None = None
    cut_offs: Vector | None = None

    @property
    def row_weights(self) -> Vector:
        """At most 1, so that no sum of them overflows."""
        if self.weights is None:
            return np.ones(len(self.truth))
        return np.asarray(self.weights / (self.weights.max(initial=0) or 1))

    def take(self, rows: NDArray[Any]) -> Self:
        probabilities, weights = (None if each is None else each[rows] for each in (self.probabilities, self.weights))
        return replace(
            self, truth=self.truth[rows], values=self.values[rows], probabilities=probabilities, weights=weights
        )

    def counted(self) -> Self:
        """Without the rows that weigh nothing."""
        return self if self.weights is None else self.take(self.row_weights > 0)

    def as_ranking(self) -> Self:
        """Bands as numbers or probabilities that have their order and mean nothing else."""
        assert self.cut_offs is not None
        places = (self.values + 1) / (len(self.cut_offs) + 2)
        if self.task == "regression":
            return replace(self, values=places, cut_offs=None)
        return replace(self, values=self.values * 0, probabilities=np.column_stack([1 - places, places]), cut_offs=None)

    def ranked_classes(self) -> list[int]:
        """Those that occur beside another; of two classes, the second."""
        candidates = [1] if len(self.classes) == 2 else range(len(self.classes))
        return [index for index in candidates if 0 < np.sum(self.truth == index) < len(self.truth)]

    def scores(self) -> dict[str, Any]:
        """The few that are cheap enough to resample. One that these rows leave undefined is absent, never NaN."""
        counted = self.counted()
        if len(counted.truth) == 0:
            return {}
        return _score_numbers(counted) if self.task == "regression" else _score_classes(counted)

    def plots(self) -> dict[str, Any]:
        """The entries of report.json that the page draws: `residuals` of some rows, or each class's `roc`."""
        if self.cut_offs is not None:
            return self.as_ranking().plots() if self.classes else {}
        if self.task == "regression":
            with np.errstate(over="ignore"):
                points = np.column_stack([self.values, self.truth - self.values])
            points = points[np.isfinite(points).all(axis=1)]
            return {"residuals": points[:: max(1, -(-len(points) // _MOST_RESIDUALS))].tolist()}
        counted = self.counted()
        if (shares := counted.probabilities) is None:
            return {}
        curves = [
            {
                "class": self.classes[index],
                "points": _roc(counted.truth == index, shares[:, index], counted.row_weights),
            }
            for index in counted.ranked_classes()[:_MOST_CURVES]
        ]
        return {"roc": curves}


def score(
    task: Task, classes: Sequence[str], truth: NDArray[Any], values: NDArray[Any], probabilities: Vector | None = None
) -> dict[str, Any]:
    return Guesses(task, classes, truth, values, probabilities).scores()


def _share_below(scores: Vector, weights: Vector, limits: Vector, side: Literal["left", "right"] = "left") -> Vector:
    order = np.argsort(scores)
    below = np.append(0, weights[order].cumsum())
    return np.asarray(below[np.searchsorted(scores[order], limits, side)] / below[-1])


def outranked(rows: NDArray[np.bool_], scores: Vector, weights: Vector) -> Vector:
    """For each of these rows, the share of the others that it outscores, a tie counting half. Its mean is the AUC."""
    others = scores[~rows], weights[~rows], scores[rows]
    return (_share_below(*others, "left") + _share_below(*others, "right")) / 2


def _roc(positive: NDArray[np.bool_], scores: Vector, weights: Vector) -> list[list[float]]:
    """False and true positive rates from (0, 0) to (1, 1), evenly spaced along the curve if there are many."""
    limits = np.append(np.inf, np.unique(scores)[::-1])
    points = np.column_stack([1 - _share_below(scores[side], weights[side], limits) for side in (~positive, positive)])
    if len(points) > _POINTS_A_CURVE:
        steps = np.searchsorted(points.sum(axis=1), np.linspace(0, 2, _POINTS_A_CURVE))
        points = points[np.unique(steps)]
    return list(points.round(5).tolist())


def _score_classes(guesses: Guesses) -> dict[str, Any]:
    """The confusion matrix counts rows: it has a line for each true class, and a column for each predicted one."""
    truth, values, weights, count = guesses.truth, guesses.values, guesses.row_weights, len(guesses.classes)
    known = truth >= 0
    confusion = np.zeros((count, count), dtype=np.int64)
    np.add.at(confusion, (truth[known], values[known]), 1)
    scores: dict[str, Any] = {"accuracy": float(np.average(truth == values, weights=weights))}
    if (shares := guesses.probabilities) is not None and (ranked := guesses.ranked_classes()):
        areas = [np.average(outranked(truth == c, shares[:, c], weights), weights=weights[truth == c]) for c in ranked]
        scores["auc"] = float(np.mean(areas))
    scores["majority_rate"] = float(np.bincount(truth[known], weights[known], count).max() / weights.sum())
    scores["confusion_matrix"] = confusion.tolist()
    if not known.all():
        scores["rows_of_unknown_class"] = int((~known).sum())
    return scores


def _score_numbers(guesses: Guesses) -> dict[str, Any]:
    truth, mean = guesses.truth.astype(np.float64), partial(np.average, weights=guesses.row_weights)
    with np.errstate(all="ignore"):
        errors, spread = truth - guesses.values, np.ptp(truth)  # In units of it, R2 survives squares that overflow.
        r2 = 1 - mean((errors / spread) ** 2) / mean((truth / spread - mean(truth / spread)) ** 2)
        scores = {"mse": mean(errors**2), "r2": r2}
    return {name: float(value) for name, value in scores.items() if np.isfinite(value)}
