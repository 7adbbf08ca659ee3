"""Bands are those of the exact answers, and nothing else is opened."""

from itertools import product

import numpy as np
import pytest

from pivot_actors.errors import InputError
from pivot_actors.learners import bands
from pivot_actors.learners.answers import PREDICTIONS
from pivot_actors.models.question import Question
from tests.support.learning import deal_columns, options, predict_all, serve_all, synthetic, train_all
from tests.support.views import Views

pytestmark = pytest.mark.usefixtures("toy_group")

ASKER = 1
LINEAR = {"model": "logistic", "max_depth": None, "max_splits": None, "epochs": 2}
MODELS = {
    "tree": (2, {"probabilities": True}),
    "regression tree": (0, {}),
    "forest": (2, {"model": "forest", "trees": 3, "probabilities": True}),
    "regression forest": (0, {"model": "forest", "trees": 3}),
    "gbdt": (2, {"model": "gbdt", "trees": 2, "probabilities": True}),
    "regression gbdt": (0, {"model": "gbdt", "trees": 2}),
}
LEVELS = [None, "threshold", "feature", "owner", "shape"]
BOUNDS = {f"x{column}": [-4, 4] for column in range(3)} | {"y": ["0", "1"]}
CASES = {
    f"{name}, {hide}": (MODELS[name][0], MODELS[name][1] | ({"protocol": "enhanced", "hide": hide} if hide else {}))
    for name, hide in product(MODELS, LEVELS)
} | {
    "logistic": (2, LINEAR | {"probabilities": True}),
    "hidden logistic": (2, LINEAR | {"probabilities": True, "protocol": "enhanced"}),
    "private tree": (2, {"probabilities": True, "epsilon": 100, "bounds": BOUNDS}),
    "paillier tree": (0, {"encryption": "paillier"}),
}
QUICK = {"tree, None", "forest, threshold", "gbdt, owner", "regression forest, shape", "hidden logistic"}


def table(classes, rows=60):
    return deal_columns(synthetic(classes, rows, columns=3), 2)


def last_of(answers):
    return answers.values if answers.probabilities is None else answers.probabilities[:, 1]


def hard_cut_offs(exact, classes):
    """Some answers themselves, the floats just below them, and both ends."""
    some = np.unique(exact)[[0, len(np.unique(exact)) // 2, -1]]
    cut_offs = np.unique([*some, *np.nextafter(some, -np.inf), *([0, 1] if classes else [-1e300, 1e300])])
    return tuple(cut_offs[(cut_offs >= 0) | (not classes)].tolist())


async def audit(monkeypatch, classes, values):
    tables = table(classes)
    trained, _ = await train_all(tables, options(**values))
    exact = last_of((await predict_all(trained, tables, ASKER))[0])
    cut_offs, views = hard_cut_offs(exact, classes), Views(monkeypatch)
    answers, ledger = await predict_all(trained, tables, ASKER, views, question=Question(bands=cut_offs))
    expected = (exact[:, None] > cut_offs).sum(1)
    assert answers.values.tolist() == expected.tolist() and len(set(expected)) > 1
    assert answers.probabilities is None
    views.assert_complete(2)
    digits = expected[:, None] >> np.arange(len(cut_offs).bit_length()) & 1
    assert views.opened == {ASKER: {"bands": digits.reshape(-1).tolist()}}, "more than the bands was opened"
    assert {kind for messages in views.told.values() for _, kind, _ in messages} == {"ModelTag"}
    assert [(entry.purpose, entry.recipients, entry.count) for entry in ledger] == [("bands", ("party1",), 60)]


@pytest.mark.parametrize("case", [pytest.param(c, marks=[] if c in QUICK else pytest.mark.long) for c in CASES])
async def test_bands_are_those_of_the_exact_answers_and_nothing_else_is_opened(monkeypatch, case):
    await audit(monkeypatch, *CASES[case])


async def test_bands_that_were_cut_from_opened_sums_would_fail_that(monkeypatch):
    find = bands._find_bands

    async def leaky(engine, sums, *rest):
        await engine.open_to(sums, PREDICTIONS, [ASKER])
        return await find(engine, sums, *rest)

    monkeypatch.setattr(bands, "_find_bands", leaky)
    with pytest.raises(AssertionError, match="more than the bands"):
        await audit(monkeypatch, *MODELS["regression tree"])


@pytest.mark.parametrize(
    ("classes", "hide"), [(2, None), *(pytest.param(*c, marks=pytest.mark.long) for c in [(0, None), (2, "owner")])]
)
async def test_a_tree_that_catches_a_cheat_offers_bands(classes, hide):
    tables, hidden = table(classes, 24), {"protocol": "enhanced", "hide": hide} if hide else {}
    chosen = options(security="malicious", max_depth=1, max_splits=1, probabilities=bool(classes), **hidden)
    trained, _ = await train_all(tables, chosen)
    exact = last_of((await predict_all(trained, tables, ASKER))[0])
    cut_offs = hard_cut_offs(exact, classes)
    answers, ledger = await predict_all(trained, tables, ASKER, question=Question(bands=cut_offs))
    assert answers.values.tolist() == (exact[:, None] > cut_offs).sum(1).tolist()
    assert "bands" in (purposes := {entry.purpose for entry in ledger})
    assert not purposes & {"predictions", "probabilities"}


async def test_boosting_offers_bands_without_ever_releasing_probabilities():
    tables, values = table(2), {"model": "gbdt", "trees": 1}
    with_them, _ = await train_all(tables, options(**values, probabilities=True))
    without, _ = await train_all(tables, options(**values))
    exact = last_of((await predict_all(with_them, tables))[0])
    answers, _ = await predict_all(without, tables, question=Question(bands=(0.45, 0.55)))
    assert answers.values.tolist() == (exact[:, None] > [0.45, 0.55]).sum(1).tolist()


async def test_a_row_that_a_partner_lacks_is_in_no_band():
    tables = table(0, 30)
    trained, _ = await train_all(tables, options(max_depth=1))
    answers = await serve_all(trained, tables, Question(bands=(-1e9, 1e9)), held=np.arange(30) >= 10)
    assert answers.known.tolist() == answers.values.tolist() == [0] * 10 + [1] * 20


@pytest.mark.parametrize(
    ("classes", "values", "question", "cause"),
    [
        (3, {"probabilities": True}, Question(bands=(0.5,)), "a number or two classes, but the model has 3 classes"),
        (2, {}, Question(bands=(0.5,)), "a tree that was trained with --probabilities"),
        (2, {"probabilities": True}, Question(bands=(2, 10)), "cut-offs must be from 0 to 1"),
        (2, {"probabilities": True}, Question(True, (0.5,)), "in place of --probabilities"),
    ],
)
async def test_what_has_no_bands_is_refused_by_name(classes, values, question, cause):
    tables = table(classes)
    trained, _ = await train_all(tables, options(max_depth=1, **values))
    with pytest.raises(InputError, match=f"--bands .*{cause}"):
        await predict_all(trained, tables, question=question)
