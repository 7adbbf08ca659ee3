"""The secure training and prediction against the plain reference, which test_logistic_reference.py judges."""

import re
from collections import Counter
from pathlib import Path

import numpy as np
import onnxruntime
import pandas as pd
import pytest

from pivot_actors.learners.logistic import descent
from pivot_actors.learners.logistic import model as logistic
from pivot_actors.learners.logistic.plan import DescentPlan
from pivot_actors.mpc.products import cross_terms, private_matrix
from pivot_actors.reports.onnx_export import to_onnx
from tests.reference.logistic import linear_scores
from tests.reference.trees import predict_reference, train_reference
from tests.support.learning import deal_columns, predict_all, synthetic, train_all
from tests.support.logistic import logistic_options, mixed_frame

pytestmark = pytest.mark.usefixtures("toy_group")

SPEC = Path(__file__).parents[2] / "protocol_specs" / "logistic.md"


def assert_predicts_like(answer, expected, tolerance=0.01):
    """Training rounds its terms to 1/32, and the reference does not."""
    np.testing.assert_allclose(answer.probabilities, expected.probabilities, atol=tolerance)
    np.testing.assert_array_equal(answer.values, answer.probabilities.argmax(1))


def assert_is_like(model, expected, tables):
    def names(each):
        return {(term.party, term.column, term.kind, term.category, term.blank) for term in each.terms}

    assert names(model) == names(expected)
    scores = linear_scores(expected, tables)
    assert np.abs(linear_scores(model, tables) - scores).max() < 0.02 * np.abs(scores).max(), "the scores differ"


def listed_purposes(protocol):
    rows = re.findall(r"^\| `(logistic\.\w+)` \| (\w+) \|", SPEC.read_text(), re.MULTILINE)
    return {key for key, under in rows if under in (protocol, "both")}


def unusual_rows():
    """Blanks where training had none, an unseen category, and values far outside the training range."""
    frame = mixed_frame(12, seed=1).drop(columns="y")
    frame.loc[0, ["income", "joined", "region", "member", "age"]] = None
    frame.loc[1, "region"] = "atlantis"
    frame.loc[2:5, "income"] = [1e300, -1e300, 1e18, -1e12]
    return frame


@pytest.mark.parametrize("protocol", ["basic", "enhanced"])
async def test_every_kind_of_column_trains_and_predicts_as_the_reference_does(protocol):
    tables, new = deal_columns(mixed_frame(90), holder=1), deal_columns(unusual_rows())
    chosen = logistic_options(epochs=2, batch_size=50, protocol=protocol)
    trained, ledger = await train_all(tables, chosen)
    expected = train_reference(tables, "y", chosen)
    model = trained[0].model
    if protocol == "basic":
        assert_is_like(model, expected, tables)
    else:
        assert (model.terms, model.base) == ((), None)
    assert {entry.purpose for entry in ledger} == {"column_names", "label", "fits_memory"} | listed_purposes(protocol)
    assert all(len(entry.recipients) == 1 for entry in ledger if entry.purpose == "logistic.own_weights")

    answer, ledger = await predict_all(trained, new, asker=2)
    assert_predicts_like(answer, predict_reference(expected, tables, new))
    if protocol == "basic":
        assert_predicts_like(answer, predict_reference(model, tables, new), tolerance=1e-4)
    assert answer.values[2:6].tolist() == [1, 0, 1, 0]
    assert {(entry.purpose, entry.recipients) for entry in ledger} == {
        ("predictions", ("party2",)),
        ("probabilities", ("party2",)),
    }


@pytest.mark.parametrize(
    ("owner", "rule", "wrong"),
    [(descent, "MOMENTUM", 2), (DescentPlan, "decay", lambda plan, step, penalties: np.zeros(len(penalties), int))],
)
async def test_a_wrong_rule_is_caught(monkeypatch, owner, rule, wrong):
    tables, chosen = deal_columns(synthetic(2, rows=20), 2), logistic_options(epochs=3, l2=0.1)
    expected = train_reference(tables, "y", chosen)
    assert_is_like((await train_all(tables, chosen))[0][0].model, expected, tables)
    monkeypatch.setattr(owner, rule, wrong)
    with pytest.raises(AssertionError, match="the scores differ"):
        assert_is_like((await train_all(tables, chosen))[0][0].model, expected, tables)


async def test_the_onnx_export_predicts_as_the_parties_do():
    frame = unusual_rows()
    trained, _ = await train_all(deal_columns(mixed_frame(90), 2), logistic_options(epochs=3))
    answer, _ = await predict_all(trained, deal_columns(frame, 2))
    runtime = onnxruntime.InferenceSession(to_onnx(trained[0].model))
    frame["joined"] = (frame["joined"] - pd.Timestamp(0)).dt.total_seconds()
    inputs = {}
    for wanted in runtime.get_inputs():
        column = frame[wanted.name.split("/")[1]]
        inputs[wanted.name] = column.fillna("").to_numpy(object) if "string" in wanted.type else column.to_numpy(float)
    labels, probabilities = runtime.run(None, inputs)
    assert labels.tolist() == [trained[0].model.label.classes[value] for value in answer.values]
    np.testing.assert_allclose(probabilities, answer.probabilities, atol=1e-4)


async def test_a_score_just_beside_zero_gets_the_released_models_class():
    frame = synthetic(2, rows=30, columns=2)
    trained, _ = await train_all(deal_columns(frame, 2), logistic_options(epochs=2))
    model = trained[0].model
    first, second = (term.weights[0] for term in model.terms if not term.blank)
    scores = np.tile([1e-8, -1e-8], 15)
    frame["x1"] = (scores - model.base[0] - first * frame.x0) / second
    assert (await predict_all(trained, deal_columns(frame, 2)))[0].values.tolist() == [1, 0] * 15


@pytest.mark.parametrize(("parties", "protocol"), [(2, "enhanced"), (5, "basic")])
async def test_weighted_classes_train_even_if_a_party_has_only_the_label(parties, protocol):
    frame = synthetic(3, rows=30, columns=4).assign(weight=np.arange(30) % 4)
    tables = deal_columns(frame, parties, holder=parties - 1)
    chosen = logistic_options(epochs=2, protocol=protocol, sample_weight="weight", class_weight="balanced", l2=0.1)
    trained, _ = await train_all(tables, chosen)
    expected = train_reference(tables, "y", chosen)
    if protocol == "basic":
        assert_is_like(trained[0].model, expected, tables)
    frame.loc[:1, "x0"] = [1e200, -1e200]
    new = deal_columns(frame, parties, holder=parties - 1)
    assert_predicts_like((await predict_all(trained, new))[0], predict_reference(expected, tables, new))


@pytest.mark.parametrize(
    "extreme",
    [
        {"learning_rate": 4, "l2": 1, "batch_size": 65536, "epochs": 3},
        {"learning_rate": 0.001, "l2": 1, "batch_size": 65536, "epochs": 2, "sample_weight": "weight"},
    ],
)
async def test_nothing_overflows_at_the_ends_of_the_options_and_of_floats(extreme):
    frame = pd.DataFrame(
        {
            "huge": [1.7e308, -1.7e308, 1e308, 0, 0, 5, 0, 1],
            "tiny": [1e-320, 0, 0, 3e-320, 0, 0, 0, 0],
            "offset": 2.0**60 + 256 * np.array([0, 1, 1, 0, 0, 0, 0, 0]),
            "outlier": [1e9, 0, 0, 1, 0, 0, 1, 0],
            "weight": [1e300, 1, 1, 1, 0, 1, 1, 1],
            "y": [1, 0, 1, 0, 0, 1, 0, 1],
        }
    )
    tables, chosen = deal_columns(frame, 2), logistic_options(**extreme)
    trained, _ = await train_all(tables, chosen)
    # The same columns and weights at ordinary sizes, which the reference's floats can hold.
    tame = frame.assign(huge=frame.huge / 1e308, tiny=0, offset=frame.offset - 2.0**60, weight=frame.weight / 1e300)
    tame = deal_columns(tame, 2)
    expected = predict_reference(train_reference(tame, "y", chosen), tame, tame).probabilities
    found = (await predict_all(trained, tables))[0].probabilities
    assert np.abs(found - expected).max() < 0.05 * np.abs(expected - 0.5).max() + 1e-4
    assert "tiny" not in {term.column for term in trained[0].model.terms}


async def test_weights_stop_at_their_limit_instead_of_wrapping():
    # One row carries all the weight, so its single step is 4 x 12 times its terms.
    frame = pd.DataFrame({"x0": [9, 0, 1] + [0] * 9, "x1": [-9, 1] + [0] * 10, "weight": [1] + [0] * 11})
    tables = deal_columns(frame.assign(y=[1, 0] * 6), 2)
    chosen = logistic_options(learning_rate=4, l2=0, batch_size=1, epochs=1, sample_weight="weight")
    model = (await train_all(tables, chosen))[0][0].model
    white = [t.weights[0] * frame[t.column].std(ddof=0) * (17 / 16) ** 0.5 for t in model.terms if not t.blank]
    assert white == pytest.approx([32, -32], abs=1e-4)


async def test_batches_and_predictions_in_small_pieces_give_the_same_result(monkeypatch):
    monkeypatch.setattr(cross_terms, "STEP_BYTES", 50_000)
    assert private_matrix.MatrixShape((8, 8), 11, 1, 2).most_rows < 20
    tables, chosen = deal_columns(synthetic(2, rows=20), 2), logistic_options(epochs=2, protocol="enhanced")
    answer, _ = await predict_all((await train_all(tables, chosen))[0], tables)
    assert_predicts_like(answer, predict_reference(train_reference(tables, "y", chosen), tables, tables))


async def test_hidden_traffic_is_the_same_for_other_values_blanks_and_categories():
    plain = mixed_frame(40, seed=2).assign(age=np.arange(40) % 7, region=["north", "south"] * 20)
    traffic = []
    for frame in (mixed_frame(40), plain):
        heard, tables = Counter(), deal_columns(frame, 2)

        def tap(receiver, sender, scope, message, size, heard=heard):
            heard[receiver, sender, type(message).__name__, size] += 1

        trained, _ = await train_all(tables, logistic_options(epochs=1, protocol="enhanced"), tap)
        await predict_all(trained, tables, tap=tap)
        traffic.append(heard)
    assert traffic[0] == traffic[1]
    assert "CrossTerms" in {key[2] for key in traffic[0]}


class MemoryJournal:
    def __init__(self):
        self.saved = []

    def load(self):
        return self.saved[-1] if self.saved else None

    def save(self, state):
        self.saved.append(state)

    def append(self, more):
        self.save(self.load() + more)


async def test_a_new_attempt_resumes_after_the_last_stage_that_every_party_stored(monkeypatch):
    monkeypatch.setattr(logistic, "_FEWEST_STEPS_A_CHECKPOINT", 1)
    tables, chosen = deal_columns(synthetic(2, rows=20), 2), logistic_options(epochs=2, batch_size=10)
    journals = [MemoryJournal(), MemoryJournal()]
    first, first_ledger = await train_all(tables, chosen, journals=journals)
    del journals[1].saved[-1:]
    rates, rate = [], DescentPlan.rate
    monkeypatch.setattr(DescentPlan, "rate", lambda plan, step: rates.append(step.number) or rate(plan, step))
    second, second_ledger = await train_all(tables, chosen, journals=journals)
    assert rates == [3, 3]
    assert (second[0].model, second_ledger) == (first[0].model, first_ledger)
