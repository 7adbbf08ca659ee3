"""Training on tables with gaps gives the reference's model of the join that pandas makes."""

import numpy as np
import pandas as pd
import pytest

from pivot_actors import learners
from pivot_actors.data.feed import feed_faults
from pivot_actors.errors import InputError
from pivot_actors.learners.boosting import booster
from pivot_actors.learners.prediction import Predictor
from pivot_actors.models.question import Question
from pivot_actors.mpc import Engine, Shared
from pivot_actors.runtime import Purpose
from tests.reference import boosting, contributions, samples, trees
from tests.reference.trees import predict_reference, train_reference
from tests.support.joins import customers, cut_on, ids_that_count, pooled, spread, tables_of, union_of
from tests.support.learning import assert_same_predictions, options, predict_all, serve_all, train_all

pytestmark = pytest.mark.usefixtures("toy_group")

MODELS = {
    "tree": (3, {"probabilities": True, "min_samples_leaf": 12}),
    "forest": (0, {"model": "forest", "trees": 2, "min_samples_leaf": 12}),
    "gbdt": (2, {"model": "gbdt", "trees": 2, "probabilities": True, "subsample": 0.8, "min_samples_leaf": 12}),
    "weighted gbdt": (0, {"model": "gbdt", "trees": 2, "sample_weight": "weight", "category_slots": 4}),
    "logistic": (2, {"model": "logistic", "max_depth": None, "max_splits": None, "epochs": 2, "probabilities": True}),
}


def long(*cases):
    return [pytest.param(*case, marks=pytest.mark.long) for case in cases]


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
        *long(("tree", "feature"), ("forest", "threshold"), ("gbdt", "owner"), ("gbdt", "shape")),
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


async def test_rows_that_a_partner_lacks_raise_no_doubt_but_its_own_new_blanks_do():
    frames, _, chosen = job("gbdt", join="left", protocol="enhanced", hide="shape", trees=1, max_depth=1)
    frames["party1"]["empty"] = np.nan
    trained, _ = await train_all(spread(frames, frames["party0"].index), chosen)
    model, part = trained[1].model, trained[1].part
    assert not feed_faults(tables_of(frames)["party1"], learners.columns_read(model, part, "party1"))
    predictor, ids = Predictor(model, part, "party1", Question()), frames["party0"].index
    assert not predictor.doubts(spread(frames, ids)["party1"])
    frames["party1"].loc[ids_that_count(frames, "inner")[0], "b"] = np.nan
    assert "are blank, and no training row was" in predictor.doubts(spread(frames, ids)["party1"])[0]


@pytest.mark.parametrize("name", ["tree", "logistic"])
async def test_a_server_puts_in_blanks_for_a_row_that_a_partner_lacks(name):
    frames, new, chosen = job(name, join="left")
    trained, _ = await train_all(spread(frames, frames["party0"].index), chosen)
    ids = ids_that_count(new, "inner")
    held, tables = np.arange(len(ids)) % 2 == 0, spread(new, ids)
    served = await serve_all(trained, tables, Question(probabilities=True), held)
    batch, _ = await predict_all(
        trained, tables | {"party2": tables["party2"].spread(np.where(held, range(len(ids)), -1))}
    )
    assert served.known.all() and np.array_equal(served.probabilities, batch.probabilities)


def sample_from_the_union(monkeypatch, union, ids):
    """The reference sees only the rows that count, but samples are drawn from all."""
    places, drawn, held_out = pd.Index(union).get_indexer(ids), samples.times_drawn, samples.held_out
    for module in (trees, boosting):
        monkeypatch.setattr(module, "times_drawn", lambda chosen, _, tree: drawn(chosen, len(union), tree)[places])
    monkeypatch.setattr(boosting, "held_out", lambda chosen, _: held_out(chosen, len(union))[places])


@pytest.mark.parametrize(
    ("name", "join", "hide"),
    [
        ("forest", "left", "threshold"),
        ("gbdt", "inner", "owner"),
        *long(("tree", "left", "threshold"), ("tree", "inner", "shape"), ("forest", "inner", "threshold")),
        *long(("gbdt", "left", "shape"), ("weighted gbdt", "left", "feature"), ("weighted gbdt", "inner", "threshold")),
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


@pytest.mark.parametrize("join", ["left", *long(["inner"])])
async def test_bands_reasons_and_importance_tell_of_the_rows_that_count_alone(join):
    frames, new, chosen = job("forest", join=join, ids="hidden", protocol="enhanced", trees=1, subsample=1.0)
    ids, union, asked = ids_that_count(frames, join), union_of(new), ids_that_count(new, join)
    trained, _ = await train_all(spread(frames, union_of(frames)), chosen)
    question = Question(bands=(-1.0, 1.0), reasons=2, importance=True)
    answers, _ = await predict_all(trained, spread(new, union), question=question)

    totals, cuts, places = [], cut_on(frames, join), pd.Index(union).get_indexer(asked)
    expected = train_reference(pooled(frames, ids), "y", chosen, totals, cuts)
    sums = contributions.contributions(expected, totals, cuts, pooled(new, asked))[0]
    numbers = predict_reference(expected, cuts, pooled(new, asked)).values
    assert np.array_equal(answers.values[places], np.searchsorted(question.bands, numbers))
    assert np.array_equal(answers.reasons[places], contributions.reasons(sums, 2))
    np.testing.assert_allclose(answers.importance, np.abs(sums).sum(0) / np.abs(sums).sum(), atol=0.002)
    assert not answers.values[~answers.known].any() and (answers.reasons[~answers.known] == -1).all()


OTHER_OPTIONS = {
    "paillier": {"encryption": "paillier", "trees": 1},
    "sampled cuts": {"max_splits": 6, "sample_cuts": 2},
    "monotone": {"increasing": ["a"], "decreasing": ["c"]},
    "balanced": {"class_weight": "balanced"},
}


@pytest.mark.long
@pytest.mark.parametrize("ids", ["shown", "hidden"])
@pytest.mark.parametrize("other", OTHER_OPTIONS)
async def test_a_left_join_works_with_other_options(other, ids):
    values = {"join": "left", "ids": ids, "protocol": "enhanced", "hide": "owner", "subsample": 1.0}
    frames, new, chosen = job("gbdt", **values | OTHER_OPTIONS[other])
    own, asked = frames["party0"].index, new["party0"].index
    trained, _ = await train_all(spread(frames, union_of(frames) if ids == "hidden" else own), chosen)
    answers, _ = await predict_all(trained, spread(new, asked))
    cuts = cut_on(frames, "left") if ids == "hidden" else pooled(frames, own)
    expected = train_reference(pooled(frames, own), "y", chosen, cut_on=cuts)
    assert_same_predictions(answers, predict_reference(expected, cuts, pooled(new, asked)))


async def test_a_left_join_with_epsilon_trains_as_on_the_pooled_join():
    bounds = {"y": ["0", "1", "2"], "kind": list("pqrs")} | {name: [-2, 2] for name in "abcd"}
    frames, _, chosen = job("tree", join="left", epsilon=1e6, bounds=bounds, min_samples_leaf=None, max_depth=1)
    roots = []
    for tables in (spread, pooled):
        trained, _ = await train_all(tables(frames, frames["party0"].index), chosen)
        roots.append(trained[0].model.trees[0].nodes[0])
    assert roots[0] == roots[1] and roots[0].column


@pytest.mark.parametrize("join", [*long(["left"]), "inner"])
async def test_the_validation_loss_ignores_rows_that_do_not_count(monkeypatch, join):
    has_stalled, losses = booster.has_stalled, []

    async def spy(engine, so_far, patience):
        losses.append((await Engine.open(engine, Shared.concatenate(so_far), Purpose("test", ""))).tolist())
        return await has_stalled(engine, so_far, patience)

    monkeypatch.setattr(booster, "has_stalled", spy)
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
