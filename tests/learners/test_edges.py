"""Whole jobs at the limits that size the rings: one row, ten parties, 32 classes, and the widest weights and labels."""

import numpy as np
import pandas as pd
import pytest

from tests.reference.trees import predict_reference, train_reference
from tests.support.learning import assert_same_predictions, deal_columns, options, predict_all, train_all

pytestmark = [pytest.mark.long, pytest.mark.usefixtures("toy_group")]

ROWS = np.arange(63)


@pytest.mark.parametrize(
    ("parties", "labels", "chosen"),
    [
        (10, [1e9], {"task": "regression", "trees": 1, "max_depth": 1}),
        (2, [1e14], {"objective": "poisson"}),
        (2, np.where(ROWS % 3, 1e9, -1e9), {"task": "regression", "l2": 0, "increasing": ["x1"]}),
        (2, 1e14 * (ROWS == 0), {"objective": "tweedie", "tweedie_power": 1.05, "trees": 4}),
        (3, np.where(ROWS == 3, "rare", "usual"), {"probabilities": True, "trees": 5, "l2": 0.01}),
        (2, [f"class {row % 32}" for row in range(64)], {"probabilities": True, "l2": 0, "max_depth": 1}),
    ],
)
async def test_boosting_equals_the_reference(monkeypatch, parties, labels, chosen):
    monkeypatch.setattr("pivot_actors.learners.objectives.two_classes._ROUGH_FROM_ROWS", 1)
    monkeypatch.setattr("tests.reference.samples.ROUGH_ROWS", 1)
    cells = np.random.default_rng(1).integers(0, 4, (len(labels), max(parties, 3)))
    weights = np.where(np.arange(len(labels)) % 7 == 3, 1e-3, 1e12)
    tables = deal_columns(pd.DataFrame(cells).add_prefix("x").assign(y=labels, weight=weights), parties)
    job = options(**{"model": "gbdt", "trees": 2, "learning_rate": 1, "sample_weight": "weight", **chosen})
    trained, _ = await train_all(tables, job)
    expected = predict_reference(train_reference(tables, "y", job), tables, tables)
    assert_same_predictions((await predict_all(trained, tables))[0], expected)
