"""Monotone columns: the models equal the reference's, and a sweep over every bin finds no violation."""

import json
from fractions import Fraction
from itertools import product

import numpy as np
import pandas as pd
import pytest
import xgboost
from sklearn.metrics import roc_auc_score

from pivot_actors import InputError, PivotRegressor, describe_model, render_report
from pivot_actors.learners import Answers
from pivot_actors.phases.compare import monotone
from tests.reference import monotone as plain
from tests.reference.trees import predict_reference, train_reference
from tests.support.coins import use_public_column_samples
from tests.support.learning import assert_same_predictions, deal_columns, options, predict_all, train_all

pytestmark = pytest.mark.usefixtures("toy_group")

VALUES = [0.0, 1.0, 2.0, 3.0, np.nan]
GRID = pd.DataFrame(product(VALUES, VALUES, VALUES), columns=["up", "down", "free"])
DIRECTIONS = {"increasing": ["up"], "decreasing": ["party0/down"]}
MODELS = {
    "gbdt": (2, {"model": "gbdt", "trees": 2, "probabilities": True, "learning_rate": 1.0}),
    "regression gbdt": (0, {"model": "gbdt", "trees": 2, "max_features": 2}),
    "tree": (2, {"probabilities": True}),
    "regression tree": (0, {}),
    "forest": (2, {"model": "forest", "trees": 2, "max_features": "all", "probabilities": True}),
    "voting forest": (2, {"model": "forest", "trees": 3, "max_features": "all"}),
    "regression forest": (0, {"model": "forest", "trees": 2}),
}
LEVELS = [None, "threshold", "feature", "owner", "shape"]
QUICK = {("gbdt", None), ("gbdt", "shape"), ("tree", "owner"), ("regression forest", "threshold")}


def contrary(classes, seed=8, rows=300):
    """Each constrained column goes its way on the whole, and against it in places."""
    generator = np.random.default_rng(seed)
    frame = pd.DataFrame(generator.choice(VALUES, (rows, 3)), columns=GRID.columns)
    cells = frame.fillna(4).to_numpy(int)
    signal = 0.5 * (frame.up.fillna(1) - frame.down.fillna(2)) + generator.normal(size=(5, 5, 5))[tuple(cells.T)]
    signal += 1.5 * generator.normal(size=(5, 5))[cells[:, 0], cells[:, 2]]
    return frame.assign(y=(signal > signal.median()).astype(int) if classes else signal)


def violations(answers):
    """Steps against a column's direction, over the whole grid. A blank has no place in the order."""
    scores = (answers.values if answers.probabilities is None else answers.probabilities[:, 1]).reshape(5, 5, 5)
    return int((np.diff(scores[:4], axis=0) < 0).sum() + (np.diff(scores[:, :4], axis=1) > 0).sum())


def chosen_for(name, hide=None, **more):
    hidden = {"protocol": "enhanced", "hide": hide} if hide else {}
    return options(**{"max_depth": 3, "max_splits": 3, **MODELS[name][1], **hidden, **more})


def reference_sweep(tables, chosen):
    return predict_reference(train_reference(tables, "y", chosen), tables, deal_columns(GRID, 2))


async def private_sweep(tables, chosen):
    trained, _ = await train_all(tables, chosen)
    return trained[0].model, (await predict_all(trained, deal_columns(GRID, 2), asker=1))[0]


@pytest.mark.parametrize(
    ("name", "hide"),
    [pytest.param(*case, marks=[] if case in QUICK else pytest.mark.long) for case in product(MODELS, LEVELS)],
)
async def test_a_sweep_of_every_bin_finds_no_violation(monkeypatch, name, hide):
    use_public_column_samples(monkeypatch)
    tables, chosen = deal_columns(contrary(MODELS[name][0]), 2), chosen_for(name, hide, **DIRECTIONS)
    assert violations(reference_sweep(tables, chosen_for(name))), "the table needs no constraint"
    model, answers = await private_sweep(tables, chosen)
    assert violations(answers) == 0
    assert_same_predictions(answers, reference_sweep(tables, chosen))
    assert hide or model == train_reference(tables, "y", chosen)


def seeds_that_break():
    chosen = chosen_for("regression tree", max_depth=4, **DIRECTIONS)
    return [seed for seed in range(20) if violations(reference_sweep(deal_columns(contrary(0, seed), 2), chosen))]


def test_the_reference_is_monotone_on_many_tables_but_not_with_raw_midpoints(monkeypatch):
    assert not seeds_that_break()
    monkeypatch.setattr(plain, "middle", lambda children, low, high: Fraction(sum(children), 2))
    assert seeds_that_break()


async def test_a_planted_clamp_at_raw_midpoints_fails_the_sweep(monkeypatch):
    tables, chosen = deal_columns(contrary(0, seed=12), 2), chosen_for("regression tree", max_depth=4, **DIRECTIONS)
    assert violations((await private_sweep(tables, chosen))[1]) == 0
    clamped, parted, raw = monotone._clamped, monotone._parted, {}

    async def remembering(engine, values, intervals):
        raw[engine.me] = values.sum(1)
        return await clamped(engine, values, intervals)

    async def at_raw_midpoints(engine, intervals, middles, slopes):
        return await parted(engine, intervals, raw.pop(engine.me, middles), slopes)

    monkeypatch.setattr(monotone, "_clamped", remembering)
    monkeypatch.setattr(monotone, "_parted", at_raw_midpoints)
    assert violations((await private_sweep(tables, chosen))[1]) > 0


@pytest.mark.parametrize("name", ["gbdt", "regression tree"])
async def test_a_column_that_only_goes_against_its_direction_does_not_show_in_the_shape(name):
    """Its cuts stay valid, so the node splits on a decoy. A leaf would tell its owner which way the labels go."""
    x = np.arange(80) % 4
    frame = pd.DataFrame({"up": x, "y": (x < 2).astype(int) if name == "gbdt" else -1.5 * x})
    tables = deal_columns(frame, 2, holder=1)
    trained, _ = await train_all(tables, chosen_for(name, "threshold", max_depth=1, increasing=["up"]))
    answers, _ = await predict_all(trained, tables)
    assert all(len(tree.nodes) == 3 for tree in trained[0].model.trees)
    assert np.ptp(answers.values if answers.probabilities is None else answers.probabilities[:, 1]) == 0


async def test_weights_sets_of_categories_and_three_parties_keep_to_the_reference():
    frame = contrary(2).assign(weight=np.linspace(0.2, 3, 300), kind=np.array(list("pqrstu"))[np.arange(300) % 6])
    tables = deal_columns(frame)
    chosen = chosen_for("gbdt", trees=1, sample_weight="weight", category_slots=6, min_gain=0.5, **DIRECTIONS)
    assert (await train_all(tables, chosen))[0][0].model == train_reference(tables, "y", chosen)


def test_constraints_cost_no_more_accuracy_than_those_of_xgboost():
    frame = contrary(2, rows=4000)
    train, test = frame[:3000], frame[3000:]
    tables, shape = deal_columns(train, 2), {"max_depth": 3, "learning_rate": 0.3}
    model = train_reference(tables, "y", chosen_for("gbdt", trees=40, **shape, **DIRECTIONS))
    ours = predict_reference(model, tables, deal_columns(test, 2)).probabilities[:, 1]
    theirs = xgboost.XGBClassifier(n_estimators=40, monotone_constraints=(1, -1, 0), n_jobs=1, **shape)
    theirs.fit(train[GRID.columns], train.y)
    assert roc_auc_score(test.y, ours) > roc_auc_score(test.y, theirs.predict_proba(test[GRID.columns])[:, 1]) - 0.005


@pytest.mark.parametrize(
    ("change", "values", "cause"),
    [
        ({}, {"increasing": ["wage"]}, "--increasing names 'wage', which is not a column that any party trains on"),
        ({}, {"decreasing": ["y"]}, "--decreasing names 'y', which is not a column"),
        ({}, {"increasing": ["up"], "decreasing": ["party0/up"]}, "cannot be both --increasing and --decreasing"),
        ({"free": list("abc") * 100}, {"decreasing": ["free"]}, "the column 'free' holds categories"),
        ({"y": list("abc") * 100}, {"increasing": ["up"]}, "a number or two classes, but 'y' has 3 classes"),
    ],
)
async def test_a_direction_that_cannot_be_kept_stops_the_training(change, values, cause):
    with pytest.raises(InputError, match=cause):
        await train_all(deal_columns(contrary(2).assign(**change), 2), options(**values))


async def test_a_name_that_two_parties_have_needs_its_party():
    frame = contrary(0)
    tables = deal_columns(frame[["up", "down", "y"]], 2) | {"party1": deal_columns(frame[["up"]], 1)["party0"]}
    with pytest.raises(InputError, match="several parties have; write 'party0/up' or 'party1/up'"):
        await train_all(tables, options(increasing=["up"]))


@pytest.mark.parametrize(
    ("values", "context"),
    [
        ({"model": "logistic", "max_depth": None, "max_splits": None}, "--model logistic"),
        ({"epsilon": 1, "bounds": {}}, "--epsilon"),
        ({"security": "malicious"}, "--security malicious"),
    ],
)
def test_what_cannot_be_constrained_is_refused_by_name(values, context):
    with pytest.raises(InputError, match=f"--decreasing does not apply to {context}"):
        options(decreasing=["down"], **values)


def test_an_estimator_takes_columns_by_name_or_position_and_its_model_states_them():
    frame = contrary(0)
    regressor = PivotRegressor(parties=2, max_depth=3, increasing=["up"], decreasing=[1])
    regressor.fit(frame[GRID.columns], frame.y)
    assert violations(Answers(regressor.predict(GRID))) == 0
    settings = json.loads(regressor.model_.to_json())["settings"]
    assert (settings["increasing"], settings["decreasing"]) == (["up"], ["down"])
    assert "never falls with up.\nThe score never rises with down." in describe_model(regressor.model_)
    assert "the score never falls" in render_report(regressor.model_)
    with pytest.raises(ValueError, match="names or positions, each once"):
        regressor.set_params(increasing=[1, -1, 0]).fit(frame[GRID.columns], frame.y)


@pytest.mark.parametrize("hide", [None, "threshold"])
async def test_sampled_cuts_and_rows_keep_their_direction(hide):
    chosen = chosen_for("gbdt", hide, sample_cuts=2, subsample=0.8, **DIRECTIONS)
    _, answers = await private_sweep(deal_columns(contrary(2), 2), chosen)
    assert violations(answers) == 0 and np.ptp(answers.probabilities[:, 1]) > 0.3
