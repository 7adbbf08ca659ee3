"""Disclosures that a hiding level must not allow, each tried as its observer would."""

import msgpack
import numpy as np
import pandas as pd
import pytest

from pivot_actors.data import Table
from pivot_actors.errors import JobError
from pivot_actors.learners.preparation import read_training
from pivot_actors.learners.sampling import node_columns
from pivot_actors.learners.trees import shared_growth
from pivot_actors.models.model import Leaf, Split
from tests.support.coins import use_public_column_samples
from tests.support.learning import assert_same_predictions, deal_columns, options, predict_all, synthetic, train_all
from tests.support.views import Journal

pytestmark = pytest.mark.usefixtures("toy_group")


def stored_trees(trained):
    return msgpack.unpackb(msgpack.unpackb(trained.part)[1])["state"]["trees"]


async def test_the_seed_does_not_name_a_hidden_splits_column():
    stumps = {"model": "forest", "trees": 24, "max_depth": 1, "max_features": 1}
    trained, _ = await train_all(deal_columns(synthetic(2)), options(**stumps, protocol="enhanced", hide="feature"))
    owners = [tree.nodes[0].party for tree in trained[0].model.trees]
    by_seed = [f"party{node_columns(0, tree, 1, 6, 1)[0] // 2}" for tree in range(24)]
    assert len(set(owners)) > 1
    # By chance a third agree, and 21 or more once in ten million runs.
    assert sum(map(str.__eq__, owners, by_seed)) <= 20


async def test_a_resumed_job_draws_the_same_columns_again(monkeypatch):
    chosen = options(model="forest", trees=12, max_depth=1, max_features=1, protocol="enhanced", hide="feature")
    tables, journals, announce, seen = (
        deal_columns(synthetic(2)),
        [Journal() for _ in range(3)],
        shared_growth.announce,
        [],
    )

    async def interrupted(*arguments):
        seen.append([choice.columns.start // 2 for choice in await announce(*arguments)])
        raise JobError("interrupted")

    with monkeypatch.context() as patch:
        patch.setattr(shared_growth, "announce", interrupted)
        with pytest.raises(JobError):
            await train_all(tables, chosen, journals=journals)
    trained, _ = await train_all(tables, chosen, journals=journals)
    assert [tree.nodes[0].party for tree in trained[0].model.trees] == [f"party{owner}" for owner in seen[0]]


@pytest.mark.parametrize("labels", [["flu", "well", "rare"], [0.5, 1.5, 90.5]])
@pytest.mark.parametrize("rows", [range(0, 60, 3), [*range(0, 60, 3), 1], range(60)])
def test_what_is_said_of_a_partners_label_does_not_depend_on_the_rows_that_the_submitter_chose(labels, rows):
    whole = Table.from_frame(pd.DataFrame({"a": np.arange(60) % 7, "y": labels * 20}))
    chosen = options(task="classification" if "flu" in labels else "regression")
    found = read_training(whole.take(list(rows)), "y", chosen, whole=whole)
    assert found.facts == read_training(whole, "y", chosen, whole=whole).facts
    assert any("nothing can be learnt" in warning for warning in found.warnings) == (len(rows) == 20)


async def test_a_peers_store_does_not_show_the_rank_of_a_cut():
    stores = []
    for below in (1, 6):
        # Eight values, of which `below` lie under the same threshold.
        values = np.r_[-np.arange(1, below + 1), np.arange(1, 9 - below)].repeat(10)
        tables = deal_columns(pd.DataFrame({"a": 0, "b": values, "y": values > 0}), parties=2)
        trained, ledger = await train_all(tables, options(max_splits=8, max_depth=1))
        root = trained[0].model.trees[0].nodes[0]
        stores.append(((root.column, root.threshold), ledger, stored_trees(trained[0])[0]["nodes"]))
    assert stores[0] == stores[1]


@pytest.mark.parametrize("values", [{}, {"task": "regression"}, {"model": "gbdt", "trees": 2}])
@pytest.mark.parametrize("hide", ["threshold", "owner"])
async def test_a_pure_node_does_not_show_as_a_leaf(hide, values):
    frame = synthetic(2, rows=200).assign(x0=np.arange(200) % 2, y=np.arange(200) % 2)
    tables, answers = deal_columns(frame), []
    for hidden in ({}, {"protocol": "enhanced", "hide": hide}):
        trained, _ = await train_all(tables, options(max_depth=3, min_samples_leaf=1, **values, **hidden))
        answers.append((await predict_all(trained, tables))[0])
        assert [type(node) for node in trained[0].model.trees[0].nodes[1:3]] == [Split if hidden else Leaf] * 2
    assert_same_predictions(*answers)


async def test_decoys_are_not_always_the_same_cut():
    frame = synthetic(2, rows=200).assign(x0=np.arange(200) % 2, y=np.arange(200) % 2)
    chosen = options(model="forest", trees=10, max_features="all", protocol="enhanced")
    trained, _ = await train_all(deal_columns(frame), chosen)
    assert len({node.column for tree in trained[0].model.trees for node in tree.nodes[1:3]}) > 1


def unrelated(classes, seed):
    frame = synthetic(classes, seed=seed)
    if not seed:
        return frame
    # Blanks, a column of two values, another scale, and a root whose children are pure.
    parted = frame.x4 > 0
    y = np.where(parted, 1, np.arange(len(frame)) % 2 * (classes == 3) * 2) if classes else parted * 1e4 - 3.5
    return frame.assign(x1=frame.x1.where(frame.x2 > 0), x4=parted * 7.0, y=y)


@pytest.mark.parametrize(
    ("classes", "values"),
    [
        (3, {"probabilities": True, "max_depth": 3}),
        (0, {"task": "regression"}),
        (2, {"model": "forest", "trees": 2}),
        (2, {"model": "gbdt", "trees": 2, "probabilities": True, "category_slots": 4}),
        (0, {"model": "gbdt", "trees": 2, "task": "regression"}),
    ],
)
async def test_a_hidden_shape_gives_unrelated_datasets_the_same_model_and_traffic(monkeypatch, classes, values):
    use_public_column_samples(monkeypatch)
    seen = []
    for seed in (0, 1):
        tables, traffic = deal_columns(unrelated(classes, seed)), {}

        def tap(receiver, sender, scope, message, size, traffic=traffic):
            traffic.setdefault((receiver, sender, scope), []).append((type(message).__name__, size))

        hidden, ledger = await train_all(tables, options(**values, protocol="enhanced", hide="shape"), tap)
        answers, _ = await predict_all(hidden, tables, asker=2, tap=tap)
        basic, _ = await train_all(tables, options(**values))
        assert_same_predictions(answers, (await predict_all(basic, tables))[0])
        seen.append((hidden[0].model.to_json(), ledger, traffic))
    assert seen[0] == seen[1]
