"""What a release stored must open, whole, in every later one. Never rewrite an archive: add one for a new format."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from pivot_actors.errors import JobError
from pivot_actors.org import EvaluateJob, read_federation
from pivot_actors.org.federation import Member
from pivot_actors.org.files import FORMAT, write_record
from pivot_actors.org.storage.budgets import Account
from pivot_actors.org.storage.state import StateDirectory
from pivot_actors.org.storage.store import Store
from pivot_actors.runtime import Identity
from tests.support.stored_federation import MODELS, run, serving, train


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
async def test_a_stored_federation_goes_on_working(version, tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("stored") / f"format-{version}.zip", tmp_path)
    async with serving(tmp_path) as front_ends:
        for front_end in front_ends:
            assert [record.state for record in await front_end.status()] == ["failed", *["done"] * 2 * len(MODELS)]
            assert [info.name for info in await front_end.models()] == sorted(MODELS)
            assert Account(StateDirectory(front_end.config.state), "epsilon", "train").spent() == 50
        for record in await front_ends[0].status():
            if isinstance(record.order.job, EvaluateJob):
                again = await run(front_ends, kind="evaluate", dataset="test", name=record.order.job.name)
                then, now = await front_ends[0].predictions(record.id), await front_ends[0].predictions(again.id)
                assert now.ids == then.ids
                np.testing.assert_array_equal(now.values, then.values)
                np.testing.assert_allclose(now.probabilities, then.probabilities, atol=1e-4)
        assert (await train(front_ends, "new", **MODELS["tree"])).costs["keygen"].rounds == 0


FIRST_TRAINING = "20261221-084240-395b6d360a"


@pytest.fixture
def first_release(tmp_path):
    """Both parties' state directories, as release 0.1 left them."""
    shutil.unpack_archive(Path(__file__).with_name("stored") / "format-1.zip", tmp_path)
    return [StateDirectory(tmp_path / party / "state") for party in ("party0", "party1")]


def test_a_stored_order_keeps_the_digest_that_its_release_gave_it(first_release):
    state = first_release[0]
    for _ in range(2):
        record = state.load_job(FIRST_TRAINING)
        assert record.digest.hex() == "dbac261c3acb925fa9b90b3c084202d68a130458ac6e61c44ef38cf4d9b6b11c"
        assert (record.wire_version, record.order.job.options.encryption) == (1, "paillier")
        state.save_job(record)


async def test_after_an_upgrade_a_waiting_job_runs_and_a_begun_one_asks_to_be_submitted_anew(first_release, tmp_path):
    waiting, begun = "20261221-090000-000000000a", "20261221-090000-000000000b"
    for state in first_release:
        for job_id, standing, attempt in ((waiting, "queued", 0), (begun, "running", 1)):
            fields = json.loads((state.job_folder(FIRST_TRAINING) / "record.json").read_text())
            fields |= {"state": standing, "attempt": attempt, "committed": [], "finished": None}
            fields |= {"dataset_digest": None, "rows_digest": None, "costs": {}}
            fields["order"]["id"] = fields["order"]["job"]["name"] = job_id
            state.job_folder(job_id).mkdir()
            (state.job_folder(job_id) / "record.json").write_text(json.dumps(fields))
    async with serving(tmp_path) as front_ends:
        assert (await front_ends[0].wait(waiting)).costs["keygen"].rounds == 0
        with pytest.raises(JobError, match=r"begun under release 0\.1\.0.*submit it anew"):
            await front_ends[0].wait(begun)


async def test_a_stored_model_and_key_serve_their_parties_after_a_member_joins(first_release, tmp_path):
    federation = read_federation(tmp_path / "federation.json")
    joiner = Member(name="joiner", key=Identity.generate("joiner").card.key)
    write_record(tmp_path / "federation.json", federation.model_copy(update={"parties": (joiner, *federation.parties)}))
    async with serving(tmp_path) as front_ends:
        assert (await run(front_ends, kind="predict", dataset="test", name="tree")).rows == 12
        store = Store(front_ends[0].config)
        assert store.key_sizes() == [] and store.key_sizes(federation.names) == [512]
        store.stage_key(FIRST_TRAINING, 512, store.key(512, federation.names), federation.names)
        store.settle(FIRST_TRAINING, ("key",), discard_rest=True)
        assert [path.name.startswith("512-") for path in store.state.keys.iterdir()] == [True]
