from dataclasses import replace

import numpy as np
import pytest

from pivot_actors import learners
from pivot_actors.errors import InputError
from pivot_actors.learners.sampling import cuts_a_column
from pivot_actors.learners.trees.cut_samples import CutSamples
from pivot_actors.models.columns import ColumnCuts
from pivot_actors.models.options import TrainOptions
from pivot_actors.mpc import Engine
from pivot_actors.phases.splits.candidates import CandidateLayout
from pivot_actors.runtime import Purpose
from tests.reference.trees import predict_reference, train_reference
from tests.support.learning import (
    assert_same_predictions,
    deal_columns,
    options,
    own,
    predict_all,
    run_parties,
    synthetic,
    train_all,
)

pytestmark = pytest.mark.usefixtures("toy_group")


def mixed(classes):
    """Numbers with blanks, a column of few values, and categories that are few and many."""
    frame, generator = synthetic(classes, rows=200), np.random.default_rng(1)
    frame["x1"] = frame["x1"].mask(generator.random(200) < 0.2)
    frame["x2"] = np.sign(frame["x2"])
    frame["x3"] = np.where(frame["x3"] > 0, "north", "south")
    frame["x5"] = [f"shop {'abcdefghijkl'[int(rank * 11.9)]}" for rank in frame["x5"].rank(pct=True)]
    return frame


BOOSTED = {"model": "gbdt", "trees": 5, "category_slots": 12}


@pytest.mark.parametrize(
    ("classes", "parties", "chosen"),
    [
        (2, 3, BOOSTED | {"max_depth": 3}),
        (3, 2, BOOSTED | {"trees": 2, "sample_cuts": 1, "max_features": 3}),
        (0, 2, {"model": "forest", "trees": 3}),
        (2, 2, {"row_mask": "encrypted"}),
        (2, 2, {"row_mask": "shared"}),
        (2, 3, {"model": "forest", "trees": 2, "protocol": "enhanced", "hide": "threshold"}),
        (0, 2, {"protocol": "enhanced", "hide": "feature", "max_depth": 3}),
        (2, 2, BOOSTED | {"trees": 2, "protocol": "enhanced", "hide": "owner"}),
        (2, 2, BOOSTED | {"trees": 2, "protocol": "enhanced", "hide": "shape"}),
    ],
)
async def test_a_model_on_sampled_cuts_is_the_reference(classes, parties, chosen):
    tables, job = deal_columns(mixed(classes), parties), options(**{"max_splits": 8, "sample_cuts": 3, **chosen})
    trained, _ = await train_all(tables, job)
    expected = train_reference(tables, "y", job)
    assert expected.trees != train_reference(tables, "y", job.model_copy(update={"sample_cuts": None})).trees
    if job.protocol == "basic":
        assert trained[0].model == expected
    assert_same_predictions((await predict_all(trained, tables))[0], predict_reference(expected, tables, tables))


def dealt(secret, cuts, seed=0):
    """(groups, stretches) for 32 seats and 4 stretches."""
    column = ColumnCuts(name="x", kind="number", thresholds=tuple(map(float, range(cuts))))
    return CutSamples(CandidateLayout((1,), 32, False), 4, seed, False, secret, b"").deal([column]).reshape(4, 8).T


@pytest.mark.parametrize("cuts", [1, 3, 4, 5, 13, 32])
def test_every_cut_is_dealt_and_every_group_spans_the_column(cuts):
    groups = dealt(b"secret", cuts)
    assert set(range(cuts)) <= set(groups.ravel())
    assert (groups.max(0)[:-1] < groups.min(0)[1:]).all()
    assert ((groups < cuts).sum(1) == min(cuts, 4)).all()


def test_a_thresholds_group_says_nothing_of_its_rank():
    assert (dealt(b"secret", 32) == dealt(b"secret", 32)).all()
    groups_of_the_first_cut = [dealt(bytes([number]), 32)[:, 0].argmin() for number in range(256)]
    assert np.bincount(groups_of_the_first_cut, minlength=8).min() >= 16


async def test_one_partys_secret_hides_the_group_from_the_seed_and_the_others():
    async def groups_with(secret):
        async def protocol(party):
            own = secret if party.session.me == 1 else b"known"
            samples = CutSamples(CandidateLayout((1, 1, 1), 32, False), 4, 0, True, b"", own)
            chosen = await party.mpc.ask(samples._hide_groups, np.arange(200), 0, np.zeros(200, np.intp))
            return await party.mpc.ask(Engine.open_bits, chosen, Purpose("test.groups", "the groups under test"))

        return (await run_parties("abc", protocol, key_bits=None))[0].argmax(1)

    assert set((await groups_with(b"one") - await groups_with(b"other")) % 8) == set(range(8))


@pytest.mark.parametrize(("protocol", "repeats"), [("basic", True), ("enhanced", False)])
async def test_the_columns_of_one_hidden_model_do_not_show_the_groups_of_the_next(protocol, repeats):
    """These trees differ by their groups alone, so whoever made the columns can read the groups off the winners."""
    tables = deal_columns(synthetic(2, rows=60, columns=8).assign(y=np.arange(60) % 2), 2)
    forest = {"model": "forest", "trees": 32, "subsample": 1, "max_features": "all", "max_depth": 1}
    job = options(**forest, max_splits=8, sample_cuts=1, protocol=protocol)

    async def winners(party):
        table, organisation = own(party, tables), replace(party, lasting_secret=bytes([party.session.me]))
        trained = await learners.train(organisation, table, "y", job, whole=table)
        return [tree.nodes[0].column for tree in trained.model.trees]

    first, second = [(await run_parties(tables, winners, key_bits=None))[0] for _ in range(2)]
    assert len(set(first)) > 2 and (first == second) == repeats


@pytest.mark.parametrize(
    ("chosen", "task", "columns", "expected"),
    [
        ({}, "classification", 45, 4),
        ({}, "classification", 330, 1),
        ({"protocol": "enhanced"}, "classification", 330, 2),
        ({}, "regression", 45, 14),
        ({}, "classification", 5, None),
        ({"sample_cuts": 7}, "classification", 330, 7),
        ({"preset": "accurate"}, "classification", 330, None),
    ],
)
def test_the_fast_preset_scores_fewer_cuts_of_more_columns(chosen, task, columns, expected):
    assert cuts_a_column(TrainOptions.parse({"preset": "fast", **chosen}), task, columns) == expected


@pytest.mark.parametrize("asked", [{"sample_cuts": 2}, {"preset": "fast", "model": "tree"}])
@pytest.mark.parametrize("other", [{"security": "malicious"}, {"epsilon": 1, "bounds": {}}])
def test_what_cannot_sample_cuts_refuses_by_name(asked, other):
    with pytest.raises(InputError, match=rf"--(sample-cuts|preset fast) does not apply to --{next(iter(other))}"):
        TrainOptions.parse(asked | other)
