"""Bands and reasons through real jobs and a served model, between organisations in one process."""

import asyncio
import csv
import json
from contextlib import AsyncExitStack, asynccontextmanager, closing

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from pivot_actors import Client, InputError, JobError, render_report
from pivot_actors.api.http import build_app
from pivot_actors.api.listener import Listener
from pivot_actors.data import match_labels
from pivot_actors.models.question import Question
from pivot_actors.org import Organisation, load_config, parse_job, write_trial_federation
from pivot_actors.org.serving.asker import ServingAsker
from pivot_actors.org.serving.promotion import ModelService
from pivot_actors.org.storage.aliases import Aliases
from pivot_actors.org.storage.budgets import Account
from pivot_actors.org.storage.state import StateDirectory
from pivot_actors.runtime import MemoryBroker
from tests.support.broker import LOCAL_URL
from tests.support.federation import edit_config, small_tables
from tests.support.serving import Caller, unpack_stored

pytestmark = pytest.mark.usefixtures("toy_group")

CUT_OFFS = [0.3, 0.5, 0.7]
MODEL = {"model": "gbdt", "trees": 2, "max_depth": 2, "max_splits": 3, "probabilities": True, "learning_rate": 1}
LACKING = "0003"


@asynccontextmanager
async def running(paths, broker=None):
    """party0's client."""
    broker = broker or MemoryBroker()
    async with AsyncExitStack() as stack:
        for path in paths:
            await stack.enter_async_context(Organisation(load_config(path), broker.transport()))
        yield Client(paths[0])


@pytest.fixture
def paths(tmp_path):
    tables = small_tables(parties=2)
    test = tables["party1"]["test"]
    tables["party1"]["test"] = test.take(np.flatnonzero(np.array(test.ids) != LACKING))
    return write_trial_federation(tmp_path, tables, LOCAL_URL)


@asynccontextmanager
async def serving(path, broker, question):
    """A function that posts ids, and gives the status and the body."""
    config = load_config(path)

    def new_asker(model, replaces):
        return ServingAsker(config, broker.transport(), "test", model, question, replaces=replaces)

    service = ModelService(Aliases(StateDirectory(config.state)), "m", new_asker)
    task = asyncio.create_task(service.run())
    try:
        async with Listener("127.0.0.1", 0).serving(build_app(service, None, 1000)) as url, asyncio.timeout(120):
            while service.asker.problem():
                if task.done():
                    task.result()
                await asyncio.sleep(0.01)
            with closing(Caller(int(url.rpartition(":")[2]))) as caller:
                yield lambda ids: asyncio.to_thread(caller.predict, ids)
    finally:
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)


async def test_a_batch_and_a_server_give_the_same_bands_and_reasons(paths, tmp_path):
    broker = MemoryBroker()
    async with running(paths, broker) as client:
        await client.train("train", "y", "m", protocol="enhanced", hide="owner", **MODEL)
        exact = await client.predict("test", "m", probabilities=True)
        job_id = await client.submit(
            {"kind": "predict", "dataset": "test", "name": "m", "bands": CUT_OFFS, "reasons": 2}
        )
        report, batch = await client.wait(job_id), await client.predictions(job_id)
        async with serving(paths[0], broker, Question(bands=tuple(CUT_OFFS), reasons=2)) as predict:
            status, served = await predict([*batch.ids, LACKING])

    assert batch.bands.tolist() == batch.values.tolist() == (exact.probabilities[:, 1:] > CUT_OFFS).sum(1).tolist()
    assert batch.probabilities is exact.bands is exact.reasons is None
    assert {name for row in batch.reasons for name in row} >= {"party0/x00", "party1/x10"}
    assert {len(row) for row in batch.reasons} == {0, 1, 2}
    disclosed = {entry["purpose"]: entry["recipients"] for entry in report["disclosed"]}
    assert disclosed["bands"] == disclosed["reasons"] == ["party0"] and "predictions" not in disclosed

    rows = list(zip(batch.ids, batch.bands.tolist(), batch.reasons, strict=True))
    expected = [{"id": text, "band": band, "reasons": names} for text, band, names in [*rows, (LACKING, None, None)]]
    assert (status, served["predictions"]) == (200, expected)
    audit = map(json.loads, StateDirectory(load_config(paths[1]).state).audit.read_text().splitlines())
    discloses = next(line["discloses"] for line in audit if line["event"] == "serving_started")
    assert {"bands", "reasons"} <= discloses.keys() and "predictions" not in discloses

    batch.to_csv(tmp_path / "p.csv")
    assert list(csv.reader((tmp_path / "p.csv").read_text().splitlines())) == [
        ["id", "band", "reason_1", "reason_2"],
        *([text, str(band), *names, *[""] * (2 - len(names))] for text, band, names in rows),
        [LACKING, "", "", ""],
    ]


@pytest.mark.parametrize(
    ("rules", "question"), [({"reasons": 1}, Question(reasons=2)), ({"probabilities": False}, Question(bands=(0.5,)))]
)
async def test_a_partners_rule_stops_a_server(paths, rules, question):
    broker = MemoryBroker()
    async with running(paths) as client:
        await client.train("train", "y", "m", model="gbdt", trees=1, max_depth=1)
    edit_config(paths[1], policy=rules)
    with pytest.raises(JobError, match=rf"party1 does not serve 'm': .*rule policy.{next(iter(rules))}"):
        async with running(paths, broker), serving(paths[0], broker, question):
            pass


async def test_an_evaluation_by_bands_scores_their_order_and_finds_the_columns_that_matter(paths):
    async with running(paths) as client:
        await client.train("train", "y", "m", **MODEL)
        exact = await client.predict("train", "m", probabilities=True)
        await client.evaluate("test", "m")
        first = await client.evaluate("test", "m", bands=CUT_OFFS)
        metrics = await client.evaluate("train", "m", bands=CUT_OFFS, importance=True)
    table = small_tables(parties=2)["party0"]["train"]
    truth, bands = match_labels(table, (await client.model("m")).label, "classification"), exact.probabilities[:, 1:]
    bands = (bands > CUT_OFFS).sum(1)
    assert metrics["auc"] == pytest.approx(roc_auc_score(truth, bands))
    assert metrics["bands"] == [
        {"band": band, "rows": rows.sum(), "observed": pytest.approx(truth[rows].mean()) if rows.any() else None}
        for band, rows in ((band, bands == band) for band in range(4))
    ]
    assert not metrics.keys() & {"accuracy", "log_loss", "calibration", "confusion_matrix"}
    assert "score_psi" not in first and metrics["score_psi"] > 0
    shares, by_party = metrics["importance"], metrics["importance_by_party"]
    assert len(shares) == 4 and set(list(shares)[:2]) == {"party0/x00", "party1/x10"}
    assert sum(shares.values()) == pytest.approx(1)
    assert by_party["party1"] == pytest.approx(shares["party1/x10"] + shares["party1/x11"])
    page = render_report(await client.model("m"), {"metrics": metrics})
    assert all(words in page for words in ("Bands", "Importance by column", "Importance by party", "not importance"))


@pytest.mark.parametrize(
    ("rules", "cause"), [({"summaries": False}, "may not be released"), ({"min_intersection": 12}, "needs 12 common")]
)
async def test_a_partners_rule_stops_an_importance(paths, rules, cause):
    edit_config(paths[1], policy=rules)
    async with running(paths) as client:
        await client.train("train", "y", "m", max_depth=1)
        with pytest.raises(JobError, match=rf"party1 refused .*--importance {cause}.*rule policy.summaries"):
            await client.evaluate("test", "m", importance=True)


async def test_a_model_of_an_earlier_release_has_bands_but_no_reasons_and_the_attempt_costs_nothing(tmp_path):
    paths = unpack_stored(tmp_path)
    edit_config(paths[1], policy={"reasons": 3})
    account = Account(StateDirectory(load_config(paths[1]).state), "predictions", "party0")
    async with running(paths) as client:
        assert set((await client.predict("test", "gbdt", bands="0,1")).bands) == {1}
        spent = account.spent()
        with pytest.raises(InputError, match="train the model again"):
            await client.predict("test", "gbdt", reasons=1)
        with pytest.raises(InputError, match=r"--reasons .* --model logistic"):
            await client.predict("test", "logistic", reasons=1)
        assert account.spent() == spent


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"bands": "0.3,0.1"}, "bands: .*must rise, but 0.1 follows 0.3"),
        ({"bands": [0.1, 0.1]}, "bands: .*must rise"),
        ({"bands": []}, "bands: .*give 1 to 100 cut-offs, not 0"),
        ({"bands": "0.1,nan"}, "bands.*finite"),
        ({"bands": "0.1;0.2"}, "bands.*number"),
        ({"reasons": 21}, "reasons: .*20"),
    ],
)
def test_a_bad_question_names_its_field(fields, cause):
    with pytest.raises(InputError, match=cause):
        parse_job({"kind": "predict", "dataset": "test", "name": "m", **fields})
