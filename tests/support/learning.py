"""Trains and predicts at every party of an in-process federation. The paper's route gets small dealt keys."""

import numpy as np
import pandas as pd
from sklearn.datasets import make_classification, make_regression

from pivot_actors import learners
from pivot_actors.data import Table
from pivot_actors.learners.prediction import Predictor
from pivot_actors.models.options import TrainOptions
from pivot_actors.models.question import Question
from pivot_actors.mpc import MpcActor
from pivot_actors.phases.keygen import key_bits_needed
from pivot_actors.phases.party import NO_SECRET, Party
from pivot_actors.runtime import run_together
from tests.support.keys import dealt_keys


def options(**values):
    """A small job. `encryption="paillier"` or any `row_mask` asks for the paper's route."""
    if values.get("encryption", "paillier" if values.get("row_mask") else None) == "paillier":
        values = {"key_bits": 512, "insecure_test_keys": True, **values}
    return TrainOptions.parse({"max_depth": 2, "max_splits": 3, **values})


def synthetic(classes, rows=120, columns=6, seed=0):
    """A frame with the label `y`: that many classes, or a number if none."""
    if classes:
        x, y = make_classification(
            rows, columns, n_informative=columns, n_redundant=0, n_classes=classes, n_clusters_per_class=1,
            random_state=seed,
        )  # fmt: skip
    else:
        x, y = make_regression(rows, columns, noise=5, random_state=seed)
    return pd.DataFrame(x, columns=[f"x{index}" for index in range(columns)]).assign(y=y)


def deal_columns(frame, parties=3, holder=0, held=("y", "weight")):
    """One table a party: contiguous blocks of the columns, with the label and weights at `holder`."""
    features = [name for name in frame.columns if name not in held]
    blocks = [list(block) for block in np.array_split(np.array(features, dtype=object), parties)]
    blocks[holder] += [name for name in held if name in frame.columns]
    return {f"party{index}": Table.from_frame(frame[block]) for index, block in enumerate(blocks)}


async def run_parties(names, protocol, tap=None, key_bits=512):
    """Each party's result of `protocol(party)`. Without `key_bits` they hold no key."""
    keys = dealt_keys(len(names), key_bits) if key_bits else [None] * len(names)

    async def run(session):
        async with MpcActor(session) as mpc:
            return await protocol(Party(session, mpc, keys[session.me], NO_SECRET))

    return await run_together(list(names), run, tap=tap)


def own(party, tables):
    return tables[party.session.names[party.session.me]]


async def train_all(tables, chosen, tap=None, journals=None, label="y"):
    """Each party's `Trained`, and party 0's ledger."""

    async def protocol(party):
        journal, table = journals[party.session.me] if journals else None, own(party, tables)
        trained = await learners.train(party, table, label, chosen, journal, whole=table)
        return trained, party.session.ledger.entries()

    results = await run_parties(tables, protocol, tap, key_bits_needed(chosen))
    assert all(trained.model == results[0][0].model for trained, _ in results)
    return [trained for trained, _ in results], results[0][1]


async def predict_all(trained, tables, asker=0, tap=None, key_bits=None, question=None):
    """The asker's predictions, and its ledger. With `key_bits`, a few rows take the paper's round robin."""

    async def protocol(party):
        mine = trained[party.session.me]
        answer = await learners.predict(
            party, mine.model, mine.part, own(party, tables), asker, question or Question(mine.model.probabilities)
        )
        return answer, party.session.ledger.entries()

    results = await run_parties(tables, protocol, tap, key_bits)
    assert [answer is not None for answer, _ in results] == [party == asker for party in range(len(tables))]
    return results[asker]


async def serve_all(trained, tables, question, held):
    """Party 0's answers, as when serving, if the last party has only the `held` rows."""

    async def protocol(party):
        me = party.session.me
        predictor = Predictor(trained[me].model, trained[me].part, party.session.names[me], question)
        await predictor.join(party.session, 0)
        rows = predictor.encode(own(party, tables))
        await predictor.rehearse(party, rows[:1])
        return await predictor.answer_found(party, rows, 0, held | (me < len(tables) - 1))

    return (await run_parties(tables, protocol, key_bits=None))[0]


def assert_same_predictions(found, expected):
    np.testing.assert_allclose(found.values, expected.values, rtol=1e-12, atol=0)
    assert (found.probabilities is None) == (expected.probabilities is None)
    if expected.probabilities is not None:
        np.testing.assert_allclose(found.probabilities, expected.probabilities, rtol=1e-12)
