from collections import Counter

import pytest

from pivot_actors.phases.local_stats.lattice import CandidateDigests
from tests.reference.trees import predict_reference, train_reference
from tests.support.learning import assert_same_predictions, deal_columns, options, predict_all, synthetic, train_all

pytestmark = pytest.mark.usefixtures("toy_group")


@pytest.fixture
def tall(monkeypatch):
    monkeypatch.setattr("pivot_actors.learners.sampling._TALL_ROWS", 100)
    monkeypatch.setattr("tests.reference.samples.TALL_ROWS", 100)


@pytest.mark.parametrize("chosen", [{"early_stopping": 4}, {"protocol": "enhanced", "hide": "owner"}])
async def test_rounds_on_fixed_parts_give_the_reference(tall, chosen):
    tables, job = deal_columns(synthetic(2, rows=200), 2), options(model="gbdt", trees=4, subsample=0.4, **chosen)
    trained, _ = await train_all(tables, job)
    expected = predict_reference(train_reference(tables, "y", job), tables, tables)
    assert_same_predictions((await predict_all(trained, tables))[0], expected)


@pytest.mark.parametrize(("kept", "made"), [(16, 2), (1, 3)])
async def test_a_part_that_is_not_kept_gets_fresh_digests(tall, monkeypatch, kept, made):
    monkeypatch.setattr("pivot_actors.learners.boosting.round_samples.MOST_PARTS_KEPT", kept)
    heard = []

    def tap(receiver, sender, scope, message, size):
        if receiver == 0 and isinstance(message, CandidateDigests):
            heard.append(message.digests)

    await train_all(deal_columns(synthetic(2), 2), options(model="gbdt", trees=4, subsample=0.5, max_depth=1), tap)
    assert len(heard) == len(set(heard)) == made


async def test_gradients_and_masks_shrink_with_the_sample():
    async def sent(subsample):
        sizes = Counter()

        def tap(receiver, sender, scope, message, size):
            sizes[type(message).__name__] += size

        job = options(model="gbdt", trees=1, subsample=subsample, max_splits=1)
        await train_all(deal_columns(synthetic(2, rows=8000, columns=2), 2), job, tap)
        return sizes["CrossTerms"] + sizes["Bundle"]

    assert await sent(0.25) < 0.4 * await sent(1)
