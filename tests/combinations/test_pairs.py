"""Real jobs in which the options meet in pairs, from training to each kind of answer, against the reference."""

import numpy as np
import onnxruntime
import pandas as pd
import pytest

from pivot_actors import learners, to_onnx
from pivot_actors.models.question import Question
from pivot_actors.org.jobs.steps import keys
from tests.combinations.cases import EXPORT, MONOTONE, POISSON, SERVE, answers_of, covering_cases, name_of
from tests.combinations.expected import Expected
from tests.combinations.parties import Parties
from tests.reference.trees import predict_reference
from tests.support.joins import ids_that_count, pooled
from tests.support.keys import dealt_keys

pytestmark = [pytest.mark.long, pytest.mark.usefixtures("toy_group")]

REASONS = 2


@pytest.fixture
def orders(monkeypatch):
    """For each training, the bank's ids in the job's order, with None where it lacks the row."""
    found, train = [], learners.train

    def noting(party, table, label, *more, **named):
        if label in table.columns:
            found.append(np.full(table.rows, None))
            found[-1][table.own_rows()] = table.own().ids
        return train(party, table, label, *more, **named)

    async def dealt_key(session, mpc, bits):
        return dealt_keys(session.size, bits)[session.me]

    monkeypatch.setattr(learners, "train", noting)
    monkeypatch.setattr(keys, "generate_key", dealt_key)
    return found


@pytest.mark.parametrize(("number", "case"), list(enumerate(covering_cases())), ids=map(name_of, covering_cases()))
async def test_a_job_and_its_answers_equal_the_reference(tmp_path, orders, number, case):
    async with Parties(case, tmp_path).running() as parties:
        report = await parties.train()
        model, rounds = await parties.client.model("live"), 2 + ("--continue" in case)
        expected = Expected(parties, orders, rounds)
        if "--validation" in case:
            check_curve(parties, expected, report, model, rounds)
            expected = Expected(parties, orders, model.rounds)
        check_model(parties, model, expected)
        question = question_for(parties, expected)
        await check_batches(parties, expected, question)
        await check_evaluation(parties, expected, question)
        if SERVE in answers_of(case):
            await check_serving(parties, expected, question if number % 3 else Question(model.probabilities))
        if EXPORT in answers_of(case):
            check_export(parties, expected, model)


def check_curve(parties, expected, report, model, rounds):
    case, first = parties.case, 1 + ("--continue" in parties.case)
    losses = [expected.loss(parties.frames["held"], parties.ids("held"), each)[1] for each in range(first, rounds + 1)]
    assert report.get("curve") == (None if case & {"hidden", "left"} == {"hidden"} else pytest.approx(losses, rel=5e-3))
    best = pytest.approx(min(losses), rel=5e-3)
    assert losses[model.rounds - first] == best if "--early-stopping" in case else model.rounds == rounds


def check_model(parties, model, expected):
    """Noise and gradient descent give the reference's model only nearly, so their answers go by their own."""
    if parties.case & {"epsilon", "logistic"}:
        tables = pooled(parties.frames["train"], parties.ids("train"))
        wanted, expected.model = expected.scores(tables), model
        np.testing.assert_allclose(expected.scores(tables), wanted, atol=0.02)
    elif "basic" in parties.case:
        assert (model.trees, model.base) == (expected.model.trees, expected.model.base)


def question_for(parties, expected):
    """With a cut-off in every clear gap between the scores of the test rows."""
    answers, bands = answers_of(parties.case), ()
    if "--bands" in answers:
        scores = np.unique(expected.scores(pooled(parties.frames["test"], parties.ids("test"))))
        bands = tuple((scores[:-1] + 0.382 * np.diff(scores))[np.diff(scores) > 1e-3].tolist())
    probabilities = expected.model.probabilities and not bands
    return Question(probabilities, bands, REASONS * ("--reasons" in answers))


def check_answers(expected, tables, question, values, probabilities, reasons):
    wanted = expected.answers(tables)
    if question.bands:
        assert list(values) == np.searchsorted(question.bands, expected.scores(tables)).tolist()
    elif question.probabilities:
        np.testing.assert_allclose(probabilities, wanted.probabilities, atol=1e-4)
        assert list(map(int, values)) == wanted.values.tolist()
    else:
        np.testing.assert_allclose(values, wanted.values, rtol=1e-6, atol=1e-6)
    if question.reasons:
        # Nodes' values are rounded, so columns that are all but level may swap.
        for names, (_, row) in zip(reasons, expected.contributions(tables).iterrows(), strict=True):
            named = np.pad(row[names], (0, REASONS - len(names)))
            np.testing.assert_allclose(named, row.clip(0).nlargest(REASONS), atol=1e-3)


async def check_batches(parties, expected, question):
    """The bank asks for exact answers, and the submitter for the rest, unless an offset rules that out."""
    other = "bank" if expected.model.options.offset_columns else parties.submitter
    for asker, asked in dict.fromkeys([("bank", Question(expected.model.probabilities)), (other, question)]):
        ids = parties.ids("test", asker)
        options = {"probabilities": asked.probabilities, "bands": asked.bands or None, "reasons": asked.reasons}
        found = await parties.clients[asker].predict(parties.dataset("test"), "live", **options)
        assert found.ids == list(ids)
        assert found.missing_ids == list(parties.frames["test"][asker].index.difference(ids, sort=False))
        tables = pooled(parties.frames["test"], ids)
        check_answers(expected, tables, asked, found.values, found.probabilities, found.reasons)


async def check_evaluation(parties, expected, question):
    frames, ids, importance = parties.frames["test"], parties.ids("test"), "--importance" in answers_of(parties.case)
    job = {"kind": "evaluate", "dataset": parties.dataset("test"), "name": "live"}
    report = await parties.client.wait(await parties.client.submit(job | {"importance": importance}))
    name, loss = expected.loss(frames, ids)
    assert report["metrics"][name] == pytest.approx(loss, rel=1e-3)
    assert report.get("alone_metrics"), report["warnings"]
    if importance:
        sizes = expected.contributions(pooled(frames, ids)).abs().sum()
        assert report["metrics"]["importance"] == pytest.approx((sizes / sizes.sum()).to_dict(), abs=0.005)
    if question.bands:
        scores = await parties.client.evaluate(job["dataset"], "live", bands=question.bands)
        bands = np.searchsorted(question.bands, expected.scores(pooled(frames, ids)))
        assert [band["rows"] for band in scores["bands"]] == np.bincount(bands).tolist()


async def check_serving(parties, expected, question):
    """Every other row comes with the request, changed. So do one that the bank lacks, and one that nobody has."""
    bank, shop = (parties.frames["test"][party] for party in ("bank", "shop"))
    given = [*bank.index[::2], shop.index.difference(bank.index)[0], "nobody"]
    others = bank.drop(columns=["y", "weight"], errors="ignore")[-len(given) :].set_axis(given)
    frames = parties.frames["test"] | {"bank": pd.concat([bank[1::2], others])}
    ids, cells = list(frames["bank"].index), others.astype(object).where(others.notna(), None).to_dict("index")
    *answers, unknown = await parties.served(question, [*ids, "unknown"], [*map(cells.get, ids), None])
    known = ids_that_count(frames, parties.join, "bank")
    assert unknown is None and [each for each, answer in zip(ids, answers, strict=True) if answer] == list(known)
    answers = list(filter(None, answers))
    probabilities = [list((answer.probabilities or {}).values()) for answer in answers]
    values, reasons = [answer.prediction for answer in answers], [answer.reasons for answer in answers]
    check_answers(expected, pooled(frames, known), question, values, probabilities, reasons)


def check_export(parties, expected, model):
    frames, ids, session = parties.frames["test"], parties.ids("test"), onnxruntime.InferenceSession(to_onnx(model))
    inputs = {}
    for name in (each.name for each in session.get_inputs()):
        party, column = name.split("/")
        cells = frames[party][column].reindex(ids)
        inputs[name] = cells.fillna("").to_numpy(object) if column == "kind" else cells.to_numpy(float)
    found, wanted = session.run(None, inputs)[-1], expected.answers(pooled(frames, ids))
    np.testing.assert_allclose(found, wanted.probabilities if model.probabilities else wanted.values, 1e-4, 1e-4)


async def test_a_model_continued_with_other_rows_and_settings_answers_alike_at_every_hiding_level(tmp_path):
    """The reference cannot change its settings between rounds, so the open model stands in for it."""
    found = []
    for hiding in ("basic", "shape"):
        case = frozenset({"gbdt", POISSON, "--exposure", MONOTONE, "left", "blanks", hiding})
        async with Parties(case, tmp_path / hiding).running() as parties:
            await parties.train()
            settings = {"trees": 1, "max_depth": 3, "learning_rate": 0.05, "sample_cuts": 2, "min_samples_leaf": 3}
            model = await parties.client.train("held", "y", "longer", continue_="live", **settings)
            found.append(await parties.client.predict("test", "longer", reasons=REASONS))
        if hiding == "basic":
            train, test = (pooled(parties.frames[name], parties.ids(name)) for name in ("train", "test"))
            np.testing.assert_allclose(found[0].values, predict_reference(model, train, test).values, rtol=1e-9)
    assert (found[0].values.tolist(), found[0].reasons) == (found[1].values.tolist(), found[1].reasons)
