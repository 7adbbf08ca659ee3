import pickle

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

from pivot_actors import InputError, PivotClassifier, PivotRegressor
from pivot_actors.api import local
from pivot_actors.models.options import TrainOptions
from tests.support.commands import customers

QUICK = {"parties": 2, "max_depth": 2, "key_bits": 512, "insecure_test_keys": True}


def grid(rows=90):
    return np.random.default_rng(0).integers(0, 5, size=(rows, 3)).astype(float)


def test_every_job_option_is_a_parameter_that_survives_cloning():
    parameters = clone(PivotClassifier("gbdt", trees=3)).get_params()
    elsewhere = {"task", "sample_weight", "join", "ids", "validation", "continue_"}
    assert parameters.keys() - {"parties"} == TrainOptions.model_fields.keys() - elsewhere
    assert (parameters["model"], parameters["trees"]) == ("gbdt", 3)


def test_importances_are_absent_where_the_columns_are_hidden():
    X = grid()
    regressor = PivotRegressor(parties=2, max_depth=2).fit(X, 3 * (X[:, 2] > 1) + (X[:, 0] > 2))
    assert regressor.feature_importances_ == pytest.approx([0.1, 0, 0.9], abs=0.005)
    with pytest.warns(UserWarning, match="'x2': 1 of 1 rows are blank"):
        regressor.predict([[0, 0, np.nan]])
    regressor.model_ = regressor.model_.model_copy(update={"hide": "feature"})
    assert not hasattr(regressor, "feature_importances_") and not hasattr(PivotRegressor(), "feature_importances_")


def test_cross_validating_a_pipeline_generates_at_most_one_key(monkeypatch):
    generated = []
    generate_key = local.generate_key
    monkeypatch.setattr(local, "generate_key", lambda *arguments: generated.append(1) or generate_key(*arguments))
    X = grid()
    pipeline = make_pipeline(StandardScaler(), PivotClassifier(probabilities=True, **QUICK))
    scores = cross_val_score(pipeline, X, X[:, 2] > 1, cv=3, scoring="roc_auc", error_score="raise")
    assert scores.tolist() == [1, 1, 1]
    assert len(generated) <= QUICK["parties"]


async def test_a_weighted_regressor_equals_scikit_learns_inside_a_running_loop():
    X = grid()
    y, weights = X @ [3, -2, 1] - 7, np.arange(len(X)) % 4 + 1
    ours = PivotRegressor(**QUICK).fit(X, y, sample_weight=weights)
    theirs = DecisionTreeRegressor(max_depth=2, min_samples_leaf=5).fit(X, y, sample_weight=weights)
    assert pickle.loads(pickle.dumps(ours)).predict(X) == pytest.approx(theirs.predict(X), abs=1e-2)


def test_frames_keep_their_columns_and_classes_and_class_weights_count():
    frame = customers(100).drop(columns="id")
    y = frame.pop("y").replace({"no": "NA"})
    options = QUICK | {"parties": [["job", "joined"], ["age", 4]], "max_depth": 1}
    plain = PivotClassifier(**options).fit(frame, y)
    assert [party.columns for party in plain.model_.parties] == [("job", "joined"), ("age", "spend")]
    assert set(plain.predict(frame)) == set(plain.model_.label.classes) == {"NA", "yes"}
    assert not hasattr(plain, "predict_proba")
    assert set(PivotClassifier(class_weight={"NA": 100}, **options).fit(frame, y).predict(frame)) == {"NA"}
    with pytest.raises(ValueError, match="feature names"):
        plain.predict(frame.drop(columns="age"))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"trees": 3}, "does not apply"), ({"parties": 11}, "2 to 10"), ({"parties": [[0], [7]]}, "column 7")],
)
def test_bad_parameters_are_value_errors(options, message):
    with pytest.raises(ValueError, match=message) as raised:
        PivotClassifier(**QUICK | options).fit(grid(), grid()[:, 0])
    assert isinstance(raised.value, InputError)
