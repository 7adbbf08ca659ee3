"""The private models equal the plain reference's, and scikit-learn's where that is defined."""

import numpy as np
import pandas as pd
import pytest
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from pivot_actors.learners import sampling
from pivot_actors.learners.objectives import ManyClasses, Objective
from pivot_actors.learners.objectives.number_format import NumberFormat
from pivot_actors.models.model import Leaf, Split
from pivot_actors.phases.compare import leaves
from pivot_actors.phases.keygen import key_bits_needed
from tests.reference.samples import times_drawn
from tests.reference.trees import predict_reference, train_reference
from tests.support.coins import use_public_column_samples
from tests.support.learning import assert_same_predictions, deal_columns, options, predict_all, synthetic, train_all

pytestmark = pytest.mark.usefixtures("toy_group")


async def check_against_reference(frame, chosen, parties=3, holder=0, test=None):
    tables = deal_columns(frame, parties, holder)
    trained, _ = await train_all(tables, chosen)
    expected = train_reference(tables, "y", chosen)
    if chosen.protocol == "basic":
        assert trained[0].model == expected
    new = tables if test is None else deal_columns(test, parties, holder)
    predictions, _ = await predict_all(trained, new, asker=parties - 1, key_bits=key_bits_needed(chosen))
    assert_same_predictions(predictions, predict_reference(expected, tables, new))
    return expected, predictions


def few_valued(classes, seed):
    generator = np.random.default_rng(seed)
    x = generator.integers(0, 5, (400, 5)) * 1.5 - 2
    signal = x @ [1.0, -0.8, 0.9, 0.7, -1.1] + generator.normal(size=len(x))
    y = np.digitize(signal, np.quantile(signal, np.arange(1, classes) / classes)) if classes else signal
    return pd.DataFrame(x, columns=list("abcde")).assign(y=y)


@pytest.mark.parametrize("classes", [3, 0])
@pytest.mark.parametrize(("parties", "row_mask"), [(2, "encrypted"), (2, "shared"), (3, "shared"), (5, "encrypted")])
async def test_a_tree_equals_the_reference_and_scikit_learn(parties, classes, row_mask):
    frame = few_valued(classes, seed=parties)
    chosen = options(max_depth=3, max_splits=4, row_mask=row_mask, probabilities=bool(classes))
    _, predictions = await check_against_reference(frame, chosen, parties, holder=parties - 1)
    kind = DecisionTreeClassifier if classes else DecisionTreeRegressor
    x = frame.drop(columns="y")
    theirs = kind(max_depth=3, min_samples_leaf=5, random_state=0).fit(x, frame.y)
    np.testing.assert_allclose(predictions.values, theirs.predict(x), atol=1e-6)
    if classes:
        np.testing.assert_allclose(predictions.probabilities, theirs.predict_proba(x), atol=1e-6)


@pytest.mark.parametrize("row_mask", ["encrypted", "shared"])
@pytest.mark.parametrize("classes", [2, 0])
async def test_a_row_drawn_twice_counts_once_towards_a_leafs_size_as_in_scikit_learn(classes, row_mask):
    frame = few_valued(classes, seed=1)
    limits = {"max_depth": 3, "min_samples_leaf": 40}
    chosen = options(model="forest", trees=1, max_features="all", max_splits=4, row_mask=row_mask, **limits)
    _, predictions = await check_against_reference(frame, chosen, parties=2)
    kind, x = DecisionTreeClassifier if classes else DecisionTreeRegressor, frame.drop(columns="y")
    theirs = kind(random_state=0, **limits).fit(x, frame.y, sample_weight=times_drawn(chosen, len(frame), 0))
    np.testing.assert_allclose(predictions.values, theirs.predict(x), atol=1e-6)


MODELS = {
    "tree": (3, {"probabilities": True}),
    "regression tree": (0, {}),
    "forest": (3, {"model": "forest", "trees": 3}),
    "forest with probabilities": (2, {"model": "forest", "trees": 2, "probabilities": True, "subsample": 0.7}),
    "regression forest": (0, {"model": "forest", "trees": 2, "max_features": 0.5}),
    "binary gbdt": (2, {"model": "gbdt", "trees": 2, "probabilities": True, "subsample": 0.8}),
    "multi-class gbdt": (3, {"model": "gbdt", "trees": 2, "probabilities": True, "max_features": 4}),
    "regression gbdt": (0, {"model": "gbdt", "trees": 3}),
}


@pytest.mark.parametrize("hide", [None, "threshold", "feature", "owner", "shape"])
@pytest.mark.parametrize("name", MODELS)
async def test_every_model_and_hiding_level_predicts_as_the_reference(monkeypatch, name, hide):
    use_public_column_samples(monkeypatch)
    classes, values = MODELS[name]
    frame = synthetic(classes, rows=160)
    chosen = options(**values, protocol="enhanced" if hide else "basic", hide=hide)
    # Two parties cost a third of what three do, and three show more only where the owner is secret.
    await check_against_reference(frame[:100], chosen, 3 if hide in (None, "owner") else 2, test=frame[100:])


@pytest.mark.parametrize("name", MODELS)
async def test_round_robin_gives_the_same_answers(name):
    classes, values = MODELS[name]
    frame = synthetic(classes)
    await check_against_reference(frame, options(**values, encryption="paillier"), test=frame[:4])


async def test_a_hidden_model_is_the_same_under_paillier():
    chosen = options(model="gbdt", trees=2, protocol="enhanced", encryption="paillier")
    await check_against_reference(synthetic(2, rows=60), chosen, parties=2)


@pytest.mark.parametrize(("scale", "shift"), [(1e-12, 0), (1e14, -3e15), (1e-3, 1e9)])
async def test_labels_of_any_sign_and_scale(scale, shift):
    frame = few_valued(0, seed=1)
    frame["y"] = frame.y * scale + shift
    _, predictions = await check_against_reference(frame, options(max_splits=4, task="regression"), parties=2)
    x, y = frame.drop(columns="y"), (frame.y - shift) / scale
    theirs = DecisionTreeRegressor(max_depth=2, min_samples_leaf=5).fit(x, y).predict(x)
    np.testing.assert_allclose((predictions.values - shift) / scale, theirs, atol=1e-3)


@pytest.mark.parametrize("row_mask", ["encrypted", "shared"])
async def test_thirty_two_classes_take_several_plaintexts_a_row(row_mask):
    frame = synthetic(32, rows=200)
    chosen = options(row_mask=row_mask, probabilities=True, task="classification", max_splits=2)
    await check_against_reference(frame, chosen, test=frame[:3])


def messy(rows, seed):
    generator = np.random.default_rng(seed)
    income = np.where(generator.random(rows) < 0.25, np.nan, generator.normal(size=rows))
    job = generator.choice(np.array(["clerk", "nurse", "pilot", "smith", None], dtype=object), rows)
    member = generator.random(rows) < 0.5
    y = np.where((np.nan_to_num(income, nan=-9) < -0.6) ^ (job == "nurse"), "yes", "no")
    return pd.DataFrame({"income": income, "job": job, "member": member, "constant": 1, "y": y})


@pytest.mark.parametrize("values", [{"row_mask": "encrypted"}, {}, {"protocol": "enhanced", "hide": "feature"}])
async def test_blanks_learn_a_direction_and_unseen_categories_go_right(values):
    test = messy(60, seed=1).replace({"pilot": "astronaut"})
    model, _ = await check_against_reference(messy(300, seed=0), options(max_splits=4, **values), test=test)
    splits = [node for node in model.trees[0].nodes if isinstance(node, Split)]
    assert any(node.column == "income" and node.blank_left for node in splits)
    assert any(node.category == "nurse" for node in splits)


@pytest.mark.parametrize("classes", [2, 0])
@pytest.mark.parametrize("values", [{"row_mask": "encrypted"}, {"model": "gbdt", "trees": 2, "protocol": "enhanced"}])
async def test_weights(classes, values):
    frame = few_valued(classes, seed=3)[:150].assign(weight=np.arange(150) % 7)
    chosen = options(sample_weight="weight", max_splits=4, **values)
    _, predictions = await check_against_reference(frame, chosen, holder=1)
    if chosen.model == "tree":
        kind = DecisionTreeClassifier if classes else DecisionTreeRegressor
        x = frame.drop(columns=["y", "weight"])
        theirs = kind(max_depth=2, min_samples_leaf=5).fit(x, frame.y, sample_weight=frame.weight)
        np.testing.assert_allclose(predictions.values, theirs.predict(x), atol=1e-6)


@pytest.mark.parametrize(
    ("classes", "values", "all_split"),
    [
        (2, {"l2": 0, "learning_rate": 0.002}, True),
        (2, {"l2": 7.5, "min_gain": 3}, False),
        (3, {"min_gain": 3, "class_weight": "balanced", "trees": 1}, False),
        (0, {"l2": 0.25, "min_gain": 150, "sample_weight": "weight"}, False),
    ],
)
async def test_boosting_with_penalties(classes, values, all_split):
    frame = few_valued(classes, seed=4)[:100]
    if "sample_weight" in values:
        frame = frame.assign(weight=np.linspace(0.1, 1.7, 100))
    model, _ = await check_against_reference(frame, options(**{"model": "gbdt", "trees": 2, **values}), parties=2)
    sizes = [len(tree.nodes) for tree in model.trees]
    assert max(sizes) > 1 and (min(sizes) == 7) == all_split


@pytest.mark.parametrize(("classes", "hide"), [(2, None), (0, None), (2, "owner")])
async def test_boosting_splits_on_sets_of_categories(classes, hide):
    generator = np.random.default_rng(5)
    shop, size = generator.integers(0, 12, 200), generator.normal(size=200)
    signal = 2.0 * (shop % 3 == 0) + size / 2 + generator.normal(size=200) / 2
    shops = np.where(generator.random(200) < 0.1, None, np.char.add("shop ", shop.astype(str)))
    frame = pd.DataFrame({"size": size, "shop": shops, "y": signal > 1 if classes else signal})
    chosen = options(model="gbdt", trees=2, category_slots=10, protocol="enhanced" if hide else "basic", hide=hide)
    model, _ = await check_against_reference(frame[:170], chosen, parties=2, test=frame[170:])
    root, *others = model.trees[0].nodes
    assert len(root.categories) > 1
    assert not any(isinstance(node, Split) and node.categories for node in others)


@pytest.mark.parametrize("classes", [2, 0])
async def test_boosting_stops_early_on_noise(classes):
    frame = synthetic(classes, rows=60, columns=2)
    frame["y"] = np.random.default_rng(0).permutation(frame.y)
    chosen = options(model="gbdt", trees=12, learning_rate=1, early_stopping=2, validation_fraction=0.3)
    model, _ = await check_against_reference(frame, chosen, parties=2)
    assert 3 <= len(model.trees) < 12


@pytest.mark.parametrize(
    ("y", "values", "count"),
    [
        ([0, 1, 1, 0], {}, 4),  # no first split gains anything, yet the second ones do
        ([0, 0, 1, 1], {}, 2),  # pure children
        ([0, 1, 1, 0], {"min_samples_leaf": 21}, 1),
        ([0, 1, 1, 0], {"min_samples_split": 21}, 2),
        ([0, 1, 1, 0], {"min_samples_leaf": 10**9}, 1),
        ([2.5] * 4, {"task": "regression"}, 1),
    ],
)
@pytest.mark.parametrize("protocol", ["basic", "enhanced"])
async def test_when_a_node_becomes_a_leaf(y, values, count, protocol):
    frame = pd.DataFrame({"a": [0, 0, 1, 1] * 10, "b": [0, 1, 0, 1] * 10, "y": y * 10})
    model, _ = await check_against_reference(frame, options(protocol=protocol, **values), parties=2)
    assert sum(isinstance(node, Leaf) for node in model.trees[0].nodes) == count


@pytest.mark.parametrize("values", [{"row_mask": "encrypted"}, {"protocol": "enhanced", "hide": "feature"}])
async def test_ties_go_to_the_first_party_and_the_label_holder_needs_no_column(values):
    frame = pd.DataFrame({"a": np.arange(40) % 4, "twin": np.arange(40) % 4, "y": np.arange(40) % 4 > 1})
    model, _ = await check_against_reference(frame, options(**values), holder=2)
    assert model.trees[0].nodes[0].column == "a"


async def test_a_boosting_round_without_weight_changes_nothing():
    frame = few_valued(0, seed=0)[:40].assign(y=np.linspace(10, 20, 40), weight=np.arange(40) < 2).astype(float)
    chosen = options(model="gbdt", trees=3, subsample=0.3, sample_weight="weight")
    model, predictions = await check_against_reference(frame, chosen, parties=2)
    assert (Leaf(value=0.0),) in [tree.nodes for tree in model.trees]
    assert 10 <= predictions.values.min() <= predictions.values.max() <= 10.3


def ten_times_the_curvature(monkeypatch):
    many_classes = ManyClasses._chances

    async def wrong(*arguments):
        chances, curvatures = await many_classes(*arguments)
        return [chances, curvatures * 10]

    monkeypatch.setattr(ManyClasses, "_chances", wrong)


def a_wrong_step(monkeypatch):
    scale = NumberFormat.leaf_scale.fget
    monkeypatch.setattr(NumberFormat, "leaf_scale", property(lambda form: scale(form) * 2 / 3))


def a_larger_penalty(monkeypatch):
    monkeypatch.setattr(Objective, "penalties", lambda _, form, scale: [form.least_l2 + 500, 0])


def a_leaf_that_rounds_down(monkeypatch):
    divide = leaves.divide

    def floor(engine, numerators, denominators, bits):
        return divide(engine, numerators * 2 - denominators, denominators * 2, bits)

    monkeypatch.setattr(leaves, "divide", floor)


def another_sample(monkeypatch):
    words = sampling.seeded_words
    monkeypatch.setattr(sampling, "seeded_words", lambda seed, *rest: words(seed + 1, *rest))


@pytest.mark.parametrize(
    ("plant", "classes", "values"),
    [
        (ten_times_the_curvature, 3, {"model": "gbdt", "trees": 1}),
        (a_wrong_step, 3, {"model": "gbdt", "trees": 1}),
        (a_larger_penalty, 2, {"model": "gbdt", "trees": 1}),
        (a_leaf_that_rounds_down, 0, {}),
        (another_sample, 0, {"model": "forest", "trees": 1}),
    ],
)
async def test_a_wrong_rule_in_the_product_shows(monkeypatch, plant, classes, values):
    tables, chosen = deal_columns(few_valued(classes, seed=0)[:61], 2), options(max_depth=1, **values)
    expected = train_reference(tables, "y", chosen)
    assert (await train_all(tables, chosen))[0][0].model == expected
    plant(monkeypatch)
    assert train_reference(tables, "y", chosen) == expected
    assert (await train_all(tables, chosen))[0][0].model != expected


async def test_work_cut_into_small_pieces_gives_the_same_model(monkeypatch):
    for limit in (
        "learners.boosting.booster.SCORES_AT_ONCE",
        "learners.answers._VALUES_AT_ONCE",
        "learners.trees.forest._SIDE_BY_SIDE_VALUES",
        "learners.trees.judges._STATISTICS_AT_ONCE",
        "mpc.products.bit_matrix._BYTES_AT_ONCE",
        "phases.label_broadcast.paillier._RUN_CIPHERTEXTS",
        "phases.statistics.paillier._VALUES_AN_OPENING",
        "phases.prediction.shared._BATCH_VALUES",
    ):
        monkeypatch.setattr(f"pivot_actors.{limit}", 50)
    chosen = options(model="forest", trees=2, max_features="all", probabilities=True, protocol="enhanced", hide="owner")
    await check_against_reference(synthetic(2), chosen, parties=2)
    await check_against_reference(synthetic(2), options(model="gbdt", trees=2, max_depth=1), parties=2)
    hidden = options(model="gbdt", trees=2, max_depth=3, protocol="enhanced", hide="owner")
    await check_against_reference(synthetic(2), hidden, parties=2)
