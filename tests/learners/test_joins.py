"""Training on tables with gaps gives the reference's model of the join that pandas makes."""

import numpy as np
import pandas as pd
import pytest

from pivot_actors.errors import InputError
from pivot_actors.learners.boosting import booster
from pivot_actors.mpc import Engine
from pivot_actors.runtime import Purpose
from tests.reference import boosting, samples, trees
from tests.reference.trees import predict_reference, train_reference
from tests.support.joins import customers, cut_on, ids_that_count, pooled, spread, union_of
from tests.support.learning import assert_same_predictions, options, predict_all, train_all

pytestmark = pytest.mark.usefixtures("toy_group")

MODELS = {
    "tree": (3, {"probabilities": True, "min_samples_leaf": 12}),
    "forest": (0, {"model": "forest", "trees": 2, "min_samples_leaf": 12}),
    "gbdt": (2, {"model": "gbdt", "trees": 2, "probabilities": True, "subsample": 0.8, "min_samples_leaf": 12}),
    "weighted gbdt": (0, {"model": "gbdt", "trees": 2, "sample_weight": "weight", "category_slots": 4}),
    "logistic": (2, {"model": "logistic", "max_depth": None, "max_splits": None, "epochs": 2, "probabilities": True}),
}


def job(name, **more):
    classes, values = MODELS[name]
    frames, new = customers(classes=classes), customers(40, classes, seed=1)
    if "sample_weight" in values:
        frames["party0"]["weight"] = np.arange(len(frames["party0"])) % 3 + 1
    return frames, new, options(**values | more)


@pytest.mark.parametrize(
    ("name", "hide"),
    [
        *((name, None) for name in MODELS),
        *[("tree", "feature"), ("forest", "threshold"), ("gbdt", "owner"), ("gbdt", "shape")],
    ],
)
async def test_a_left_join_equals_the_reference_on_the_pooled_join(name, hide):
    frames, new, chosen = job(name, join="left", protocol="enhanced" if hide else "basic", hide=hide)
    ids, asked = np.sort(frames["party0"].index), new["party0"].index
    trained, ledger = await train_all(spread(frames, ids), chosen)
    expected = train_reference(pooled(frames, ids), "y", chosen)
    assert "cut_count" not in {entry.purpose for entry in ledger}
    if name == "logistic":
        found = [term.weights for term in trained[0].model.terms]
        np.testing.assert_allclose(found, [term.weights for term in expected.terms], atol=0.02)
        expected = trained[0].model
    elif not hide:
        assert trained[0].model == expected
    answers, _ = await predict_all(trained, spread(new, asked))
    wanted = predict_reference(expected, pooled(frames, ids), pooled(new, asked))
    if name == "logistic":
        np.testing.assert_allclose(answers.probabilities, wanted.probabilities, atol=1e-4)
    else:
        assert_same_predictions(answers, wanted)


@pytest.mark.parametrize("name", ["tree", "logistic"])
async def test_nothing_that_a_left_join_opens_says_whether_a_partner_has_every_row(name):
    frames, _, chosen = job(name, join="left", max_depth=1 if name == "tree" else None)
    views = []
    for ids in (frames["party0"].index, ids_that_count(frames, "inner")):
        (trained, *_), ledger = await train_all(spread(frames, ids), chosen)
        terms = [(term.column, term.category, term.blank) for term in trained.model.terms if term.party != "party0"]
        views.append((trained.model.candidates_a_column, terms, [entry.purpose for entry in ledger]))
    assert views[0] == views[1]


async def test_a_partners_constant_column_still_tells_whom_it_knows():
    frames = customers()
    frames["party2"] = frames["party2"][[]].assign(member="yes")
    frames["party0"]["y"] = frames["party0"].index.isin(frames["party2"].index)
    (trained, *_), _ = await train_all(spread(frames, frames["party0"].index), options(join="left"))
    assert trained.model.trees[0].nodes[0].column == "member"


def sample_from_the_union(monkeypatch, union, ids):
    """The reference sees only the rows that count, but samples are drawn from all."""
    places, drawn, held_out = pd.Index(union).get_indexer(ids), samples.times_drawn, samples.held_out
    for module in (trees, boosting):
        monkeypatch.setattr(module, "times_drawn", lambda chosen, _, tree: drawn(chosen, len(union), tree)[places])
    monkeypatch.setattr(boosting, "held_out", lambda chosen, _: held_out(chosen, len(union))[places])


@pytest.mark.parametrize(
    ("name", "join", "hide"),
    [
        ("tree", "left", "threshold"),
        ("tree", "inner", "shape"),
        ("forest", "left", "threshold"),
        ("forest", "inner", "threshold"),
        ("gbdt", "left", "shape"),
        ("gbdt", "inner", "owner"),
        ("weighted gbdt", "left", "feature"),
        ("weighted gbdt", "inner", "threshold"),
    ],
)
async def test_on_the_union_only_the_rows_of_the_join_count(monkeypatch, name, join, hide):
    frames, new, chosen = job(name, join=join, ids="hidden", protocol="enhanced", hide=hide)
    ids = ids_that_count(frames, join)
    if join == "inner":
        # The start is that of the holder's whole table. With a stranger for each common row, it is the join's too.
        common = frames["party0"].loc[ids]
        frames["party0"] = pd.concat([common, common.rename(index=lambda id: f"twin of {id}")])
    union, asked, all_new = union_of(frames), ids_that_count(new, join), union_of(new)
    trained, _ = await train_all(spread(frames, union), chosen)
    answers, _ = await predict_all(trained, spread(new, all_new))

    sample_from_the_union(monkeypatch, union, ids)
    expected = train_reference(pooled(frames, ids), "y", chosen, cut_on=cut_on(frames, join))
    wanted = predict_reference(expected, cut_on(frames, join), pooled(new, asked))
    places = pd.Index(all_new).get_indexer(asked)
    np.testing.assert_allclose(answers.values[places], wanted.values, rtol=1e-12)
    if chosen.probabilities:
        np.testing.assert_allclose(answers.probabilities[places], wanted.probabilities, rtol=1e-12)
    # The asker learns nothing of the other rows of the union.
    assert np.flatnonzero(answers.known).tolist() == sorted(places)
    for opened in filter(np.any, (answers.values, answers.probabilities)):
        assert len(np.unique(opened[~answers.known], axis=0)) == 1


@pytest.mark.parametrize("join", ["left", "inner"])
async def test_the_validation_loss_ignores_rows_that_do_not_count(monkeypatch, join):
    has_stalled, losses = booster._has_stalled, []

    async def spy(engine, so_far, patience):
        losses.append((await Engine.open(engine, so_far, Purpose("test", ""))).tolist())
        return await has_stalled(engine, so_far, patience)

    monkeypatch.setattr(booster, "_has_stalled", spy)
    stopping = {"early_stopping": 1, "validation_fraction": 0.4, "trees": 3, "max_depth": 1}
    frames, _, chosen = job("gbdt", join=join, ids="hidden", protocol="enhanced", **stopping)
    union, counted = union_of(frames), ids_that_count(frames, join)
    await train_all(spread(frames, union), chosen)
    for frame in frames.values():
        others, columns = ~frame.index.isin(counted), [name for name in frame.columns if name != "y"]
        for name in columns:
            frame.loc[others, name] = frame.loc[others, name].to_numpy()[::-1]
    await train_all(spread(frames, union), chosen)
    assert losses[0] == losses[-1] and all(losses[0])


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"ids": "hidden"}, "--ids hidden needs --protocol enhanced"),
        (
            {"ids": "hidden", "protocol": "enhanced", "epsilon": 1, "bounds": {}},
            "--epsilon does not apply to --ids hidden",
        ),
        (
            {"ids": "hidden", "protocol": "enhanced", **MODELS["logistic"][1]},
            "--model logistic does not apply to --ids",
        ),
        (
            {"ids": "hidden", "protocol": "enhanced", "security": "malicious"},
            "--ids hidden does not apply to --security",
        ),
        ({"join": "left", "security": "malicious"}, "--join left does not apply to --security malicious"),
    ],
)
def test_what_cannot_keep_the_promise_is_refused_by_name(values, cause):
    with pytest.raises(InputError, match=cause):
        options(**values)
