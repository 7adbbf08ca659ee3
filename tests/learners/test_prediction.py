"""The prepared model against a plain walk through the released one."""

import numpy as np
import pytest

from pivot_actors.learners.prediction import Predictor
from pivot_actors.models.question import Question
from tests.reference.trees import predict_reference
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

# Large leaves make trees of uneven depth.
UNEVEN = {"max_depth": 3, "min_samples_leaf": 12}


@pytest.mark.parametrize(
    ("classes", "values"),
    [
        (3, {"model": "gbdt", "trees": 2, **UNEVEN}),
        (3, {"model": "forest", "trees": 3, "probabilities": True, **UNEVEN}),
        (2, {"model": "forest", "trees": 2, "max_depth": 1}),
        (0, {"min_samples_leaf": 50}),
    ],
    ids=["several outputs", "probabilities rank the classes", "tied votes", "a single leaf"],
)
async def test_the_prepared_model_answers_as_the_released_one(classes, values):
    tables = deal_columns(synthetic(classes, rows=60), parties=2)
    trained, _ = await train_all(tables, options(**values))
    answers, _ = await predict_all(trained, tables, asker=1)
    assert_same_predictions(answers, predict_reference(trained[0].model, tables, tables))


async def test_a_row_that_a_partner_lacks_is_erased_and_nobody_sees_whose_lack_it_is():
    tables = deal_columns(synthetic(0, rows=30))
    trained, _ = await train_all(tables, options(max_depth=1))
    model = trained[0].model

    async def served(lacking):
        traffic = []

        async def protocol(party):
            me = party.session.me
            predictor = Predictor(model, trained[me].part, party.session.names[me], Question())
            await predictor.join(party.session, 0)
            held = np.arange(30) >= (10 if me == lacking else 0)
            answers = await predictor.answer_found(party, predictor.encode(own(party, tables)), 0, held)
            return answers, party.session.ledger.entries()

        def tap(receiver, sender, scope, message, size):
            traffic.append((receiver, sender, scope, type(message).__name__, size))

        (answers, ledger), *partners = await run_parties(tables, protocol, tap, key_bits=None)
        assert all(theirs is None for theirs, _ in partners)
        assert {entry.purpose: entry.recipients for entry in ledger} == {
            "serving.known_ids": ("party0",),
            "predictions": ("party0",),
        }
        assert answers.known.tolist() == [False] * 10 + [True] * 20
        assert set(answers.values[:10]) == {model.label.offset}
        np.testing.assert_allclose(answers.values[10:], predict_reference(model, tables, tables).values[10:])
        return sorted(traffic)

    assert await served(lacking=1) == await served(lacking=2)
