"""What scikit-learn predicts when it may see plain data."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn import ensemble, linear_model, tree
from sklearn.exceptions import ConvergenceWarning

from pivot_actors.data import Labels, Table
from pivot_actors.learners.objectives import objective_of
from pivot_actors.models.model import Model
from pivot_actors.reports.pooled import Coding, PooledData
from pivot_actors.reports.scores import Guesses, Vector

_WELL_SET = {"max_iter": 100, "max_depth": 4, "learning_rate": 0.2, "min_samples_leaf": 5, "l2_regularization": 1.0}
_CODINGS: dict[str, Coding] = {"logistic": "linear", "tree": "indicators", "forest": "indicators", "gbdt": "native"}


def plaintext_scores(model: Model, train: Mapping[str, Table], test: Mapping[str, Table]) -> dict[str, Any]:
    """With the model's settings, on all parties' aligned rows. scikit-learn may cut a column anywhere."""
    return Baselines(model, PooledData.of(model, train, test)).same_settings().scores()


@dataclass(frozen=True)
class Baselines:
    model: Model
    data: PooledData

    def same_settings(self, party: str | None = None) -> Guesses:
        """On the columns of one party, or of all."""
        features, categorical = self.data.matrix(_CODINGS[self.model.kind], party)
        return self._guess(self._like_the_model(categorical), features)

    def well_set(self, held_out: NDArray[np.bool_] | None = None) -> Guesses:
        """Boosting as it is commonly set. With `held_out`, for those training rows in place of the test rows."""
        features, categorical = self.data.matrix("native")
        return self._guess(self._boosting(categorical, **_WELL_SET), features, held_out)

    def _guess(self, estimator: Any, features: NDArray[Any], held_out: NDArray[np.bool_] | None = None) -> Guesses:
        labels = self.data.labels
        known, new, truth = features[: len(labels.values)], features[len(labels.values) :], self.data.truth
        used: Any = slice(None)
        test_weights = self.data.test_weights if held_out is None else None
        offsets, new_offsets = np.split(self.data.offsets, [len(known)])
        if held_out is not None:
            used, new, truth, new_offsets = ~held_out, known[held_out], labels.values[held_out], offsets[held_out]
        power = objective_of(self.model).deviance_power
        targets, weights = _without_offsets(labels, offsets, power)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            estimator.fit(known[used], targets[used], sample_weight=None if weights is None else weights[used])
        values = estimator.predict(new)
        if not labels.classes:
            values = values + new_offsets if power is None else values * np.exp(new_offsets)
        probabilities = None
        if self.model.probabilities:
            probabilities = np.zeros((len(new), len(labels.classes)))
            probabilities[:, estimator.classes_] = estimator.predict_proba(new)
        return Guesses(labels.task, labels.classes, truth, values, probabilities, test_weights, power)

    def _boosting(self, categorical: list[bool], **settings: Any) -> Any:
        classify = self.model.task == "classification"
        boosting = ensemble.HistGradientBoostingClassifier if classify else ensemble.HistGradientBoostingRegressor
        if objective_of(self.model).deviance_power is not None:
            settings["loss"] = "poisson"  # scikit-learn's trees have no Tweedie loss, and this has the same mean.
        return boosting(
            categorical_features=categorical, max_leaf_nodes=None, early_stopping=False, random_state=0, **settings
        )

    def _like_the_model(self, categorical: list[bool]) -> Any:
        model, labels, features = self.model, self.data.labels, len(categorical)
        options, classify = model.options, model.task == "classification"
        if model.kind == "logistic":
            total_weight = len(labels.values) if labels.weights is None else float(labels.weights.sum())
            strength = 1 / (options.l2 * total_weight) if options.l2 else 1e12
            return linear_model.LogisticRegression(C=strength, max_iter=1000)
        growth = options.growth
        shared: dict[str, Any] = {"max_depth": growth.max_depth, "min_samples_leaf": growth.min_samples_leaf}
        drawn = _share_drawn(options.max_features or ("sqrt" if classify and model.kind == "forest" else 1.0), features)
        if model.kind == "gbdt":
            rounds = growth.trees
            if options.early_stopping:  # As many rounds as the private model kept.
                rounds = max(1, model.rounds)
            shared |= {"learning_rate": options.learning_rate, "l2_regularization": options.l2 or 0.0}
            return self._boosting(categorical, max_iter=rounds, max_features=drawn, **shared)
        shared |= {"min_samples_split": growth.min_samples_split, "random_state": options.seed % 2**32}
        if model.kind == "tree":
            return (tree.DecisionTreeClassifier if classify else tree.DecisionTreeRegressor)(**shared)
        forest = ensemble.RandomForestClassifier if classify else ensemble.RandomForestRegressor
        return forest(growth.trees, max_samples=options.subsample, max_features=drawn, **shared)


def _without_offsets(labels: Labels, offsets: Vector, power: float | None) -> tuple[NDArray[Any], Vector | None]:
    """Labels and weights that pose the same problem to an estimator that takes no offset."""
    if labels.classes:
        return labels.values, labels.weights
    if power is None:
        return labels.values - offsets, labels.weights
    exposures = np.exp(offsets - offsets.max())
    weights = exposures / exposures.mean()
    return labels.values * np.exp(-offsets), weights if labels.weights is None else weights * labels.weights


def _share_drawn(drawn: str | float, features: int) -> float:
    if isinstance(drawn, float):
        return drawn
    count = {"all": features, "sqrt": math.sqrt(features), "log2": math.log2(features)}.get(str(drawn), drawn)
    return min(1.0, max(1.0, float(count)) / features)
