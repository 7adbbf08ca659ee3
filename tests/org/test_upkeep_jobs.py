"""Deleting a model, listing the common ids, pruning, and the rules around them."""

import json
import shutil
from datetime import timedelta

import pytest

from pivot_actors.api.client import fetch_predictions, job_report
from pivot_actors.errors import InputError, JobError
from pivot_actors.org import front_end
from pivot_actors.org.admission import Admission
from pivot_actors.org.jobs.letters import JobStanding, order_letter
from pivot_actors.org.names import new_job_id
from pivot_actors.org.policy.rule import Refusal
from pivot_actors.org.storage.store import Store
from pivot_actors.reports.ids import write_ids
from pivot_actors.runtime import Node


async def test_a_deletion_reaches_every_party_and_its_audit_file_and_frees_the_name(trial):
    await trial.start()
    trained = await trial.run(party=1)
    scored = await trial.run("evaluate")
    with pytest.raises(JobError, match="only party0 or party1 may delete 'm'"):
        await trial.run("delete", party=2)
    shutil.rmtree(trial.state(2).model_folder("m"))
    await trial.reaches((await trial.run("delete")).id, "done")
    for party in (0, 1):
        assert [line["training"] for line in trial.audit(party) if line["event"] == "model_deleted"] == [trained.id]
    assert not list(trial.directory.rglob("part.secret")) and not list(trial.directory.glob("*/state/pending/*"))
    with pytest.raises(InputError, match="no model named 'm'"):
        await trial.run("delete")

    await trial.run()
    assert "metrics" not in await job_report(trial.front_end(), scored)
    with pytest.raises(InputError, match="has been deleted"):
        await fetch_predictions(trial.front_end(), scored)


@pytest.mark.parametrize("asker", [0, 2], ids=["its owner", "the restored party"])
async def test_a_model_that_a_back_up_brings_back_can_be_deleted_again(trial, asker):
    await trial.start()
    await trial.reaches((await trial.run()).id, "done")
    folder, copy = trial.state(2).model_folder("m"), trial.directory / "copy"
    shutil.copytree(folder, copy)
    await trial.reaches((await trial.run("delete")).id, "done")
    await trial.front_end().prune(timedelta(0))
    copy.rename(folder)
    with pytest.raises(InputError, match=r"party2 .*already exists"):
        await trial.run()
    await trial.reaches((await trial.run("delete", party=asker)).id, "done")
    await trial.run()


async def test_a_deletion_that_is_settled_late_spares_a_newer_model_of_that_name(trial):
    await trial.start()
    first = await trial.run()
    store = Store(trial.configs[0])
    store.stage_deletion(first.id, "m")
    await trial.run("delete")
    await trial.run()
    store.settle(first.id, ("deletion",), discard_rest=True)
    assert store.state.model_names() == ["m"]


async def test_aligning_needs_every_policy_and_gives_every_party_the_ids(trial):
    for party in range(3):
        trial.set_policy(party, align=party != 2)
    whole = trial.tables[1]["train"]
    trial.tables[1]["train"] = whole.take([row for row, id in enumerate(whole.ids) if id < "0003"])
    await trial.start()
    with pytest.raises(JobError, match=r"party2 refused .*policy\.align"):
        await trial.run("align")
    record = await trial.run("align", **{"with": ["party1"]})
    await trial.reaches(record.id, "done", (0, 1))
    for party in (0, 1):
        assert await trial.front_end(party).common_ids(record.id) == ["0000", "0001", "0002"]
    assert not trial.toy.journals


def test_ids_stay_text_in_their_file(tmp_path):
    write_ids(tmp_path / "ids.csv", ["007", "=A1", 'a,"b"\r'])
    assert (tmp_path / "ids.csv").read_bytes() == b'id\n007\n\'=A1\n"a,""b""\r"\n'


async def test_a_pruned_job_cannot_be_replayed_and_what_is_needed_stays(trial):
    await trial.start()
    trained, asked = await trial.run(), await trial.run("predict", party=1)
    await trial.reaches(asked.id, "done")
    unfinished = await trial.hold_training(name="slow")
    assert await trial.front_end().prune(timedelta(hours=1)) == []
    assert await trial.front_end().prune(timedelta(0)) == [asked.id]
    assert trial.state(0).job_ids() == [trained.id, unfinished]
    trial.toy.gate.set()
    await trial.reaches(unfinished, "done")

    await trial.stop(0, 1)
    await trial.start(0)
    config = trial.configs[1]
    async with Node(Store(config).identity(), config.federation.roster(), trial.broker.transport()) as node:
        await node.post(0, order_letter(asked.order))
        async for answer in node.letters(JobStanding):
            await answer.ack()
            if answer.message.state == "refused":
                break
    assert "pruned" in answer.message.cause and asked.id not in trial.state(0).job_ids()
    await trial.start(1)
    await trial.run("predict", party=1)


async def test_pruning_while_the_clocks_were_fast_stops_no_later_job(trial, monkeypatch):
    await trial.start()
    with monkeypatch.context() as patch:
        patch.setattr(front_end, "new_job_id", lambda: "2999" + new_job_id()[4:])
        early = await trial.run("rotate-key")
    await trial.reaches(early.id, "done")
    assert await trial.front_end(1).prune(timedelta(days=-365 * 2000)) == [early.id]
    await trial.run()
    # All that an earlier release kept was the newest id.
    trial.state(1).pruned.write_text(json.dumps({"format": 1, "newest": {"party0": early.id}}))
    with pytest.raises(JobError, match=r"clocks were fast then.*pruned\.json"):
        await trial.run("predict")


async def test_approval_of_trainings_lets_predictions_through_and_is_counted(trial):
    trial.set_policy(2, approval="trainings")
    await trial.start()
    held = trial.running[2]._metrics.registry.get_sample_value
    for kind in ("train", "delete"):
        job_id = await trial.submit(kind)
        await trial.reaches(job_id, "held", [2])
        assert held("pivot_jobs_awaiting_approval") == 1
        if kind == "train":
            await trial.front_end(2).approve(job_id)
            await trial.front_end().wait(job_id)
        await trial.run("predict")


async def test_trainings_are_counted_once_a_job_for_each_dataset_and_submitter(trial):
    trial.set_policy(1, datasets={"train": {"columns": "all", "trainings": 2}})
    await trial.start()
    job_id = await trial.hold_training()
    await trial.crash(1)
    trial.toy.gate.set()
    await trial.start(1)
    await trial.front_end().wait(job_id)
    await trial.run(name="second")
    with pytest.raises(JobError, match="party0 has used its 2 trainings"):
        await trial.run(name="third")
    await trial.run(party=2, name="third")


async def test_rows_outside_any_job_draw_on_the_same_quota(trial):
    trial.set_policy(2, predictions={"party0": 10})
    await trial.start()
    await trial.run()
    batch = await trial.run("predict")
    served = Admission(trial.configs[2], trial.state(2), {}).case(batch.order, served=True)
    served.charge_predictions(2)
    served.charge_predictions(1)
    with pytest.raises(Refusal, match="1 of its 10"):
        served.charge_predictions(2)
