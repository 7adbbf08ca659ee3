"""Cheats in a whole job under --security malicious: false claims, ill-formed inputs and edited models."""

from dataclasses import replace

import numpy as np
import pytest

from pivot_actors import learners
from pivot_actors.learners.preparation import ColumnNames, LabelFacts
from pivot_actors.learners.stored import seal, unseal
from pivot_actors.learners.training import PART_FORMAT
from pivot_actors.learners.tree_models import CutMeanings
from pivot_actors.learners.verified import cut_tables, inputs, prediction
from pivot_actors.models.question import Question
from pivot_actors.mpc.authenticated import Safeguard
from pivot_actors.phases.align import AlignSize
from pivot_actors.phases.party import Party
from pivot_actors.runtime.errors import PeerMisbehaved
from tests.support.cheating import Lie, flipped, in_the_clear, run_with_cheaters  # noqa: F401
from tests.support.learning import deal_columns, options, synthetic

CHEATER = 1


def tables_of(classes=2, parties=3):
    """The cheater has the label, and the only two columns."""
    dealt = list(deal_columns(synthetic(classes, 20, 2).assign(weight=2), 1).values())
    return [dealt[0] if party == CHEATER else dealt[0].select([]) for party in range(parties)]


async def train(tables, lie=None, without=None, cheaters=(CHEATER,), **chosen):
    chosen = options(security="malicious", max_depth=1, sample_weight="weight", **chosen)

    async def job(session):
        return await learners.train(Party(session, None), tables[session.me], "y", chosen, whole=tables[session.me])

    return await run_with_cheaters(len(tables), job, dict.fromkeys(cheaters, lie and replace(lie)), without=without)


async def predict(tables, trained, without=None):
    async def job(session):
        mine = trained[session.me]
        return await learners.predict(Party(session, None), mine.model, mine.part, tables[session.me], 0, Question())

    return await run_with_cheaters(len(tables), job, {CHEATER: None}, without=without)


async def assert_only_caught_by(check, culprit, run):
    outcome = await run(without=None)
    assert not outcome.finished and outcome.caught
    assert all(str(error).endswith(check.value) and error.culprit == culprit for error in outcome.caught)
    assert (await run(without=check)).finished
    return outcome


def saying(kind, victim=None, **changes):
    return Lie(kind, lambda message: message.model_copy(update=changes), victim=victim)


def retelling_cuts(victim=None, **changes):
    def change(message):
        return CutMeanings(cuts=tuple(cut.model_copy(update=changes) for cut in message.cuts))

    return Lie(CutMeanings, change, victim=victim)


@pytest.mark.usefixtures("in_the_clear")
@pytest.mark.parametrize(
    "lie",
    [
        saying(ColumnNames, 0, names=("age", "x1")),
        saying(LabelFacts, 2, classes=("1", "0")),
    ],
    ids=["columns", "classes"],
)
async def test_facts_told_to_one_peer_alone_are_caught_before_any_input(lie):
    outcome = await assert_only_caught_by(Safeguard.ECHO, None, lambda without: train(tables_of(), lie, without))
    assert "checked.well_formed" not in {entry.purpose for entry in outcome.sessions[0].ledger.entries()}


@pytest.mark.usefixtures("in_the_clear")
@pytest.mark.parametrize(
    ("check", "lie"),
    [
        (Safeguard.CLAIM, saying(ColumnNames, names=("x0", "x0"))),
        (Safeguard.THRESHOLD, retelling_cuts(threshold=0.125)),
        (Safeguard.THRESHOLD, retelling_cuts(kind="date")),
    ],
    ids=["one name twice", "another threshold", "another kind"],
)
async def test_a_false_claim_names_its_author(check, lie):
    await assert_only_caught_by(check, "party1", lambda without: train(tables_of(), lie, without))


@pytest.mark.usefixtures("in_the_clear")
@pytest.mark.parametrize("scale", [{"step": 0.0}, {"step": 1e308}, {"offset": np.nan}, {"offset": -np.inf}], ids=str)
async def test_an_impossible_scale_of_the_label_names_its_author(scale):
    outcome = await train(tables_of(classes=0, parties=2), saying(LabelFacts, **scale))
    assert isinstance(outcome.results[0], PeerMisbehaved) and outcome.results[0].party == "party1"


@pytest.mark.usefixtures("in_the_clear")
async def test_a_claim_of_many_rows_stops_the_job_before_anything_is_allocated():
    assert (await train(tables_of(), saying(AlignSize, 0, rows=10**15))).caught
    outcome = await train(tables_of(), saying(AlignSize, rows=10**15))
    assert all("different numbers of rows" in str(error) for error in outcome.results.values())


def setting_ones(patch, module, name, where, value=1):
    honest = getattr(module, name)

    def rigged(*arguments):
        flags = honest(*arguments)
        if flags.size:
            flags[where] = value
        return flags

    patch.setattr(module, name, rigged)


@pytest.mark.usefixtures("toy_group")
async def test_a_row_with_two_classes_is_caught_before_the_tree_grows(monkeypatch):
    setting_ones(monkeypatch, inputs, "label_flags", np.s_[:2, 3])
    outcome = await train(tables_of(parties=2))
    assert [error.culprit for error in outcome.caught] == ["party1"]
    assert outcome.sessions[0].ledger.entries()[-1].purpose == "checked.well_formed"


@pytest.mark.usefixtures("in_the_clear")
@pytest.mark.parametrize(
    ("classes", "name", "where", "value"),
    [
        (2, "label_flags", np.s_[:2, 3], 1),
        (2, "label_flags", np.s_[:2, 3], 0),
        (0, "label_flags", np.s_[30:32, 3], 1),
        (2, "label_flags", np.s_[-1, 3], 1),
        (2, "label_flags", np.s_[2:], 0),
        (2, "bin_flags", np.s_[1, 3, ::2], 1),
    ],
    ids=["two classes", "no class", "label too large", "weight too large", "no weight", "two bins"],
)
async def test_an_ill_formed_input_names_its_owner(classes, name, where, value, monkeypatch):
    setting_ones(monkeypatch, inputs, name, where, value)
    await assert_only_caught_by(
        Safeguard.WELL_FORMED, "party1", lambda without: train(tables_of(classes, 2), None, without)
    )


@pytest.mark.usefixtures("in_the_clear")
async def test_thresholds_out_of_order_are_caught(monkeypatch):
    monkeypatch.setattr(cut_tables, "cuts_of", lambda column: column.thresholds[::-1])
    await assert_only_caught_by(Safeguard.WELL_FORMED, "party1", lambda without: train(tables_of(), None, without))


@pytest.mark.usefixtures("in_the_clear")
@pytest.mark.parametrize("protocol", ["basic", "enhanced"])
async def test_a_row_in_two_bins_is_caught_in_a_prediction(protocol, monkeypatch):
    tables = tables_of()
    trained = (await train(tables, cheaters=(), protocol=protocol)).results
    setting_ones(monkeypatch, prediction, "bin_flags", np.s_[0, 3])
    await assert_only_caught_by(Safeguard.WELL_FORMED, "party1", lambda without: predict(tables, trained, without))


def edited(trained, model=None, place=None):
    """With the checksum and the digest made to fit, as its holder can."""
    part, model = unseal(PART_FORMAT, trained.part, "part"), model or trained.model
    if place is not None:
        part["state"]["hidden"]["share"] = flipped(part["state"]["hidden"]["share"], place)
    return replace(trained, model=model, part=seal(PART_FORMAT, {**part, "model": model.digest()}))


@pytest.mark.usefixtures("in_the_clear")
async def test_an_edited_share_of_a_hidden_tree_is_caught():
    tables = tables_of()
    trained = (await train(tables, cheaters=(), protocol="enhanced")).results
    honest = (await predict(tables, trained)).results[0].values
    # After x, the tag and a split of five bits comes the left leaf's class.
    trained[CHEATER] = edited(trained[CHEATER], place=256 + 5)
    await assert_only_caught_by(Safeguard.MODEL_TAG, None, lambda without: predict(tables, trained, without))
    assert ((await predict(tables, trained, Safeguard.MODEL_TAG)).results[0].values != honest).any()


@pytest.mark.usefixtures("in_the_clear")
async def test_an_edited_model_file_is_caught():
    tables = tables_of()
    trained = (await train(tables, cheaters=())).results
    model = trained[CHEATER].model
    root, left, right = model.trees[0].nodes
    swapped = model.trees[0].model_copy(update={"nodes": (root, right, left)})
    trained[CHEATER] = edited(trained[CHEATER], model.model_copy(update={"trees": (swapped,)}))
    await assert_only_caught_by(Safeguard.ECHO, None, lambda without: predict(tables, trained, without))
