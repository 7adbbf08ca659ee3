"""Whole trainings under --epsilon. Their noise is the product's own, so each check allows for any draw."""

from collections import Counter, defaultdict
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from pivot_actors.errors import InputError, JobError
from pivot_actors.learners.sampling import private_overlap, row_counts
from pivot_actors.learners.trees import privacy, shared_growth
from pivot_actors.learners.trees.privacy_budget import Budget
from pivot_actors.models.model import Split
from pivot_actors.mpc.functions.noise import GUMBEL_ERROR
from pivot_actors.runtime import Purpose
from tests.reference.trees import predict_reference, train_reference
from tests.support.learning import deal_columns, options, predict_all, synthetic, train_all
from tests.support.views import Journal

pytestmark = pytest.mark.usefixtures("toy_group")

FEATURES = {f"x{index}": [-3, 3] for index in range(4)}
CLASSES, NUMBERS = FEATURES | {"y": ["0", "1", "2"]}, FEATURES | {"y": [-100, 300]}


def dataset(bounds, parties=2):
    return deal_columns(synthetic(3 if bounds is CLASSES else 0, rows=300, columns=4, seed=2), parties)


def constant_columns(labels):
    """Every cut has an empty side, so all tie."""
    return deal_columns(pd.DataFrame({**dict.fromkeys(FEATURES, 9.0), "y": labels}), 2)


@pytest.mark.parametrize(
    ("bounds", "parties", "extra"),
    [
        (CLASSES, 3, {"probabilities": True}),
        (NUMBERS, 2, {"protocol": "enhanced", "hide": "owner"}),
        (CLASSES, 2, {"model": "forest", "trees": 2, "probabilities": True, "protocol": "enhanced", "max_depth": 1}),
        (NUMBERS, 2, {"model": "forest", "trees": 2, "subsample": 0.8, "row_mask": "encrypted"}),
    ],
)
async def test_a_huge_budget_gives_the_noiseless_model(bounds, parties, extra):
    tables, chosen = dataset(bounds, parties), options(epsilon=1e6, bounds=bounds, **extra)
    trained, _ = await train_all(tables, chosen)
    found, _ = await predict_all(trained, tables)
    expected = predict_reference(train_reference(tables, "y", chosen), tables, tables)
    np.testing.assert_allclose(found.values, expected.values, atol=0.2)
    if chosen.probabilities:
        np.testing.assert_allclose(found.probabilities, expected.probabilities)


@pytest.mark.parametrize("bounds", [CLASSES, NUMBERS])
async def test_the_least_budget_gives_random_splits_on_real_cuts_and_leaves_within_bounds(bounds):
    chosen = options(
        model="forest", trees=24, subsample=1.0, epsilon=0.001, probabilities=bounds is CLASSES, max_features="all",
        bounds=bounds | {"x0": ["a", "b"]}, max_depth=1,
    )  # fmt: skip
    trained, _ = await train_all(constant_columns([2] * 50), chosen)
    roots, *leaves = zip(*(tree.nodes for tree in trained[0].model.trees), strict=True)
    cuts = {(root.column, root.threshold, root.category) for root in roots}
    assert len(cuts) > 3
    assert cuts <= {("x0", None, "a")} | {(name, cut, None) for name in ("x1", "x2", "x3") for cut in (-1.5, 0, 1.5)}
    if bounds is CLASSES:
        values = np.array([leaf.probabilities for leaf in leaves[0] + leaves[1]])
        assert values.min() >= 0 and np.allclose(values.sum(1), 1)
        assert np.ptp(values[:, 0]) > 0.2
    else:
        values = np.array([leaf.value for leaf in leaves[0] + leaves[1]])
        assert values.min() >= -100 and values.max() <= 300
        assert np.ptp(values) > 40


async def test_pure_nodes_split_and_empty_leaves_answer_as_their_parents():
    trained, _ = await train_all(constant_columns([2] * 20), options(epsilon=1e6, bounds=CLASSES))
    nodes = trained[0].model.trees[0].nodes
    assert [isinstance(node, Split) for node in nodes] == [True, False, True, False, False]
    assert [node.label for node in nodes if not isinstance(node, Split)] == [2, 2, 2]


async def test_all_but_the_splits_and_leaves_is_the_same_for_any_data():
    async def view(tables):
        sizes = Counter()

        def tap(receiver, sender, scope, message, size):
            if type(message).__name__ != "CutMeanings":
                sizes[receiver, sender, scope, type(message).__name__, size] += 1

        trained, ledger = await train_all(tables, options(epsilon=1, bounds=NUMBERS, max_depth=1), tap)
        model = trained[0].model
        return model.model_copy(update={"trees": ()}), ledger, sizes, model.trees[0].nodes[0].party

    blanks = deal_columns(synthetic(0, rows=300, columns=4).assign(x0=np.nan, x1=range(300), x2=0, y=1e9), 2)
    first = await view(dataset(NUMBERS))
    # The split's owner is drawn at random and released, and it alone is told its cut.
    for _ in range(40):
        if (second := await view(blanks))[-1] == first[-1]:
            break
    assert first == second
    assert {entry.purpose for entry in first[1]} == {
        *("column_names", "label", "fits_memory", "cut_count", "privacy_budget"),
        *("tree_shape", "split_column", "own_cut", "leaf_values", "thresholds"),
    }
    assert [entry.detail for entry in first[1] if entry.detail] == Budget(Fraction(1), 1, 0).explained()


@pytest.mark.parametrize("protocol", ["basic", "enhanced"])
async def test_a_resumed_job_never_draws_again_for_what_it_has_opened(protocol, monkeypatch):
    announce, release = shared_growth.announce, privacy.release
    attempts = []

    def saw(me, outcome):
        attempts[-1][me].append(outcome)
        # The first attempt dies as its second level is opened, and the second as its leaves are.
        if len(attempts[-1][me]) == {1: 2, 2: 4}.get(len(attempts)):
            raise JobError("the power failed", public="the power failed")

    async def watched_announce(engine, runs, spelled, *rest):
        choices = await announce(engine, runs, spelled, *rest)
        cuts = await engine.open_bits(spelled.place, Purpose("test", "the winning cuts"))
        saw(engine.me, ([choice and choice.columns for choice in choices], cuts.tolist()))
        return choices

    async def watched_release(party, *rest):
        values = await release(party, *rest)
        saw(party.session.me, values.tolist())
        return values

    monkeypatch.setattr(shared_growth, "announce", watched_announce)
    monkeypatch.setattr(privacy, "release", watched_release)
    tables, journals = constant_columns([0, 1, 2] * 200), [Journal(), Journal()]
    chosen = options(epsilon=5, bounds=CLASSES, max_depth=3, probabilities=True, protocol=protocol)
    for _ in range(2):
        attempts.append(defaultdict(list))
        with pytest.raises(JobError, match="the power failed"):
            await train_all(tables, chosen, journals=journals)
    with pytest.raises(JobError, match="party1 has lost its checkpoint"):
        await train_all(tables, chosen, journals=[journals[0], Journal()])
    for kept in (journals, None):
        attempts.append(defaultdict(list))
        await train_all(tables, chosen, journals=kept)

    *died, finished, unrelated = attempts
    for attempt in died:
        assert all(seen == finished[me][: len(seen)] for me, seen in attempt.items())
    assert unrelated[0][-1] != finished[0][-1]


@pytest.mark.parametrize(
    ("rows", "trees", "subsample", "overlap"), [(100, 8, None, 1), (100, 8, 0.3, 3), (100, 8, 1.0, 8), (3, 8, None, 3)]
)
def test_no_row_repeats_in_a_tree_or_is_in_more_trees_than_are_charged(rows, trees, subsample, overlap):
    chosen = options(model="forest", trees=trees, subsample=subsample, epsilon=1, bounds=CLASSES)
    counts = np.array([row_counts(chosen, rows, tree) for tree in range(trees)])
    assert counts.max() == 1 and counts.any(1).all()
    assert counts.sum(0).max() == private_overlap(chosen, rows) == overlap


@pytest.mark.parametrize("epsilon", ["0.001", "1", "1e6"])
@pytest.mark.parametrize(("depth", "classes", "overlap"), [(1, 2, 1), (4, 0, 3), (16, 32, 1000)])
def test_the_noise_of_all_queries_adds_up_to_the_budget(epsilon, depth, classes, overlap):
    budget = Budget(Fraction(epsilon), depth, classes, -7, 1000, overlap)
    splits, leaves = budget.split_noise, budget.leaf_noise
    a_node = depth * Fraction(splits.weight + GUMBEL_ERROR, 2**splits.fraction) + 1 / leaves.count_scale
    if depth > 1:
        a_node += (depth - 1) / budget.stopping.scale
    if not classes:
        a_node += max(leaves.high - leaves.middle, leaves.middle - leaves.low) / leaves.sum_scale
    assert 0.99 * budget.epsilon < 2 * overlap * a_node <= budget.epsilon


def test_boosting_is_refused_with_its_reason():
    with pytest.raises(InputError, match="--epsilon does not apply to --model gbdt, whose starting score"):
        options(model="gbdt", epsilon=1, bounds=CLASSES)
