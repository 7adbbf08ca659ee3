"""Running clients follow their party.toml."""

import asyncio

import pytest
from structlog.testing import capture_logs

from pivot_actors import Client, JobError, learners
from pivot_actors.org import Organisation, load_config, organisation, write_trial_federation
from pivot_actors.org.setup import doctor_client
from pivot_actors.org.setup.doctor_client import check_running_client
from pivot_actors.runtime import MemoryBroker
from tests.support.federation import edit_config, small_tables
from tests.support.stored_federation import serving

pytestmark = pytest.mark.usefixtures("toy_group")


@pytest.fixture
async def paths(tmp_path):
    paths = write_trial_federation(tmp_path, small_tables(parties=2), "amqp://127.0.0.1/")
    async with serving(tmp_path):
        yield paths


async def train(paths, name, dataset="train"):
    model = await Client(paths[0]).train(dataset, "y", name, max_depth=1)
    return model.parties[1].columns


async def verdict(path):
    (check,) = await check_running_client(load_config(path))
    return check


async def test_the_next_job_has_the_new_policy_and_datasets(paths):
    edit_config(paths[1], policy={"datasets": {"train": {"columns": ["x11"]}}})
    assert await train(paths, "narrow") == ("x11",)
    for path in paths:
        offer = {"datasets": {"more": {"columns": "all"}}}
        edit_config(path, datasets={"more": {"path": "train.csv", "id": "id"}}, policy=offer)
    assert await train(paths, "wide", "more") == ("x10", "x11")
    assert (await verdict(paths[1])).level == "ok"


async def test_an_invalid_file_leaves_the_last_valid_one_in_force_and_is_reported_once(paths):
    edit_config(paths[1], policy={"datasets": {"train": {"columns": ["x11"]}}})
    await verdict(paths[1])
    valid = paths[1].read_text()
    with capture_logs() as logs:
        edit_config(paths[1], policy={"max_dept": 1, "datasets": {"train": {"columns": "all"}}})
        assert await train(paths, "first") == ("x11",)
    (line,) = (line for line in logs if line["event"] == "policy_unreadable")
    assert line["log_level"] == "error" and "policy.max_dept" in line["cause"]
    paths[1].write_text(valid)
    edit_config(paths[1], policy={"submitters": []})
    with pytest.raises(JobError, match=r"policy\.submitters"):
        await train(paths, "second")


async def test_the_doctor_vouches_only_for_what_the_client_has_in_force(paths, monkeypatch):
    edit_config(paths[1], broker={"username": "other"}, policy={"max_depth": 3})
    check = await verdict(paths[1])
    assert check.level == "error" and check.message.endswith("its old broker")
    copy = paths[0].with_name("copy.toml")
    copy.write_text(paths[0].read_text())
    edit_config(copy, policy={"max_depth": 3})
    monkeypatch.setattr(doctor_client, "_PATIENCE_SECONDS", 0.2)
    check = await verdict(copy)
    assert check.level == "error" and "has not read" in check.message


@pytest.mark.parametrize(
    ("change", "rule"),
    [
        ({"datasets": {"train": {"columns": ["x11"]}}}, "datasets.train.columns"),
        ({"min_hiding": "owner"}, "min_hiding"),
        ({"min_intersection": 61}, "min_intersection"),
        ({"max_depth": 3, "datasets": {"train": {"trainings": 1}}}, None),
    ],
)
async def test_a_running_job_ends_if_the_new_policy_forbids_it(change, rule, paths, monkeypatch):
    arrived, gate, real = asyncio.Barrier(3), asyncio.Event(), learners.train

    async def held(*arguments, **keywords):
        await arrived.wait()
        await gate.wait()
        return await real(*arguments, **keywords)

    monkeypatch.setattr(learners, "train", held)
    monkeypatch.setattr(organisation, "_SETTLING_SECONDS", 0)
    training = asyncio.create_task(train(paths, "m"))
    await arrived.wait()
    edit_config(paths[1], policy=change)
    if rule is None:
        await verdict(paths[1])
        await asyncio.sleep(0.3)
        gate.set()
        assert await training == ("x10", "x11")
    else:
        with pytest.raises(JobError, match=rf"party1 refused.*policy\.{rule}"):
            await training


async def test_a_metric_shows_whether_the_file_is_in_force(tmp_path):
    path = write_trial_federation(tmp_path, small_tables(parties=2), "amqp://127.0.0.1/")[0]
    valid = path.read_text()
    async with Organisation(load_config(path), MemoryBroker().transport()) as client, asyncio.timeout(30):
        for text, in_force in ((valid, 1), ("name = ", 0), (valid, 1)):
            path.write_text(text)
            while client._metrics.registry.get_sample_value("pivot_config_in_force") != in_force:
                await asyncio.sleep(0.02)
