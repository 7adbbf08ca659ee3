"""Real clients, real protocols and RabbitMQ, with test keys."""

import asyncio
import subprocess
import sys

import pytest

from benchmarks.faults import MODELS, FaultRun
from pivot_actors.errors import JobError
from pivot_actors.org import parse_job
from tests.reference.trees import predict_reference, train_reference
from tests.support.disk import can_mount
from tests.support.federation import Clients, edit_config, small_tables

TABLES = small_tables()


def training(name, **fields):
    options = {"max_depth": 2} | fields.pop("options", {})
    return parse_job({"kind": "train", "dataset": "train", "label": "y", "name": name, "options": options, **fields})


def aligned(dataset):
    tables = {name: each[dataset] for name, each in TABLES.items()}
    return {name: table.take(sorted(range(table.rows), key=table.ids.__getitem__)) for name, table in tables.items()}


@pytest.fixture(scope="module")
def federation(broker_url, tmp_path_factory):
    clients = Clients.trial(tmp_path_factory.mktemp("federation"), broker_url, TABLES)
    edit_config(clients[2].path, policy={"max_depth": 5})
    with clients:
        yield clients


@pytest.fixture
def clients(federation):
    federation.start()
    return federation


def test_train_restart_everyone_and_predict(clients):
    job = training("first")
    record = clients.run(job)
    model = train_reference(aligned("train"), "y", job.options)
    assert len(model.trees[0].nodes) > 1
    assert [asyncio.run(client.front_end.model("first")) for client in clients] == [model] * 3
    assert record.costs["train"].rounds > 0 and record.disclosed

    assert clients.stop() == [0, 0, 0]
    clients.start()
    asked = clients.run(parse_job({"kind": "predict", "dataset": "test", "name": "first"}))
    result = asyncio.run(clients[0].front_end.predictions(asked.id))
    expected = predict_reference(model, aligned("train"), aligned("test")).values
    assert result.ids == TABLES["party0"]["test"].ids
    assert result.values.tolist() == [expected[int(id)] for id in result.ids]

    events = clients[1].events()
    assert all(event["party"] == "party1" for event in events)
    assert {"ready", "stopped", "job_done"} <= {event["event"] for event in events}
    assert (record.id, "train") in [(event.get("job"), event.get("phase")) for event in events]


def test_refusals(clients):
    with pytest.raises(JobError, match=r"party2 refused the job: .*policy.max_depth"):
        clients.run(training("deep", options={"max_depth": 6}))
    with pytest.raises(JobError, match=r"party1 may not submit"):
        clients.run(training("uninvited"), party=1)


async def test_predict_beside_a_training_and_then_cancel_it(clients):
    front_end = clients[0].front_end
    await front_end.wait(await front_end.submit(training("short", options={"max_depth": 1})))
    job_id = await front_end.submit(training("long", options={"model": "gbdt", "trees": 1000}))
    while (await front_end.job(job_id)).progress.step != "train":
        await asyncio.sleep(0.05)
    await front_end.wait(await front_end.submit(parse_job({"kind": "predict", "dataset": "test", "name": "short"})))
    await clients[1].front_end.cancel(job_id)
    for client in clients:
        with pytest.raises(JobError, match="party1 cancelled the job"):
            await client.front_end.wait(job_id)
    await front_end.wait(await front_end.submit(training("long", options={"max_depth": 1})))


async def test_an_absent_peer_is_named_by_the_job_and_by_doctor(clients):
    front_end = clients[0].front_end
    assert not [check for check in await front_end.doctor() if check.level == "error"]
    clients[2].kill()
    job_id = await front_end.submit(training("lonely", deadline=3))
    assert [check.name for check in await front_end.doctor() if check.level == "error"] == ["peer party2"]
    with pytest.raises(JobError, match="heard nothing from party2"):
        await front_end.wait(job_id)


def test_a_second_client_exits_with_the_cause(clients):
    command = [sys.executable, "-m", "pivot_actors.client", "--config", clients[0].path]
    second = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert second.returncode == 2 and "another client is using" in second.stderr and "Traceback" not in second.stderr


def test_a_few_seeded_faults(broker_url, tmp_path):
    with FaultRun(tmp_path, broker_url, seed=1, models={"gbdt": MODELS["gbdt"]}) as run:
        run.run(["cut", "kill", "pause", "kill", "cut", "kill"])
    assert run.hits.total() == 6 and run.attempts > run.jobs


@pytest.mark.long
def test_full_disks_in_jobs_and_a_promotion_lose_nothing(broker_url, tmp_path):
    if not can_mount():
        pytest.skip("this user cannot mount a tmpfs")
    with FaultRun(tmp_path, broker_url, seed=1, models={"left": MODELS["left"]}, disks=True) as run:
        run.run(["full disk", "full disk, no reserve"] * 6)
    assert run.hits.total() == 12 and run.failures["disk"] + run.injector.exits + run.answers["disk"]
