"""What release 0.2 stored must open, whole, in every later one. The archive is never regenerated."""

import json
import tarfile
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from pivot_actors import Client, describe_model, render_report
from pivot_actors.org.setup.restore import restore_backup
from pivot_actors.org.storage.budgets import Account
from pivot_actors.org.storage.state import StateDirectory, remove_folder
from tests.support.federation import TEST_KEYS
from tests.support.stored_federation import run, serving

PARTIES = ("party0", "party1", "party2")
LEVELS = ("", "-threshold", "-feature", "-owner", "-shape")
MODELS = [
    *(kind + level for kind in ("tree", "forest", "gbdt") for level in LEVELS),
    *("tree-private", "tree-paillier", "gbdt-sets", "logistic", "logistic-hidden"),
    *("malicious", "malicious-owner", "two-members"),
]

pytestmark = pytest.mark.usefixtures("toy_group")


@pytest.fixture
def stored(tmp_path):
    with tarfile.open(Path(__file__).with_name("stored") / "release-0.2.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


async def assert_predicts_as_it_did(directory, front_ends, name):
    client = Client(directory / "party0" / "party.toml")
    (then,) = (
        job for job in await client.status() if (job["job"]["kind"], job["job"].get("name")) == ("evaluate", name)
    )
    again = await run(front_ends, kind="evaluate", dataset=then["job"]["dataset"], name=name)
    before, now = await client.predictions(then["id"]), await client.predictions(again.id)
    assert now.ids == before.ids and len(set(before.values)) > 1
    np.testing.assert_array_equal(now.values, before.values, name)
    np.testing.assert_array_equal(now.probabilities, before.probabilities, name)


async def test_every_stored_model_predicts_exactly_as_it_did(stored):
    async with serving(stored) as front_ends:
        for name in MODELS:
            await assert_predicts_as_it_did(stored, front_ends, name)


def _holds(new, old):
    """A later release may add fields."""
    if isinstance(old, dict):
        return all(key in new and _holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(_holds, new, old))
    return new == old


@pytest.mark.parametrize("party", PARTIES)
async def test_stored_records_and_models_open_whole(party, stored):
    client, state = Client(stored / party / "party.toml"), StateDirectory(stored / party / "state")
    absent = {"two-members"} if party == "party2" else set()
    assert await client.models() == sorted(set(MODELS) - absent)
    for name in await client.models():
        model, written = await client.model(name), json.loads((state.model_folder(name) / "model.json").read_text())
        assert _holds(json.loads(model.to_json()), written)
        assert model.label.name in describe_model(model) and model.label.name in render_report(model)
    jobs = await client.status()
    done = 2 * (len(MODELS) - len(absent) + 1) + 4
    assert Counter(job["state"] for job in jobs) == {"done": done, "failed": 1, "refused": 1}
    for job in jobs:
        written = json.loads((state.job_folder(job["id"]) / "record.json").read_text())
        state.save_job(state.load_job(job["id"]))
        assert json.loads(state.load_job(job["id"]).model_dump_json())["digest"] == written["digest"]
        if job["state"] == "done":
            assert _holds((await client.wait(job["id"]))["disclosed"], written["disclosed"])
    assert Account(state, "epsilon", "train-late").spent() == 100


async def test_stored_accounts_ids_and_keys_go_on_serving(stored):
    state = StateDirectory(stored / "party2" / "state")
    predicted = Account(state, "predictions", "party0").spent()
    assert predicted == 24 * (len(MODELS) + 1)
    async with serving(stored) as front_ends:
        (align,) = (record for record in await front_ends[0].status() if record.order.job.kind == "align")
        for front_end in front_ends:
            assert sorted(await front_end.common_ids(align.id)) == [f"test-{row:03}" for row in range(24)]
        options = {"max_depth": 1} | TEST_KEYS
        record = await run(front_ends, kind="train", dataset="train-late", label="late", name="new", options=options)
        assert record.costs["keygen"].rounds == 0


async def test_a_stored_backup_restores_its_party(stored):
    passphrase = (stored / "party1" / "passphrase").read_text()
    remove_folder(stored / "party1")
    assert restore_backup(stored / "party1.backup", stored / "party1").models == sorted(MODELS)
    (stored / "party1" / "passphrase").write_text(passphrase)
    async with serving(stored) as front_ends:
        await assert_predicts_as_it_did(stored, front_ends, "gbdt-owner")
