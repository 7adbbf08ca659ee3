"""Reasons and importances are the plain reference's, which is held to XGBoost, and nothing else is opened."""

from dataclasses import replace
from itertools import product

import msgpack
import numpy as np
import pandas as pd
import pytest
import xgboost
from scipy.special import logit

from pivot_actors.errors import InputError
from pivot_actors.learners import reasons
from pivot_actors.learners.stored import seal
from pivot_actors.models.question import Question
from pivot_actors.phases.prediction.node_values import split_values
from pivot_actors.phases.splits.choices import Choice
from pivot_actors.phases.splits.trees import Covers, HeldTree
from tests.reference import contributions as plain
from tests.reference.trees import predict_reference, train_reference
from tests.support.boosting import boost, claims, dealt
from tests.support.coins import use_public_column_samples
from tests.support.learning import deal_columns, options, predict_all, serve_all, synthetic, train_all
from tests.support.mpc import deal, evaluate
from tests.support.views import Views

pytestmark = pytest.mark.usefixtures("toy_group")

ASKER, COUNT = 1, 3
# Large leaves and pure nodes stop growth early, which each level hides in its own way.
SHAPE = {"max_depth": 3, "max_splits": 2, "min_samples_leaf": 8}
MODELS = {
    "tree": (2, {"probabilities": True}),
    "voting tree": (2, {}),
    "regression tree": (0, {}),
    "forest": (2, {"model": "forest", "trees": 2, "probabilities": True}),
    "voting forest": (2, {"model": "forest", "trees": 2}),
    "regression forest": (0, {"model": "forest", "trees": 2}),
    "gbdt": (2, {"model": "gbdt", "trees": 2, "probabilities": True, "category_slots": 6, "min_gain": 0.5}),
    "regression gbdt": (0, {"model": "gbdt", "trees": 2, "sample_weight": "weight", "increasing": ["a"]}),
}
LEVELS = [None, "threshold", "feature", "owner", "shape"]
QUICK = {("gbdt", None), ("gbdt", "shape"), ("tree", "feature"), ("voting forest", "threshold")}


def dataset(classes, rows=100, weighted=False, parties=2):
    generator = np.random.default_rng(classes)
    frame = pd.DataFrame(generator.integers(0, 3, (rows, 4)).astype(float), columns=list("abcd"))
    frame["kind"] = generator.choice(list("pqrstu"), rows)
    signal = 2 * frame.c - frame.b + 0.7 * frame.a + 1.5 * frame.kind.isin(list("qsu")) + generator.normal(size=rows)
    frame.loc[generator.random(rows) < 0.1, "b"] = np.nan
    if weighted:
        frame["weight"] = generator.uniform(0.5, 2, rows)
    return deal_columns(frame.assign(y=(signal > signal.median()).astype(int) if classes else signal), parties)


def reference(tables, chosen):
    totals = []
    model = train_reference(tables, "y", chosen, totals)
    return model, *plain.contributions(model, totals, tables, tables)


async def audit(monkeypatch, name, hide, parties=2):
    use_public_column_samples(monkeypatch)
    classes, values = MODELS[name]
    chosen = options(**SHAPE, **values, **({"protocol": "enhanced", "hide": hide} if hide else {}))
    tables = dataset(classes, weighted="sample_weight" in values, parties=parties)
    trained, _ = await train_all(tables, chosen)
    model, sums, _ = reference(tables, chosen)
    views, question = Views(monkeypatch), Question(reasons=COUNT, importance=True)
    answers, _ = await predict_all(trained, tables, ASKER, views, question=question)
    expected = plain.reasons(sums.round(9), COUNT)
    assert answers.reasons.tolist() == expected.tolist()
    assert (expected[:, 0] >= 0).any() and (expected[:, -1] < 0).any()
    shares = np.abs(sums).sum(0) / np.abs(sums).sum()
    np.testing.assert_allclose(answers.importance, shares, atol=0.002)
    np.testing.assert_allclose(answers.values, predict_reference(model, tables, tables).values)

    views.assert_complete(parties)
    assert views.opened.keys() == {ASKER}, "more than the names was opened"
    opened = views.opened[ASKER]
    assert opened.keys() == {"predictions", "reasons", "importance"} and len(opened["predictions"]) == len(sums)
    digits = np.reshape(opened["reasons"], (*expected.shape, -1))
    assert (digits == (expected + 1)[..., None] >> np.arange(digits.shape[2]) & 1).all()
    np.testing.assert_allclose(opened["importance"], 1000 * shares, atol=0.6)
    assert {kind for messages in views.told.values() for _, kind, _ in messages} <= {"ModelTag", "LabelScale"}


@pytest.mark.parametrize(
    ("name", "hide"),
    [pytest.param(*case, marks=[] if case in QUICK else pytest.mark.long) for case in product(MODELS, LEVELS)],
)
async def test_reasons_are_the_references_and_nothing_but_the_names_is_opened(monkeypatch, name, hide):
    await audit(monkeypatch, name, hide)


async def test_rows_in_several_batches_among_three_parties_get_the_same(monkeypatch):
    monkeypatch.setattr("pivot_actors.phases.prediction.contributions._BATCH_VALUES", 300)
    await audit(monkeypatch, "regression tree", "owner", parties=3)


async def test_a_planted_opening_of_the_contributions_fails_that(monkeypatch):
    largest = reasons._largest

    async def leaky(engine, contributions, *rest):
        await engine.open(contributions, reasons.REASONS)
        return await largest(engine, contributions, *rest)

    monkeypatch.setattr(reasons, "_largest", leaky)
    with pytest.raises(AssertionError, match="more than the names"):
        await audit(monkeypatch, "regression tree", None)


@pytest.mark.parametrize("name", [name for name in MODELS if "voting" not in name])
def test_the_references_contributions_add_up_to_the_score(name):
    classes, values = MODELS[name]
    tables = dataset(classes, weighted="sample_weight" in values)
    model, sums, rest = reference(tables, options(**SHAPE, **values))
    said = predict_reference(model, tables, tables)
    scores = said.probabilities[:, 1] if classes else said.values
    np.testing.assert_allclose(sums.sum(1) + rest, logit(scores) if name == "gbdt" else scores, atol=1e-9)


@pytest.mark.parametrize("classes", [0, 2])
def test_the_references_contributions_are_those_of_xgboost(classes):
    generator = np.random.default_rng(classes)
    x = pd.DataFrame(generator.integers(0, 3, (600, 3)).astype(float), columns=list("abc"))
    signal = x @ [3.0, 1.3, 0.5] + generator.normal(size=600)
    y, shape = (
        (signal > signal.quantile(0.4)).astype(int) if classes else signal,
        {"max_depth": 2, "learning_rate": 0.5},
    )
    chosen = options(model="gbdt", trees=2, min_samples_leaf=1, **shape)
    _, sums, rest = reference(deal_columns(x.assign(y=y), 2), chosen)
    kind = xgboost.XGBClassifier if classes else xgboost.XGBRegressor
    booster = kind(n_estimators=2, min_child_weight=0, n_jobs=1, **shape).fit(x, y).get_booster()
    theirs = booster.predict(xgboost.DMatrix(x), pred_contribs=True, approx_contribs=True)
    np.testing.assert_allclose(np.column_stack([sums, np.full(600, rest)]), theirs, atol=0.01)


@pytest.mark.parametrize("hidden", [{}, {"protocol": "enhanced", "hide": "owner"}], ids=["basic", "owner"])
async def test_a_model_that_was_continued_on_more_rows_is_explained_by_all_its_trees(hidden):
    """With each row four times, and limits to match, the second tree is the same, and its covers' ring wider."""
    tables, values = dataset(0), SHAPE | hidden | {"model": "gbdt"}
    first, _ = await boost(tables, options(**values, trees=1))
    more = {party: table.take(np.arange(400) % 100) for party, table in tables.items()}
    trained, _ = await boost(more, {"trees": 1, "l2": 4, "min_samples_leaf": 32}, earlier=first)
    answers, _ = await predict_all(trained, tables, question=Question(reasons=COUNT))
    assert answers.reasons.tolist() == plain.reasons(reference(tables, options(**values, trees=2))[1], COUNT).tolist()


async def test_claims_with_exposures_have_directions_bands_and_reasons():
    tables = dealt(claims(160, rate=2))
    values = {"model": "gbdt", "objective": "poisson", "exposure": "years", "trees": 2, "decreasing": ["x0", "x4"]}
    chosen = options(**values, protocol="enhanced", hide="feature")
    trained, _ = await train_all(tables, chosen)
    answers, _ = await predict_all(trained, tables, question=Question(bands=(0.5, 1, 2), reasons=COUNT))
    model, sums, _ = reference(tables, chosen)
    assert (
        answers.values.tolist()
        == np.searchsorted([0.5, 1, 2], predict_reference(model, tables, tables).values).tolist()
    )
    assert answers.reasons.tolist() == plain.reasons(sums.round(9), COUNT).tolist()


async def test_a_row_that_a_partner_lacks_has_no_reasons():
    tables, chosen, held = dataset(0), options(**SHAPE), np.arange(100) >= 50
    trained, _ = await train_all(tables, chosen)
    answers = await serve_all(trained, tables, Question(reasons=7), held)
    expected = plain.reasons(reference(tables, chosen)[1], 7)
    assert (expected[~held] >= 0).any()
    assert answers.reasons.tolist() == np.where(held[:, None], expected, -1).tolist()


async def test_a_model_without_a_split_has_no_reasons_and_no_importance():
    tables = dataset(0)
    trained, _ = await train_all(tables, options(min_samples_leaf=99))
    answers, _ = await predict_all(trained, tables, question=Question(reasons=2, importance=True))
    assert (answers.reasons == -1).all() and answers.importance.tolist() == [0] * 5


async def test_a_nodes_value_is_its_leaves_weighted_mean_or_its_last_leaf_if_its_curvature_has_vanished():
    nodes, leaves = [Choice(range(1), True, b"")] * 3 + [None] * 4, deal([-100, 199, 7, 9], 12, 2)
    trees = [(HeldTree(nodes, np.zeros((4, 1)), covers=Covers(own.stored(), 8)),) for own in deal([3, 1, 0, 0], 8, 2)]
    assert (await evaluate(2, split_values, trees, leaves, 14)).tolist() == [-25, -25, 9]


async def test_a_part_without_its_nodes_values_asks_for_a_new_training_and_still_predicts():
    def of_an_earlier_release(part):
        content = msgpack.unpackb(msgpack.unpackb(part)[1])
        for tree in content["state"]["trees"]:
            del tree["covers"]
        return seal(2, content)

    tables = dataset(2)
    trained, _ = await train_all(tables, options(max_depth=1))
    older = [replace(each, part=of_an_earlier_release(each.part)) for each in trained]
    assert ((await predict_all(older, tables))[0].values == (await predict_all(trained, tables))[0].values).all()
    with pytest.raises(InputError, match=r"--reasons needs the values of .* train the model again"):
        await predict_all(older, tables, question=Question(reasons=1))


@pytest.mark.parametrize("question", [Question(reasons=1), Question(importance=True)])
@pytest.mark.parametrize(
    ("classes", "values", "cause"),
    [
        (3, {}, "a number or two classes, but the model has 3 classes"),
        (2, {"model": "logistic", "max_depth": None, "max_splits": None}, "--model logistic"),
        (2, {"epsilon": 1, "bounds": {"x0": [-4, 4], "x1": [-4, 4], "x2": [-4, 4], "y": ["0", "1"]}}, "--epsilon"),
        (2, {"security": "malicious"}, "--security malicious"),
    ],
)
def test_what_cannot_be_explained_is_refused_by_name(question, classes, values, cause):
    model = train_reference(deal_columns(synthetic(classes, 40, 3), 2), "y", options(**values))
    with pytest.raises(InputError, match=f"{question.explanation} .*{cause}"):
        question.check(model)
