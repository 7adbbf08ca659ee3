"""Gradients that are rounded at random: right on average, equal to the reference, and as accurate as fine ones."""

import numpy as np
import pytest
from scipy.special import expit
from sklearn.metrics import roc_auc_score

from benchmarks.hard_tables import rare_class
from pivot_actors.learners.objectives import objective_of
from tests.reference.trees import predict_reference, train_reference
from tests.support.learning import assert_same_predictions, deal_columns, options, predict_all, synthetic, train_all
from tests.support.mpc import deal, evaluate
from tests.support.released_models import released

pytestmark = pytest.mark.usefixtures("toy_group")


async def test_they_are_right_on_average_however_small_the_probability():
    objective = objective_of(released("gbdt", ("a", "b")))
    form = objective.number_format(options(model="gbdt"), 50_000, False)
    odds, draws = np.array([-40, -6.1, -3.3, -0.05, 0, 1.7, 6.1, 40]), 8192
    scores = np.rint(odds * 2**form.score_fraction).astype(int).repeat(draws)[None]
    dither = np.random.default_rng(0).integers(1 << 64, size=scores.size, dtype=np.uint64)
    shares = deal(0 * scores, form.tallies.bits, 2), deal(scores, form.score_bits, 2)
    found = await evaluate(2, objective.rough_gradients, form, *shares, dither)
    residuals, curvatures = found.reshape(len(odds), draws, 2).mean(1).T / 64
    p = expit(odds)
    assert form.fraction == 6
    assert (np.abs([-residuals - p, curvatures - p * (1 - p)]) <= 0.03 * p * (1 - p) + 2e-4).all()


@pytest.mark.parametrize(
    "chosen",
    [
        {"learning_rate": 1, "trees": 7, "early_stopping": 1},
        {"learning_rate": 1, "subsample": 0.5, "l2": 0.3, "min_gain": 0.1},
        {"protocol": "enhanced", "hide": "shape", "sample_weight": "weight"},
    ],
)
async def test_a_job_equals_the_reference(monkeypatch, chosen):
    monkeypatch.setattr("pivot_actors.learners.objectives.two_classes._ROUGH_FROM_ROWS", 100)
    monkeypatch.setattr("tests.reference.samples.ROUGH_ROWS", 100)
    frame = synthetic(2, rows=200).assign(weight=np.arange(200) % 3 + 1)
    tables, job = deal_columns(frame, 2), options(**{"model": "gbdt", "trees": 3, "probabilities": True, **chosen})
    trained, _ = await train_all(tables, job)
    expected = predict_reference(train_reference(tables, "y", job), tables, tables)
    assert_same_predictions((await predict_all(trained, tables))[0], expected)


@pytest.mark.long
def test_a_rare_class_keeps_its_accuracy(monkeypatch):
    frame, job = rare_class(np.random.default_rng(1), 120_000), options(model="gbdt", trees=30, probabilities=True)
    train, test, areas = deal_columns(frame[:40_000], 2), deal_columns(frame[40_000:], 2), []
    for rough_from in (1, 10**9):
        monkeypatch.setattr("tests.reference.samples.ROUGH_ROWS", rough_from)
        answers = predict_reference(train_reference(train, "y", job), train, test)
        areas.append(roc_auc_score(frame.y[40_000:], answers.probabilities[:, 1]))
    assert areas[0] != areas[1] and areas[0] > areas[1] - 0.005
