"""Bad input, wrong model shares, and resuming."""

from dataclasses import replace

import pytest

from pivot_actors.data import Table
from pivot_actors.errors import InputError, JobError, PivotError
from pivot_actors.learners.stored import seal
from pivot_actors.models.model import Leaf, Split
from tests.reference.trees import predict_reference, train_reference
from tests.support.learning import assert_same_predictions, deal_columns, options, predict_all, synthetic, train_all

pytestmark = pytest.mark.usefixtures("toy_group")


class MemoryJournal:
    def __init__(self, fail_at=None):
        self.state, self.saves, self.fail_at = None, 0, fail_at

    def load(self):
        return self.state

    def save(self, state):
        self.saves += 1
        if self.saves == self.fail_at:
            raise JobError("the power failed")
        self.state = state

    def append(self, more):
        self.save(self.state + more)


async def test_a_wrong_share_never_predicts():
    tables, chosen = deal_columns(synthetic(2), 2), options(protocol="enhanced", max_depth=1)
    (first, second), _ = await train_all(tables, chosen)
    (_, retrained), _ = await train_all(tables, chosen)
    assert retrained.model == first.model
    flipped = second.part[:100] + bytes([second.part[100] ^ 1]) + second.part[101:]
    for wrong, complaint in [
        (retrained, "party0 and of party1 come from different trainings"),
        (first, "belongs to party0"),
        (replace(second, part=b""), "missing or damaged"),
        (replace(second, part=flipped), "missing or damaged"),
        (replace(second, part=seal(99, {})), "has format 99"),
        (replace(second, model=second.model.model_copy(update={"trees": ()})), "does not belong to the model file"),
    ]:
        with pytest.raises(PivotError, match=complaint):
            await predict_all([first, wrong], tables)


@pytest.mark.parametrize(
    ("hide", "known"), [("threshold", {"party", "column"}), ("feature", {"party"}), ("owner", set())]
)
async def test_a_hidden_model_releases_only_its_level(hide, known):
    frame = synthetic(0, columns=2).assign(flag=lambda frame: frame.x0 > 0)
    trained, _ = await train_all(deal_columns(frame, 2), options(model="gbdt", trees=1, protocol="enhanced", hide=hide))
    model = trained[0].model
    assert model.base is None
    for node in model.trees[0].nodes:
        fields = set(node.model_dump(exclude_none=True))
        assert node == Leaf() or (isinstance(node, Split) and fields == {"left", "right"} | known)
    assert any("'flag'" in text and "--hide feature" in text for text in trained[1].warnings) == (hide == "threshold")


async def test_boosting_resumes_after_the_last_round_that_all_stored():
    tables, chosen = deal_columns(synthetic(0), 2), options(model="gbdt", trees=4)
    _, undisturbed = await train_all(tables, chosen)
    journals = [MemoryJournal(), MemoryJournal(fail_at=3)]
    with pytest.raises(JobError, match="power"):
        await train_all(tables, chosen, journals=journals)
    trained, ledger = await train_all(tables, chosen, journals=journals)
    assert trained[0].model == train_reference(tables, "y", chosen)
    assert journals[1].saves == 3 + 2
    assert ledger == undisturbed


async def test_hidden_boosting_resumes_without_the_routes_of_its_last_round():
    tables, chosen = deal_columns(synthetic(0), 2), options(model="gbdt", trees=3, protocol="enhanced", hide="owner")
    journals = [MemoryJournal(), MemoryJournal(fail_at=2)]
    with pytest.raises(JobError, match="power"):
        await train_all(tables, chosen, journals=journals)
    trained, _ = await train_all(tables, chosen, journals=journals)
    expected = predict_reference(train_reference(tables, "y", chosen), tables, tables)
    assert_same_predictions((await predict_all(trained, tables))[0], expected)


@pytest.mark.parametrize(
    ("change", "values", "complaint"),
    [
        (lambda frame: frame.drop(columns="y"), {}, "no party has the label column 'y'"),
        (lambda frame: frame.assign(y="only"), {}, "only one class"),
        (lambda frame: frame[["y"]], {}, "no party has a usable column"),
        (lambda frame: frame.assign(y=frame.x0 * 1e300), {}, "would overflow"),
        (lambda frame: frame.assign(y=frame.x0), {"probabilities": True}, "--probabilities needs classes"),
        (lambda frame: frame, {"model": "forest", "max_features": 7}, "only 6 columns"),
    ],
)
async def test_bad_input_names_its_cause(change, values, complaint):
    frame = change(synthetic(2))
    tables = {"bank": Table.from_frame(frame), "shop": Table.from_frame(frame).select([])}
    with pytest.raises(InputError, match=complaint):
        await train_all(tables, options(**values))


async def test_two_label_holders_are_refused():
    table = Table.from_frame(synthetic(2))
    with pytest.raises(InputError, match="bank and shop each have a column 'y'"):
        await train_all({"bank": table, "shop": table}, options())


@pytest.mark.parametrize(("row_mask", "limit"), [("encrypted", 3000), ("shared", 400)])
async def test_a_level_beyond_the_limit_stops_the_job(monkeypatch, row_mask, limit):
    monkeypatch.setattr("pivot_actors.learners.trees.rows.MAX_LEVEL_VALUES", limit)
    with pytest.raises(InputError, match="2 nodes over 120 rows and 18 cuts is too large; lower --max-depth"):
        await train_all(deal_columns(synthetic(0), 2), options(max_depth=3, row_mask=row_mask))
