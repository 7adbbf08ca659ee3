import asyncio
import json
import urllib.error
import urllib.request
from dataclasses import replace

import pytest

from pivot_actors import learners
from pivot_actors.errors import InputError, JobError
from pivot_actors.org import Organisation, TrainJob
from pivot_actors.org import front_end as front_end_module
from pivot_actors.org.config import MetricsSettings
from pivot_actors.org.jobs.letters import JobOrder, JobStanding
from pivot_actors.org.names import new_job_id
from pivot_actors.org.orders import Order
from pivot_actors.org.storage.store import Store
from pivot_actors.runtime import Node
from pivot_actors.version import VERSION, WIRE_VERSION
from tests.support.federation import TEST_KEYS

RELEASE = f"{VERSION} (wire version {WIRE_VERSION})"


async def test_a_model_outlives_its_clients_and_predicts_for_the_asker_only(trial):
    await trial.start()
    trained = await trial.run()
    report = trained.report()
    assert (report["rows"], report["task"]) == (20, "classification")
    assert report["align"]["bytes"] > 0 and "read" in report["align"]["phases"]
    assert "store" in report["train"]["phases"] and "keygen" in report
    assert "toy" in [entry["purpose"] for entry in report["disclosed"]]
    for party in range(3):
        assert [info.name for info in await trial.front_end(party).models()] == ["m"]

    await trial.stop()
    lacking = trial.tables[2]["test"]
    trial.tables[2]["test"] = lacking.take([row for row, id in enumerate(lacking.ids) if id != "0003"])
    await trial.start()
    asked = await trial.run("predict", party=1)
    result = await trial.front_end(1).predictions(asked.id)
    in_file_order = trial.tables[1]["test"].ids
    assert result.ids == [id for id in in_file_order if id != "0003"] == [in_file_order[row] for row in result.rows]
    assert result.values.tolist() == [int(id) % 2 for id in result.ids]
    assert result.missing_ids == ["0003"] and "1 of 6 rows were not predicted" in asked.warnings[0]
    assert not trial.state(0).predictions(asked.id).exists()
    with pytest.raises(InputError, match="go to party1 only"):
        await trial.front_end(0).predictions(asked.id)


async def test_only_the_label_holder_evaluates(trial):
    await trial.start()
    await trial.run(options={"probabilities": True})
    result = await trial.front_end().predictions((await trial.run("evaluate")).id)
    assert result.truth.tolist() == [label == "yes" for label in trial.tables[0]["test"].text("y")]
    assert result.probabilities.shape == (6, 2)
    with pytest.raises(InputError, match="only party0, which holds the label"):
        await trial.run("evaluate", party=1)


async def test_bad_jobs_are_named_and_leave_the_clients_serving(trial):
    await trial.start()
    await trial.run()
    for kind, fields, cause in [
        ("train", {}, "a model named 'm' already exists"),
        ("train", {"name": "n", "label": "z"}, "no party has the label column 'z'"),
        ("train", {"name": "n", "dataset": "other"}, r"no \[datasets.other\]"),
        ("predict", {"name": "n"}, "no model named 'n'"),
        ("predict", {"probabilities": True}, "not trained with --probabilities"),
    ]:
        with pytest.raises(InputError, match=cause):
            await trial.run(kind, **fields)
    await trial.run("predict")


async def test_a_peers_error_arrives_without_its_private_text(trial, monkeypatch):
    async def train(party, *arguments, **_):
        if party.session.me == 2:
            raise InputError("/srv/patients.csv, row 7: 'Ada' is not a number")
        return await trial.toy.train(party, *arguments)

    monkeypatch.setattr(learners, "train", train)
    await trial.start()
    job_id = await trial.submit()
    with pytest.raises(JobError, match="party2 failed in phase train: it cannot use its input"):
        await trial.front_end().wait(job_id)
    records = await trial.reaches(job_id, "failed")
    assert "Ada" in records[2].failure.message
    for party in (0, 1):
        assert not any(b"Ada" in path.read_bytes() for path in trial.configs[party].state.rglob("*.json*"))


async def test_jobs_submitted_at_once_share_one_key_and_one_name(trial):
    await trial.start()
    names = ["a", "b", "a", "c"]
    ids = [await trial.submit(party=place % 3, name=name, options=TEST_KEYS) for place, name in enumerate(names)]
    waits = [trial.front_end(place % 3).wait(job_id) for place, job_id in enumerate(ids)]
    errors = [
        outcome for outcome in await asyncio.gather(*waits, return_exceptions=True) if isinstance(outcome, Exception)
    ]
    assert len(errors) == 1 and "already exists" in str(errors[0])
    assert len(trial.toy.seeds) == 1
    assert sum(record.costs["keygen"].bytes > 0 for record in await trial.front_end().status() if record.costs) == 1
    assert [trial.state(party).model_names() for party in range(3)] == [["a", "b", "c"]] * 3


async def test_a_prediction_passes_a_long_training_but_waits_for_its_own_model(trial):
    await trial.start()
    await trial.run()
    await trial.hold_training(name="slow")
    dependent = await trial.submit("predict", name="slow")
    await trial.run("predict")
    assert (await trial.front_end().job(dependent)).state == "queued"
    trial.toy.gate.set()
    await trial.front_end().wait(dependent)


async def test_later_jobs_do_not_pass_a_rotation_that_waits(trial):
    await trial.start()
    await trial.run()
    await trial.hold_training(name="slow")
    rotation = await trial.submit("rotate-key")
    await trial.until(
        lambda: (job := trial.running[0]._effects.lifecycle.jobs.get(rotation)) and job.everyone_is_ready()
    )
    prediction = await trial.submit("predict")
    await trial.until(lambda: (seen := trial.state(0).load_snapshot(prediction)) and "earlier" in seen.progress.note)
    trial.toy.gate.set()
    assert (await trial.front_end().wait(rotation)).finished < (await trial.front_end().wait(prediction)).finished


async def test_a_lost_order_is_sent_again(trial, monkeypatch):
    await trial.start()
    intake, lost = trial.running[2]._intake, []
    take = intake._take_order
    monkeypatch.setattr(intake, "_take_order", lambda *order: take(*order) if len(lost) > 1 else lost.append(order))
    assert (await trial.run(deadline=5)).state == "done" and len(lost) == 2


async def test_any_party_cancels_everywhere(trial):
    await trial.start()
    job_id = await trial.hold_training()
    assert (await trial.front_end(2).cancel(job_id)).state == "cancelled"
    with pytest.raises(JobError, match="party2 cancelled the job"):
        await trial.front_end().wait(job_id)
    await trial.reaches(job_id, "cancelled")
    await trial.until(lambda: trial.toy.at_gate == 0)
    assert not trial.state(1).model_names() and not trial.state(1).journal(job_id).exists()
    trial.toy.gate.set()
    await trial.run()


async def test_a_job_waits_for_a_party_that_is_down_and_says_so(trial):
    await trial.start(0, 1)
    job_id = await trial.submit()
    notes = []
    waiting = asyncio.create_task(trial.front_end().wait(job_id, lambda record: notes.append(record.progress)))
    await trial.until(lambda: any(progress and progress.note == "waiting for party2" for progress in notes))
    await trial.start(2)
    assert (await waiting).state == "done"


async def test_a_stopped_client_is_reported_and_its_job_withdrawn(trial, monkeypatch):
    monkeypatch.setattr(front_end_module, "START_PATIENCE_SECONDS", 0.1)
    job_id = await trial.submit()
    with pytest.raises(JobError, match="the client of party0 is not running"):
        await trial.front_end().wait(job_id)
    assert [record.state for record in await trial.front_end().status()] == ["cancelled"]
    await trial.start()
    await trial.reaches(job_id, "cancelled")


async def test_one_client_a_state_directory(trial):
    await trial.start(0)
    with pytest.raises(InputError, match="another client is using"):
        await Organisation(trial.configs[0], trial.broker.transport()).__aenter__()


async def test_malformed_and_replayed_orders_are_set_aside(trial):
    await trial.start()
    done = await trial.run(party=1)
    await trial.reaches(done.id, "done")
    await trial.stop(1)
    config = trial.configs[1]

    def letter(order, version=RELEASE):
        return JobOrder(job=order.id, version=version, order=order.model_dump_json().encode())

    def order(submitter="party1", name="n", parties=("party0", "party1")):
        job = TrainJob.model_construct(dataset="train", label="y", name=name)
        return Order.model_construct(id=new_job_id(), submitter=submitter, job=job, parties=parties)

    def with_options(text):
        good = letter(order())
        return good.model_copy(update={"order": good.order.replace(b'"bounds":null', text)})

    async with Node(Store(config).identity(), config.federation.roster(), trial.broker.transport()) as node:
        answers = node.letters(JobStanding)
        await node.post(0, JobOrder(job="../../escape", version=RELEASE, order=b"{}"))
        for bad, cause in [
            (JobOrder(job=new_job_id(), version=RELEASE, order=b"[" * 100_000), "not JSON"),
            (letter(order(name="../../escape")), "never a path"),
            (with_options(b'"bounds":{"\\ud800":["\\ud800"]}'), "the job"),
            (with_options(b'"bounds":{"x":[NaN]}'), "the job"),
            (letter(order(submitter="party2")), "not signed by its submitter"),
            (letter(order(parties=("party1", "party2"))), "does not list both"),
            (letter(order(parties=("party0", "party1", "party0"))), "listed twice"),
            (letter(order(), version="0.1.0"), "party1 runs 0.1.0 (wire version 1); upgrade"),
            (letter(order(), version="9.9 (wire version 7)"), "party1 runs 9.9 (wire version 7)"),
        ]:
            await node.post(0, bad)
            while (answer := await anext(answers)).message.job != bad.job:
                await answer.ack()
            await answer.ack()
            assert answer.message.state == "refused" and cause in answer.message.cause
        await node.post(0, letter(done.order))
        assert (await anext(answers)).message.state == "done"
    await trial.start(1)
    await trial.run("predict")
    assert len(trial.state(0).job_ids()) == 2 and len(trial.toy.journals) == 3
    assert not list(trial.directory.rglob("escape*"))


async def test_the_audit_file_only_grows_and_holds_each_ledger(trial):
    await trial.start()
    first = await trial.run()
    await trial.reaches(first.id, "done")
    audit = trial.state(1).audit
    before = audit.read_bytes()
    with audit.open("ab") as file:
        file.write(b'{"cut sho')
    await trial.reaches((await trial.run("predict")).id, "done")
    assert audit.read_bytes().startswith(before)
    lines = [json.loads(line) for line in audit.read_text().splitlines() if line != '{"cut sho']
    assert [line["event"] for line in lines] == ["received", "done", "received", "done"]
    assert lines[1]["disclosed"] == first.report()["disclosed"]


async def test_metrics_and_health(trial):
    trial.configs[0] = replace(trial.configs[0], metrics=MetricsSettings(port=0))
    await trial.start()
    assert trial.running[1].metrics_port is None
    await trial.run()
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def get(path):
        with opener.open(f"http://127.0.0.1:{trial.running[0].metrics_port}{path}") as response:
            return response.read().decode()

    assert 'pivot_jobs_total{kind="train",state="done"} 1.0' in get("/metrics")
    assert get("/health") == "ok\n"
    trial.running[0]._transport.trouble = lambda: "its connection to the broker is down"
    with pytest.raises(urllib.error.HTTPError, match="503"):
        get("/health")


async def test_parties_that_hold_different_orders_start_no_attempt(trial):
    trial.set_policy(2, approval=True)
    await trial.start()
    job_id = await trial.submit()
    (held,) = await trial.reaches(job_id, "held", parties=[2])
    await trial.stop(2)
    trial.state(2).save_job(held.model_copy(update={"digest": bytes(32), "state": "queued"}))
    await trial.start(2)
    with pytest.raises(JobError, match="hold different options"):
        await trial.front_end().wait(job_id)
    assert trial.state(0).load_job(job_id).attempt == 0
