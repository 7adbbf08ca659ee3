"""Estimators that earlier releases pickled, with what they predicted then. The files are never regenerated."""

import gzip
import pickle
from pathlib import Path

import pandas as pd
import pytest
from sklearn.base import clone

from pivot_actors import Model, describe_model


def stored(release):
    path = Path(__file__).with_name("stored") / f"estimators-{release}.pickle.gz"
    return pickle.loads(gzip.decompress(path.read_bytes()))


def assert_whole(estimator):
    assert Model.from_json(estimator.model_.to_json()) == estimator.model_
    assert estimator.model_.label.name in describe_model(estimator.model_)
    assert clone(estimator).get_params() == estimator.get_params()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("number", range(5))
def test_an_estimator_of_the_first_release_predicts_exactly_as_it_did(number):
    rows, estimators = stored("0.1")
    estimator, expected = estimators[number]
    predict = estimator.predict_proba if estimator.probabilities else estimator.predict
    found = predict(pd.DataFrame(rows))
    assert found.reshape(-1).tolist() == pytest.approx(pd.DataFrame(expected).to_numpy().reshape(-1).tolist(), 1e-14)
    assert_whole(estimator)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", stored("0.2")[1])
def test_an_estimator_of_the_second_release_predicts_exactly_as_it_did(name, toy_group):
    rows, estimators = stored("0.2")
    pickled, values, shares = estimators[name]
    estimator, frame = pickle.loads(pickled), pd.DataFrame(rows)
    assert estimator.predict(frame).tolist() == values
    if shares:
        assert estimator.predict_proba(frame).tolist() == shares
    assert_whole(estimator)
