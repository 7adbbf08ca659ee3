"""Honest jobs under --security malicious give the tree and the predictions of the semi-honest protocol."""

import numpy as np
import pandas as pd
import pytest

from pivot_actors.data import Table
from pivot_actors.errors import InputError
from pivot_actors.learners.verified import size, training
from tests.support.cheating import in_the_clear  # noqa: F401
from tests.support.learning import assert_same_predictions, deal_columns, options, predict_all, synthetic, train_all

pytestmark = pytest.mark.usefixtures("toy_group")

BOUNDS = {name: [-3, 3] for name in ("x0", "x1", "x2", "twin", "flat")} | {
    "colour": ["red", "blue", "green"],
    "y": [0, 1],
}


def purposes(ledger):
    return {entry.purpose for entry in ledger}


async def assert_as_semi_honest(frame, parties, new_rows=None, **chosen):
    tables = deal_columns(frame, parties, holder=parties - 1)
    expected, plain_ledger = await train_all(tables, options(**chosen))
    found, ledger = await train_all(tables, options(security="malicious", **chosen))
    model = found[0].model
    assert model.settings == {**expected[0].model.settings, "security": "malicious"}
    # Below a node that has stopped, a hidden tree's splits are random.
    compared = {"settings", "trees"} if model.hide else {"settings"}
    assert model.model_dump(exclude=compared) == expected[0].model.model_dump(exclude=compared)
    assert model.trees[0].nodes[0] == expected[0].model.trees[0].nodes[0]
    assert purposes(ledger) - purposes(plain_ledger) == {"align.sizes", "checked.well_formed"}
    tables = tables if new_rows is None else deal_columns(new_rows, parties, holder=parties - 1)
    assert_same_predictions((await predict_all(found, tables, 1))[0], (await predict_all(expected, tables, 1))[0])
    return model


@pytest.mark.parametrize("protocol", ["basic", "enhanced"])
@pytest.mark.parametrize("classes", [2, 0], ids=["classification", "regression"])
@pytest.mark.parametrize(("parties", "depth"), [(2, 2), (3, 1), (5, 1)])
async def test_the_tree_and_its_predictions_are_the_semi_honest_ones(parties, depth, classes, protocol):
    frame = synthetic(classes, rows=15, columns=3)
    chosen = {"max_depth": depth, "max_splits": 2 if parties == 2 else 1, "min_samples_leaf": 2}
    model = await assert_as_semi_honest(frame, parties, protocol=protocol, **chosen)
    assert len(model.trees[0].nodes) > 2 * depth


def untidy(classes, rows, seed, blanks=True):
    """Ties, categories, a constant, blanks and weights of zero."""
    random = np.random.default_rng(seed)
    frame = synthetic(classes, rows, 3, seed).round(1)
    frame["twin"] = frame["x0"]
    frame["colour"] = np.where(frame["y"] > frame["y"].median(), "red", random.choice(["blue", "green", "grey"], rows))
    frame.loc[random.random(rows) < 0.3, "colour"] = "green"
    frame["flat"] = 1
    if blanks:
        frame.loc[(frame["y"] <= frame["y"].median()) & (random.random(rows) < 0.6), "x1"] = np.nan
        frame.loc[random.random(rows) < 0.15, "colour"] = None
    return frame.assign(weight=random.choice([0, 1, 2.5, 40], rows))


@pytest.mark.usefixtures("in_the_clear")
@pytest.mark.parametrize(
    ("classes", "blanks", "chosen"),
    [
        (2, True, {"min_samples_leaf": 1}),
        (3, False, {"probabilities": True, "min_samples_split": 20}),
        (3, True, {"sample_weight": "weight", "probabilities": True, "protocol": "enhanced"}),
        (0, True, {"sample_weight": "weight"}),
        (0, False, {"protocol": "enhanced", "hide": "feature", "min_samples_split": 25}),
        (2, True, {"protocol": "enhanced", "hide": "owner", "class_weight": "balanced", "min_samples_leaf": 2}),
        (2, True, {"bounds": BOUNDS}),
        (2, False, {"min_samples_leaf": 40}),
        (2, False, {"min_samples_leaf": 40, "protocol": "enhanced"}),
    ],
)
async def test_the_circuit_follows_every_rule_of_growth(classes, blanks, chosen):
    frame, new_rows = untidy(classes, 60, 1, blanks), untidy(classes, 80, 2)
    if "sample_weight" not in chosen:
        del frame["weight"]
    new_rows.loc[::5, ["x0", "x2"]] = np.nan
    await assert_as_semi_honest(frame, 2, new_rows, max_depth=3, **chosen)


@pytest.mark.usefixtures("in_the_clear")
@pytest.mark.parametrize(
    "label", [lambda x: (x > 15.5).astype(int), lambda x: (x > 15.5) * 0.5], ids=["pure", "no gain"]
)
async def test_a_hidden_tree_does_not_show_that_a_node_stopped(label):
    steps = np.arange(32) * 1.01
    frame = pd.DataFrame({"a": steps, "b": steps * 7 % 5, "y": label(steps)})
    assert len((await assert_as_semi_honest(frame, 2, min_samples_leaf=1)).trees[0].nodes) == 3
    assert len((await assert_as_semi_honest(frame, 2, min_samples_leaf=1, protocol="enhanced")).trees[0].nodes) == 7


@pytest.mark.usefixtures("in_the_clear")
@pytest.mark.parametrize("protocol", ["basic", "enhanced"])
async def test_work_in_small_pieces_gives_the_same_tree(protocol, monkeypatch):
    for module in ("statistics", "checked_growth", "cut_tables", "prediction"):
        monkeypatch.setattr(f"pivot_actors.learners.verified.{module}.WIRES_AT_ONCE", 150)
    await assert_as_semi_honest(synthetic(2, 50, 2), 2, max_depth=3, min_samples_leaf=2, protocol=protocol)


def with_ids(frame, first_ids, second_ids):
    frame = frame.rename_axis("id").reset_index()
    return {
        "a": Table.from_frame(frame.loc[first_ids, ["id", "x0", "y"]], "id"),
        "b": Table.from_frame(frame.loc[second_ids, ["id", "x1"]], "id"),
    }


@pytest.mark.usefixtures("in_the_clear")
async def test_rows_are_matched_by_id_and_answered_in_file_order():
    frame, ids, chosen = synthetic(2, 30, 2), np.arange(30), options(security="malicious")
    in_order, shuffled = with_ids(frame, ids, ids), with_ids(frame, ids * 7 % 30, ids[::-1])
    (expected, _), (found, _) = await train_all(in_order, chosen), await train_all(shuffled, chosen)
    assert found[0].model == expected[0].model
    answers = (await predict_all(expected, in_order))[0].values
    assert ((await predict_all(found, shuffled))[0].values == answers[ids * 7 % 30]).all() and answers.std()


@pytest.mark.usefixtures("in_the_clear")
@pytest.mark.parametrize("second_ids", [range(1, 30), range(28)], ids=["other ids", "fewer rows"])
async def test_rows_that_are_not_aligned_are_refused(second_ids):
    with pytest.raises(InputError, match="pivot align"):
        await train_all(with_ids(synthetic(2, 30, 2), range(29), second_ids), options(security="malicious"))


@pytest.mark.parametrize("classes", [2, 0])
async def test_the_estimate_is_near_the_circuit_and_a_job_past_the_limit_is_refused(classes, in_the_clear, monkeypatch):  # noqa: F811
    sizes = []
    monkeypatch.setattr(training, "training_size", lambda *job: sizes.append(size.training_size(*job)) or sizes[-1])
    tables, chosen = deal_columns(synthetic(classes, 300), 2), options(security="malicious", max_splits=8)
    await train_all(tables, chosen)
    assert sizes[0].ands == pytest.approx(in_the_clear[0].ands, rel=0.3)
    monkeypatch.setattr(size, "MAX_SENT_BYTES", sizes[0].sent - 1)
    with pytest.raises(InputError, match="will send up to about"):
        await train_all(tables, chosen)


@pytest.mark.parametrize(
    ("chosen", "named"),
    [
        ({"model": "forest"}, "--model forest"),
        ({"model": "gbdt"}, "--model gbdt"),
        ({"model": "logistic", "max_depth": None, "max_splits": None}, "--model logistic"),
        ({"epsilon": 1, "bounds": {"y": [0, 1]}}, "--epsilon"),
        ({"protocol": "enhanced", "hide": "shape"}, "--hide shape"),
        ({"encryption": "paillier"}, "--encryption paillier"),
        ({"row_mask": "shared"}, "--row-mask"),
    ],
)
def test_what_cannot_be_checked_is_refused_by_name(chosen, named):
    with pytest.raises(InputError, match=f"{named}.* does not apply to --security malicious"):
        options(security="malicious", **chosen)
