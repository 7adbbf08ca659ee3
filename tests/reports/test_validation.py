import numpy as np
import pytest
from sklearn import metrics
from sklearn.calibration import calibration_curve

from pivot_actors.reports.scores import Guesses
from pivot_actors.reports.stability import index_by_chance, score_spread, stability_index
from pivot_actors.reports.validation import all_scores


def guesses(classes=2, rows=400, weighted=False, levels=None, seed=0, shift=0.0):
    """With `levels`, many rows tie, as under a small tree."""
    random = np.random.default_rng(seed)
    scores = random.normal(size=(rows, classes)) if levels is None else random.integers(levels, size=(rows, classes))
    shares = np.exp(scores + shift * np.arange(classes))
    shares /= shares.sum(axis=1, keepdims=True)
    truth = (random.random((rows, 1)) > shares.cumsum(axis=1)).sum(axis=1)
    weights = random.integers(0, 5, rows).astype(float) if weighted else None
    return Guesses("classification", "abcd"[:classes], truth, shares.argmax(axis=1), shares, weights)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("classes", "levels"), [(2, None), (2, 3), (4, 3)])
def test_class_scores_equal_scikit_learns(classes, levels, weighted):
    made = guesses(classes, weighted=weighted, levels=levels)
    truth, shares, by = made.truth, made.probabilities, {"sample_weight": made.weights}
    ranked = shares[:, 1] if classes == 2 else shares
    auc = metrics.roc_auc_score(truth, ranked, multi_class="ovr", **by)
    curves = [metrics.roc_curve(truth == index, shares[:, index], **by) for index in made.ranked_classes()]
    expected = {
        "accuracy": metrics.accuracy_score(truth, made.values, **by),
        "auc": auc,
        "gini": 2 * auc - 1,
        "ks": np.mean([(true - false).max() for false, true, _ in curves]),
        "pr_auc": metrics.average_precision_score(truth, ranked, **by),
        "log_loss": metrics.log_loss(truth, shares, **by),
    }
    scores = all_scores(made)
    assert {name: scores[name] for name in expected} == pytest.approx(expected, abs=1e-12)
    areas = [metrics.auc(*np.transpose(curve["points"])) for curve in made.plots()["roc"]]
    assert np.mean(areas) == pytest.approx(auc, abs=2e-3)


def test_weighted_numbers_equal_scikit_learns():
    truth, values, weights = np.random.default_rng(0).random((3, 50))
    scores = all_scores(Guesses("regression", (), truth, values, weights=weights))
    assert scores["mse"] == pytest.approx(metrics.mean_squared_error(truth, values, sample_weight=weights))
    assert scores["r2"] == pytest.approx(metrics.r2_score(truth, values, sample_weight=weights))
    assert np.mean(scores["lift"]) == pytest.approx(1) and len(scores["calibration"]) == 10


@pytest.mark.parametrize("levels", [None, 3])
def test_calibration_equals_scikit_learns(levels):
    made = guesses(levels=levels)
    observed, predicted = calibration_curve(made.truth, made.probabilities[:, 1], n_bins=10, strategy="quantile")
    groups = all_scores(made)["calibration"]
    assert [group["observed"] for group in groups] == pytest.approx(observed)
    assert [group["predicted"] for group in groups] == pytest.approx(predicted)
    assert sum(group["rows"] for group in groups) == 400


def test_lift_is_each_tenths_rate_and_a_weight_counts_as_so_many_rows():
    made = guesses()
    tenths = made.truth[np.argsort(-made.probabilities[:, 1])].reshape(10, -1)
    assert all_scores(made)["lift"] == pytest.approx(tenths.mean(axis=1) / made.truth.mean())
    made = guesses(weighted=True, levels=3)
    repeated = np.repeat(np.arange(400), made.weights.astype(int))
    copies = Guesses(made.task, made.classes, made.truth, made.values, made.probabilities).take(repeated[::-1])
    assert all_scores(made)["lift"] == pytest.approx(all_scores(copies)["lift"])


@pytest.mark.parametrize(("classes", "weighted"), [(2, False), (2, True), (3, True)])
def test_the_interval_is_as_wide_as_the_auc_varies_between_samples(classes, weighted):
    spread = np.std([guesses(classes, weighted=weighted, seed=seed).scores()["auc"] for seed in range(300)])
    scores = all_scores(guesses(classes, weighted=weighted))
    low, high = scores["auc_interval"]
    assert (low + high) / 2 == pytest.approx(scores["auc"])
    assert (high - low) / (2 * 1.96) == pytest.approx(spread, rel=0.15)


def test_scores_that_the_rows_leave_undefined_are_absent():
    shares = np.array([[0.25, 0.75], [1.0, 0.0], [0.5, 0.5]])
    one_class = all_scores(Guesses("classification", "ab", np.zeros(3, int), np.zeros(3, int), shares))
    assert "log_loss" in one_class and not {"ks", "gini", "pr_auc", "auc_interval", "lift"} & one_class.keys()
    unknown = all_scores(Guesses("classification", "ab", np.array([1, -1, 0]), np.zeros(3, int), shares))
    assert unknown["log_loss"] == pytest.approx(-np.log([0.75, 0.5]).mean())
    assert all_scores(Guesses("classification", "ab", np.arange(3) % 2, np.zeros(3, int), shares, np.zeros(3))) == {}


def test_the_stability_index_compares_shares_of_the_earlier_deciles():
    first, moved = guesses(rows=2000), guesses(rows=2000, seed=1, shift=1.0)
    spread = score_spread(first)
    edges = [-1, *np.sort(first.probabilities[:, 1])[199:-1:200] + 1e-12, 2]
    now = np.histogram(moved.probabilities[:, 1], edges)[0] / 2000
    assert stability_index(spread, moved) == pytest.approx(((now - 0.1) * np.log(now / 0.1)).sum())
    assert stability_index(spread, first) == 0 and stability_index(spread, moved) > 0.25
    classes_only = Guesses("classification", "ab", moved.truth, moved.values)
    assert stability_index(spread, classes_only) is None
    assert score_spread(classes_only)["shares"] == pytest.approx(np.bincount(moved.values) / 2000)


@pytest.mark.parametrize("weighted", [False, True])
def test_samples_of_one_population_seldom_pass_the_index_by_chance(weighted):
    pairs = [[guesses(weighted=weighted, seed=2 * pair + side) for side in (0, 1)] for pair in range(200)]
    ratios = [stability_index(spread := score_spread(a), b) / index_by_chance(spread, b) for a, b in pairs]
    assert 0.01 < np.mean(np.array(ratios) > 1) < 0.12
