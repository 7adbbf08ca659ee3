"""Serving between organisations in one process, on the models that an earlier release stored."""

import asyncio
import errno
import gc
import json
import os
import pkgutil
import shutil
import sys
from contextlib import asynccontextmanager

import pytest

from pivot_actors.errors import PivotError
from pivot_actors.models.question import Question
from pivot_actors.org import FrontEnd, Organisation, load_config
from pivot_actors.org.serving.asker import ServingAsker
from pivot_actors.org.serving.batches import OverQuota, Unavailable
from pivot_actors.org.setup.backup import write_backup
from pivot_actors.org.setup.restore import restore_backup
from pivot_actors.org.storage.budgets import Account
from pivot_actors.org.storage.state import StateDirectory
from pivot_actors.runtime import MemoryBroker
from tests.support.federation import edit_config
from tests.support.serving import batch_answers, unpack_stored
from tests.support.stored_federation import MODELS, run

pytestmark = pytest.mark.usefixtures("toy_group")


class Bench:
    """party0 asks, and party1 is its partner."""

    def __init__(self, directory):
        self.paths = unpack_stored(directory)
        self.states = [StateDirectory(load_config(path).state) for path in self.paths]
        self.broker = MemoryBroker()

    def client(self, party=1):
        return Organisation(load_config(self.paths[party]), self.broker.transport())

    @asynccontextmanager
    async def asker(self, name="tree", probabilities=False):
        asker = ServingAsker(load_config(self.paths[0]), self.broker.transport(), "test", name, Question(probabilities))
        self.running = asyncio.create_task(asker.run())
        try:
            yield asker
        finally:
            self.running.cancel()
            await asyncio.gather(self.running, return_exceptions=True)

    async def until(self, condition):
        async with asyncio.timeout(60):
            while not condition():
                assert not self.running.done(), self.running.exception()
                await asyncio.sleep(0.01)

    async def ready(self, asker):
        await self.until(lambda: asker.problem() is None)

    def spent(self):
        return [Account(state, "predictions", "party0").spent() for state in self.states]

    def audit(self, party, event):
        lines = map(json.loads, self.states[party].audit.read_text().splitlines())
        return [line for line in lines if line["event"] == event]


@pytest.fixture
def bench(tmp_path, monkeypatch):
    monkeypatch.setattr("pivot_actors.org.serving.asker._PING_SECONDS", 0.1)
    monkeypatch.setattr("pivot_actors.org.serving.asker._CHECK_SECONDS", 0.05)
    return Bench(tmp_path)


@pytest.mark.parametrize("name", MODELS)
async def test_concurrent_requests_get_the_batchs_answers(bench, name):
    expected = await batch_answers(bench.paths[0], name)
    async with bench.client(), bench.asker(name, probabilities=True) as asker:
        await bench.ready(asker)
        answers = await asyncio.gather(*(asker.predict(["nobody", text]) for text in expected))
    for (absent, answer), (prediction, probabilities) in zip(answers, expected.values(), strict=True):
        assert absent is None and answer.prediction == prediction
        assert answer.probabilities == pytest.approx(probabilities, abs=1e-4)


async def test_the_record_counts_what_was_disclosed_and_holds_no_id(bench):
    rows = bench.paths[1].with_name("test.csv")
    rows.write_text("".join(line for line in rows.read_text().splitlines(True) if not line.startswith("0003")))
    before, expected = bench.spent(), await batch_answers(bench.paths[0], "gbdt")
    async with bench.client():
        async with bench.asker("gbdt") as asker:
            await bench.ready(asker)
            known, lacking, unsent = await asker.predict(["0002", "0003", "0099"])
            assert (known.prediction, known.probabilities, lacking, unsent) == (expected["0002"][0], None, None, None)
            assert bench.spent() == [spent + 2 for spent in before]
        async with asyncio.timeout(60):
            while not bench.audit(1, "serving_stopped"):
                await asyncio.sleep(0.01)
    for party in (0, 1):
        (started,), (stopped,) = bench.audit(party, "serving_started"), bench.audit(party, "serving_stopped")
        ledger = {entry["purpose"]: (entry["count"], entry["recipients"]) for entry in stopped["disclosed"]}
        assert ledger == {
            "serving.ids": (2, ["party0", "party1"]),
            "serving.known_ids": (2, ["party0"]),
            "predictions": (2, ["party0"]),
        }
        assert stopped["rows"] == 2 and ledger.keys() <= started["discloses"].keys()
        assert '"0002"' not in bench.states[party].audit.read_text()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"policy": {"serving": False}}, "policy.serving"),
        ({"policy": {"approval": True}}, "policy.approval"),
        ({"policy": {"submitters": []}}, "policy.submitters"),
        ({"policy": {"probabilities": False}}, "policy.probabilities"),
        ({"policy": {"datasets": {"test": {"columns": ["x10"]}}}}, "policy.datasets.test.columns"),
        ({"policy": {"predictions": {"party0": 0}}}, "policy.predictions"),
        ({"datasets": {"test": {"id_match": "number"}}}, "party1 has 1 id column and id_match number"),
    ],
)
async def test_a_partners_refusal_names_its_cause(bench, change, cause):
    edit_config(bench.paths[1], **change)
    before = bench.spent()
    async with bench.client(), bench.asker(probabilities=True):
        with pytest.raises(PivotError, match=cause) as refusal:
            await bench.running
    assert "party1" in str(refusal.value) and bench.spent() == before and not bench.audit(1, "serving_started")


@pytest.mark.parametrize("party", [0, 1])
@pytest.mark.parametrize("cause", ["policy.serving", "was deleted"])
async def test_a_new_policy_or_a_deleted_model_ends_it(bench, party, cause):
    edit_config(bench.paths[1], policy={"approval": "trainings"})
    async with bench.client(), bench.asker() as asker:
        await bench.ready(asker)
        if cause == "was deleted":
            shutil.rmtree(bench.states[party].model_folder("tree"))
        else:
            edit_config(bench.paths[party], policy={"serving": False})
        with pytest.raises(Unavailable):
            await asker.predict(["0001"])
        with pytest.raises(PivotError, match=cause):
            await bench.running


async def test_the_quota_covers_what_it_can_and_no_more(bench):
    limit = int(bench.spent()[1]) + 3
    edit_config(bench.paths[1], policy={"predictions": {"party0": limit}})
    async with bench.client(), bench.asker() as asker:
        await bench.ready(asker)
        requests = asker.predict(["0001"] * 4), asker.predict(["0001"] * 3)
        too_many, enough = await asyncio.gather(*requests, return_exceptions=True)
        assert isinstance(too_many, OverQuota) and "party1 refused: party0 has 3 of its" in str(too_many)
        assert all(enough) and bench.spent() == [limit, limit]
        await bench.until(lambda: isinstance(asker.problem(), OverQuota))
        edit_config(bench.paths[1], policy={"predictions": {"party0": limit + 1}})
        await bench.ready(asker)


async def test_each_mention_of_an_id_counts_whether_or_not_the_partner_has_it(bench, tmp_path):
    rows = bench.paths[1].with_name("test.csv")
    rows.write_text("".join(line for line in rows.read_text().splitlines(True) if not line.startswith("0003")))
    edit_config(bench.paths[1], policy={"predictions_a_row": 2})
    async with bench.client(), bench.asker() as asker:
        await bench.ready(asker)
        before = bench.spent()
        requests = [["0001"] * 3, ["0001", "0003"] * 2, ["0001"], ["0003"], ["0002"]]
        answers = await asyncio.gather(*map(asker.predict, requests), return_exceptions=True)
        assert [isinstance(answer, OverQuota) for answer in answers] == [True, False, True, True, False]
        assert "policy.predictions_a_row" in str(answers[0]) and asker.problem() is None
        assert bench.spent() == [spent + 5 for spent in before]
        write_backup(bench.paths[1], tmp_path / "backup.zip")
    restore_backup(tmp_path / "backup.zip", tmp_path / "restored")
    bench.paths[1].with_name("passphrase").rename(tmp_path / "restored/passphrase")
    bench.paths[1] = tmp_path / "restored/party.toml"
    async with bench.client(), bench.asker() as asker:
        await bench.ready(asker)
        await asker.predict(["0002"])
        with pytest.raises(OverQuota):
            await asker.predict(["0002"])


async def test_it_waits_for_a_partner_or_its_file_by_name_and_recovers(bench):
    rows = bench.paths[1].with_name("test.csv")
    async with bench.asker("forest") as asker:
        await bench.until(lambda: "party1, whose client is stopped" in str(asker.problem()))
        async with bench.client():
            await bench.ready(asker)
            (first,) = await asker.predict(["0001"])
        await bench.until(lambda: "party1" in str(asker.problem()))
        async with bench.client():
            await bench.ready(asker)
            content = rows.read_bytes()
            rows.unlink()
            with pytest.raises(Unavailable, match="party1 is not ready") as problem:
                await asker.predict(["0001"])
            assert "test.csv" not in str(problem.value)
            rows.write_bytes(content)
            await bench.ready(asker)
            assert await asker.predict(["0001"]) == [first]


async def test_a_worn_out_session_is_renewed_and_no_request_fails(bench, monkeypatch):
    expected = await batch_answers(bench.paths[0], "gbdt")
    async with bench.client(), bench.asker("gbdt") as asker:
        await bench.ready(asker)
        monkeypatch.setattr("pivot_actors.org.serving.asker._MOST_ROUNDS", 10)
        for text in ("0001", "0002", "0003"):
            assert (await asker.predict([text]))[0].prediction == expected[text][0]
    assert len(bench.audit(1, "serving_started")) > 1


async def test_a_session_keeps_nothing_of_its_batches(bench):
    async def objects_after(batches):
        for _ in range(batches):
            await asker.predict(["0001"])
        await asyncio.sleep(1)  # for the peers to acknowledge the last frames
        gc.collect()
        return sys.getallocatedblocks()

    async with bench.client(), bench.asker() as asker:
        await bench.ready(asker)
        before = await objects_after(20)
        # Python's own caches take about 300 blocks. A batch has ten messages, each of several blocks.
        assert await objects_after(100) - before < 900


async def test_jobs_run_beside_it(bench):
    async with bench.client(0), bench.client(1), bench.asker() as asker:
        await bench.ready(asker)
        await run([FrontEnd(load_config(path)) for path in bench.paths], kind="predict", dataset="test", name="tree")
        assert all(await asker.predict(["0001"]))


def test_a_model_that_guards_against_cheats_is_refused_by_name(bench):
    path = bench.states[0].model_folder("tree") / "model.json"
    model = json.loads(path.read_text())
    path.write_text(json.dumps(model | {"settings": model["settings"] | {"security": "malicious"}}))
    with pytest.raises(PivotError, match="'tree' was trained with --security malicious"):
        ServingAsker(load_config(bench.paths[0]), bench.broker.transport(), "test", "tree", Question())


@pytest.mark.skipif(sys.platform != "linux", reason="it finds a descriptor's file in /proc")
@pytest.mark.parametrize("party", [0, 1])
@pytest.mark.parametrize(
    ("call", "number", "cause"),
    [
        ("os.fsync", errno.ENOSPC, "its disk is full"),
        ("pathlib.Path.read_bytes", errno.EMFILE, "its log has the cause"),
    ],
)
async def test_a_fault_of_a_machine_names_its_party_and_passes(bench, monkeypatch, party, call, number, cause):
    real, faulty = pkgutil.resolve_name(call), True

    def fail_in_the_state_folder(file):
        path = os.readlink(f"/proc/self/fd/{file}") if isinstance(file, int) else str(file)
        if faulty and path.startswith(str(bench.states[party].root)):
            raise OSError(number, os.strerror(number))
        return real(file)

    async with bench.client(), bench.asker() as asker:
        await bench.ready(asker)
        first = await asker.predict(["0001"])
        monkeypatch.setattr(call, fail_in_the_state_folder)
        with pytest.raises(Unavailable, match=f"^party{party} is not ready: .*{cause}"):
            await asker.predict(["0001"])
        await asyncio.sleep(0.5)  # for several new sessions to be tried
        assert str(asker.problem()).startswith(f"party{party} is not ready")
        faulty = False
        await bench.ready(asker)
        assert await asker.predict(["0001"]) == first
