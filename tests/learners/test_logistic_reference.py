"""The plain reference against scikit-learn, and the rules that a party applies alone."""

import numpy as np
import pandas as pd
import pytest
from sklearn import datasets
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.preprocessing import scale

from pivot_actors.errors import InputError
from pivot_actors.learners.logistic import terms as logistic_terms
from pivot_actors.learners.logistic.plan import DescentPlan
from pivot_actors.learners.logistic.terms import Scaling, off_grid
from pivot_actors.learners.preparation import read_training
from pivot_actors.models.limits import MAX_PARTIES, MAX_ROWS
from pivot_actors.reports.baseline import plaintext_scores
from pivot_actors.reports.scores import score
from tests.reference import logistic as logistic_reference
from tests.reference.trees import predict_reference, train_reference
from tests.support.learning import deal_columns, synthetic
from tests.support.logistic import logistic_options, mixed_frame


def fit(frame, parties=3, **values):
    tables = deal_columns(frame, parties)
    model = train_reference(tables, "y", logistic_options(**values))
    return model, predict_reference(model, tables, tables).probabilities


def scaling_of(frame):
    (table,) = deal_columns(frame, 1).values()
    scaling = Scaling.fit(table, read_training(table, "y", logistic_options(), whole=table).columns, 1e-4)
    return scaling, scaling.read(table)


@pytest.mark.parametrize(("classes", "weighted"), [(2, False), (2, True), (4, True)])
def test_it_converges_to_scikit_learns_optimum_with_the_same_penalty_and_weights(classes, weighted):
    frame = synthetic(classes, rows=400)
    frame = frame[(frame.y > 0) | (frame.index % 3 == 0)].reset_index(drop=True)
    x, weights, extra = scale(frame.drop(columns="y")), np.ones(len(frame)), {}
    if weighted:
        frame["weight"] = 1000.0 * (1 + (frame.x0 > 0) * 3)
        weights = frame.weight / frame.y.map(frame.y.value_counts())
        extra = {"sample_weight": "weight", "class_weight": "balanced"}
    theirs = LogisticRegression(C=1 / (0.05 * weights.sum()), tol=1e-9).fit(x, frame.y, weights)
    np.testing.assert_allclose(fit(frame, l2=0.05, **extra)[1], theirs.predict_proba(x), atol=0.004)


@pytest.mark.parametrize(("name", "parties"), [("breast_cancer", 3), ("breast_cancer", 10), ("iris", 2), ("wine", 3)])
def test_the_defaults_suit_small_and_correlated_data(name, parties):
    x, y = getattr(datasets, f"load_{name}")(return_X_y=True, as_frame=True)
    theirs = LogisticRegression(C=1 / (1e-4 * len(y)), max_iter=1000).fit(scale(x), y)
    assert log_loss(y, fit(x.assign(y=y), parties)[1]) < log_loss(y, theirs.predict_proba(scale(x))) + 0.05


def test_hundreds_of_copies_of_a_column_do_not_upset_the_step_size(monkeypatch):
    monkeypatch.setattr(logistic_reference, "BLOCK_TERMS", 64)
    frame = synthetic(2, rows=200, columns=2)
    copies = pd.concat([frame.x0.rename(f"copy{number}") for number in range(200)], axis=1)
    assert log_loss(frame.y, fit(copies.join(frame), 2)[1]) < log_loss(frame.y, fit(frame, 2)[1]) + 0.01


def test_mixed_columns_score_as_well_as_scikit_learn_on_new_rows():
    tables, frame = deal_columns(mixed_frame(3000)), mixed_frame(1000, seed=1)
    model, new = train_reference(tables, "y", logistic_options()), deal_columns(frame)
    answer = predict_reference(model, tables, new)
    truth = (frame.y == "yes").to_numpy(int)
    ours = score("classification", model.label.classes, truth, answer.values, answer.probabilities)["auc"]
    assert ours > 0.9
    assert ours == pytest.approx(plaintext_scores(model, tables, new)["auc"], abs=0.002)


def test_the_seed_alone_changes_the_model():
    frame = synthetic(2)
    first, again, other = (fit(frame, batch_size=32, epochs=2, seed=seed)[0].terms for seed in (1, 1, 2))
    assert first == again != other


def test_a_blank_counts_as_a_round_number_near_the_mean_and_rare_categories_stay_unnamed():
    frame = mixed_frame(200)
    frame.loc[:3, "region"] = "lighthouse"
    scaling, _ = scaling_of(frame)
    terms, _ = scaling.release("bank", np.ones((scaling.terms, 1)))
    value, blank = (term.weights[0] for term in terms if term.column == "income")
    assert blank / value == pytest.approx(49_152)
    assert abs(49_152 - frame.income.mean()) < frame.income.std() / 2
    assert [term.category for term in terms if term.column == "region"] == ["north", "south", "west", None]


def test_released_weights_are_not_whole_multiples_of_a_unit_that_shows_the_spread():
    _, cells = scaling_of(synthetic(2))
    weights = np.arange(40).reshape(5, 8)
    first, second = off_grid(weights, cells), off_grid(weights + 1, cells)
    assert (np.rint(first) == weights).all()
    # Nor is the difference between two models of the same rows, and other cells give other moves.
    for multiples in (first, first - second, first - off_grid(weights, cells + 1)):
        assert np.abs(multiples - np.rint(multiples)).max() > 0.25


def test_white_terms_are_uncorrelated_within_a_block_and_vary_by_less_than_one(monkeypatch):
    monkeypatch.setattr(logistic_terms, "BLOCK_TERMS", 3)
    scaling, cells = scaling_of(synthetic(2, columns=6))
    for block in np.split(scaling.white(cells, 6), 2, axis=1):
        covariance = block.T @ block / len(block)
        np.testing.assert_allclose(covariance, np.diag(covariance.diagonal()), atol=1e-12)
        assert all(0.5 < variance < 1 for variance in covariance.diagonal())


def test_too_many_terms_are_refused(monkeypatch):
    monkeypatch.setattr(logistic_terms, "MAX_TERMS", 3)
    with pytest.raises(InputError, match="at most 3 terms a party"):
        scaling_of(mixed_frame(100))


def test_the_largest_job_keeps_its_row_products_within_a_machine_word():
    terms = (logistic_terms.MAX_TERMS,) * MAX_PARTIES
    plan = DescentPlan.of(logistic_options(batch_size=65536, learning_rate=4, epochs=1000), MAX_ROWS, terms, 32, True)
    assert max(plan.score_bits, plan.gradient_bits, plan.row_weight_width) <= 64


@pytest.mark.parametrize(("rows", "steps"), [(10, 64), (3000, 66), (100_000, 196)])
def test_each_epoch_visits_every_row_once_and_small_data_gets_enough_steps(rows, steps):
    plan = DescentPlan.of(logistic_options(), rows, (1, 1), 2, False)
    batches = [step.rows for step in plan.steps()]
    assert len(batches) == plan.step_count == steps
    assert (np.bincount(np.concatenate(batches)) == plan.epochs).all()
