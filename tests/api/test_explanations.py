"""What an estimator and a trial say of the columns."""

import json

import numpy as np
import pandas as pd
import pytest
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from pivot_actors import PivotClassifier, PivotRegressor
from pivot_actors.reports.importance import importances
from tests.support.commands import pivot

pytestmark = pytest.mark.usefixtures("toy_group")


def rare_and_common(rows=400):
    """`common` moves every row a little, and `rare` a few rows far."""
    generator = np.random.default_rng(0)
    frame = pd.DataFrame({"rare": np.arange(rows) % 50 == 0, "common": generator.integers(0, 2, rows)}).astype(float)
    frame["noise"] = generator.integers(0, 3, rows)
    return frame, 2.5 * frame.rare + frame.common + generator.normal(0, 0.3, rows)


@pytest.mark.filterwarnings("ignore:the column .* has only one cut")
@pytest.mark.parametrize("hidden", [{}, {"protocol": "enhanced"}], ids=["basic", "enhanced"])
def test_importances_are_scikit_learns_and_find_the_main_driver_where_the_splits_alone_mislead(hidden):
    X, y = rare_and_common()
    ours = PivotRegressor(parties=2, max_depth=2, min_samples_leaf=1, **hidden).fit(X, y)
    theirs = DecisionTreeRegressor(max_depth=2).fit(X, y)
    np.testing.assert_allclose(ours.feature_importances_, theirs.feature_importances_, atol=1e-6)
    assert ours.feature_importances_.argmax() == 1
    assert hidden or next(iter(importances(ours.model_)))[1] == "rare"


def test_a_classifier_has_scikit_learns_importances_and_names_its_reasons():
    X, y = rare_and_common()
    ours = PivotClassifier(parties=2, max_depth=2, min_samples_leaf=1, probabilities=True).fit(X, y > 0.6)
    theirs = DecisionTreeClassifier(max_depth=2).fit(X, y > 0.6)
    np.testing.assert_allclose(ours.feature_importances_, theirs.feature_importances_, atol=1e-6)
    rows = pd.DataFrame([[1.0, 0.0, 1], [0.0, 1.0, 1], [0.0, 0.0, 1]], columns=X.columns)
    assert ours.predict_reasons(rows, 1) == [["rare"], ["common"], []]


def test_a_trial_gives_bands_reasons_and_importance_and_scores_the_exact_answers(tmp_path):
    X, y = rare_and_common()
    X.assign(y=y).to_csv(tmp_path / "t.csv", index=False)
    flags = ["--label", "y", "--parties", "2", "--max-depth", "2", "--increasing", "common", "--out", tmp_path]
    said = pivot("simulate", tmp_path / "t.csv", *flags, "--bands", "0.5,2", "--reasons", "2", "--importance").out
    answers = pd.read_csv(tmp_path / "predictions.csv", keep_default_na=False)
    assert list(answers) == ["id", "band", "reason_1", "reason_2"]
    usual = answers[X.rare[answers.id].to_numpy() == 0]
    assert usual.band.tolist() == X.common[usual.id].tolist()
    assert ((usual.reason_1 == "party0/common") == (usual.band == 1)).all()
    metrics = json.loads((tmp_path / "report.json").read_text())["metrics"]
    assert metrics["r2"] > 0.2 and next(iter(metrics["importance"])) == "party0/common"
    assert "Importance by party" in said and "The score never falls with common." in said


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--bands", "2,1"], "must rise"),
        (["--reasons", "1", "--security", "malicious"], "--reasons does not apply"),
        (["--importance", "--test-size", "0"], "--importance needs rows to predict"),
    ],
)
def test_a_trial_refuses_a_question_before_it_trains(tmp_path, flags, cause):
    X, y = rare_and_common()
    X.assign(y=y).to_csv(tmp_path / "t.csv", index=False)
    result = pivot("simulate", tmp_path / "t.csv", "--label", "y", *flags, code=2)
    assert cause in result.err and "Task:" not in result.out
