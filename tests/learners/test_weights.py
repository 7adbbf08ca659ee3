"""Weights of a wide range keep their proportions, or their holder is told."""

import numpy as np
import pandas as pd
import pytest

from pivot_actors import PivotClassifier, PivotRegressor
from pivot_actors.data import Table, read_labels
from pivot_actors.learners.targets import weight_warnings
from pivot_actors.models.options import TrainOptions

X = pd.DataFrame({"same": [0, 0, 1, 1] * 10, "x": [0] * 20 + [1] * 20})
Y = np.array([0] * 30 + [1] * 10)


def weights(largest):
    return np.array([largest, *[1] * 29, *[20] * 10], float)


@pytest.mark.parametrize("scale", [1, 0.37])
def test_one_huge_weight_leaves_the_other_rows_as_they_are(scale):
    share, close = 200 / 210, {"abs": 1e-5 if scale == 1 else 0.005}
    tree = PivotClassifier(parties=2, max_depth=1, probabilities=True).fit(X, Y, scale * weights(100_000))
    assert tree.predict_proba(X[-1:])[0, 1] == pytest.approx(share, **close)
    boosting = PivotRegressor("gbdt", parties=2, max_depth=1, trees=1, learning_rate=1, l2=0)
    assert boosting.fit(X, Y, scale * weights(100_000)).predict(X[-1:])[0] == pytest.approx(share, **close)


def test_a_range_that_is_too_wide_gets_a_warning():
    with pytest.warns(UserWarning, match="from 1 to 1e.09, which is too wide: rounding changes 39 of 40"):
        PivotClassifier(parties=2, max_depth=1).fit(X, Y, weights(1e9))
    labels = read_labels(Table.from_frame(X.assign(y=Y, w=weights(100_000))), "y", None, sample_weight="w")
    found = [weight_warnings(labels, TrainOptions.parse({"model": model})) for model in ("tree", "logistic")]
    assert list(map(len, found)) == [0, 1]
