"""The further scores that a model's validator asks for. Importing this loads scikit-learn, which takes seconds."""

from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn import metrics

from pivot_actors.reports.scores import Guesses, Vector, outranked

_GROUPS = 10
_OF_THE_ORDER = ("auc", "auc_interval", "gini", "ks", "pr_auc", "lift")
_STANDARD_ERRORS = NormalDist().inv_cdf(0.975)


def all_scores(guesses: Guesses) -> dict[str, Any]:
    """The `metrics` of a report. Of more than two classes, each is ranked against the rest and the mean is taken."""
    if guesses.cut_offs is not None:
        return _score_bands(guesses.counted(), len(guesses.cut_offs) + 1)
    scores, guesses = guesses.scores(), guesses.counted()
    truth, weights = guesses.truth, guesses.row_weights
    if guesses.task == "regression":
        return scores | (_deviance(guesses) | _by_decile(truth, guesses.values, weights) if "mse" in scores else {})
    if guesses.probabilities is None or not scores:
        return scores
    # Fixed-point shares sum to 1 only nearly.
    shares = guesses.probabilities / guesses.probabilities.sum(axis=1, keepdims=True)
    if (known := truth >= 0).any():
        labels = range(len(guesses.classes))
        loss = metrics.log_loss(truth[known], shares[known], sample_weight=weights[known], labels=labels)
        scores["log_loss"] = float(loss)
    if sides := [(truth == index, guesses.probabilities[:, index]) for index in guesses.ranked_classes()]:
        precisions = [metrics.average_precision_score(*side, sample_weight=weights) for side in sides]
        scores |= {
            "gini": 2 * scores["auc"] - 1,
            "ks": float(np.mean([_largest_gap(*side, weights) for side in sides])),
            "pr_auc": float(np.mean(precisions)),
            **_auc_interval(scores["auc"], sides, weights),
        }
    if len(guesses.classes) == 2:
        scores |= _by_decile((truth == 1).astype(np.float64), guesses.probabilities[:, 1], weights)
    return scores


def _deviance(guesses: Guesses) -> dict[str, float]:
    """Poisson's at a power of 1. It is undefined for a negative label."""
    if (power := guesses.deviance_power) is None or guesses.truth.min() < 0 or guesses.values.min() <= 0:
        return {}
    weights = guesses.row_weights
    deviance = metrics.mean_tweedie_deviance(guesses.truth, guesses.values, sample_weight=weights, power=power)
    return {"deviance": float(deviance)}


def _score_bands(guesses: Guesses, count: int) -> dict[str, Any]:
    """What follows from the rows' order alone, and each band's mean label or its rate of the second class."""
    if not len(guesses.truth):
        return {}
    outcomes, weights = guesses.truth == 1 if guesses.classes else guesses.truth, guesses.row_weights
    bands = [
        {
            "band": band,
            "rows": int(rows.sum()),
            "observed": float(np.average(outcomes[rows], weights=weights[rows])) if rows.any() else None,
        }
        for band, rows in ((band, guesses.values == band) for band in range(count))
    ]
    ranked = all_scores(guesses.as_ranking())
    return {name: value for name, value in ranked.items() if name in _OF_THE_ORDER} | {"bands": bands}


def _largest_gap(positive: NDArray[np.bool_], scores: Vector, weights: Vector) -> float:
    false_rates, true_rates, _ = metrics.roc_curve(positive, scores, sample_weight=weights)
    return float(np.abs(true_rates - false_rates).max())


def _auc_interval(auc: float, sides: list[tuple[NDArray[np.bool_], Vector]], weights: Vector) -> dict[str, list[float]]:
    """95%, by DeLong's variance: the sum of the squares of what each row does to the AUC."""
    influence = np.zeros(len(weights))
    for positive, scores in sides:
        for side, signed in ((positive, scores), (~positive, -scores)):
            if (rows := int(side.sum())) < 2:
                return {}
            places, shares = outranked(side, signed, weights), weights[side] / weights[side].sum()
            influence[side] += shares * (places - shares @ places) * np.sqrt(rows / (rows - 1)) / len(sides)
    margin = _STANDARD_ERRORS * float(np.linalg.norm(influence))
    return {"auc_interval": [max(auc - margin, 0.0), min(auc + margin, 1.0)]} if margin > 1e-12 else {}


def _by_decile(outcomes: Vector, scores: Vector, weights: Vector) -> dict[str, Any]:
    found: dict[str, Any] = {"calibration": _calibration(outcomes, scores, weights)}
    if outcomes.min() >= 0 and outcomes.any():
        found["lift"] = _lift(outcomes, scores, weights)
    return found


def _lift(outcomes: Vector, scores: Vector, weights: Vector) -> list[float]:
    """Each tenth's mean outcome over that of all, highest scores first. Tied rows are shared out evenly."""
    _, ties = np.unique(-scores, return_inverse=True)
    seen, caught = (np.append(0, np.bincount(ties, each).cumsum()) for each in (weights, weights * outcomes))
    gains = np.interp(np.linspace(0, 1, _GROUPS + 1), seen / seen[-1], caught / caught[-1])
    return list((np.diff(gains) * _GROUPS).tolist())


def _calibration(outcomes: Vector, scores: Vector, weights: Vector) -> list[dict[str, float]]:
    """The groups of scikit-learn's `calibration_curve` by quantile, which itself takes neither weights nor numbers."""
    groups = np.searchsorted(np.percentile(scores, np.linspace(0, 1, _GROUPS + 1) * 100)[1:-1], scores)
    return [
        {
            "predicted": float(np.average(scores[rows], weights=weights[rows])),
            "observed": float(np.average(outcomes[rows], weights=weights[rows])),
            "rows": int(rows.sum()),
        }
        for rows in (groups == group for group in np.unique(groups))
    ]
