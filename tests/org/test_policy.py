from dataclasses import replace

import pytest

from pivot_actors import learners
from pivot_actors.data import read_labels
from pivot_actors.errors import InputError, JobError
from pivot_actors.learners import train as real_train
from pivot_actors.org.storage.budgets import Account
from tests.support.federation import small_bounds

BOUNDS = small_bounds()


def private(epsilon):
    return {"epsilon": epsilon, "bounds": BOUNDS}


def columns(train="all", test="all", **rules):
    return {"datasets": {"train": {"columns": train, **rules}, "test": {"columns": test}}}


async def test_withheld_columns_reach_neither_training_nor_prediction(trial):
    trial.set_policy(1, **columns(train=["x11"], test=["x10"]))
    await trial.start()
    await trial.run()
    assert (await trial.front_end().model("m")).parties[1].columns == ("x11",)
    with pytest.raises(JobError, match=r"party1 refused the job: the column 'x11' of 'test'"):
        await trial.run("predict")


async def test_the_prediction_quota_survives_a_restart(trial):
    trial.set_policy(2, predictions={"party0": 13})
    await trial.start()
    await trial.run()
    with pytest.raises(JobError, match="party1 may not receive predictions"):
        await trial.run("predict", party=1)
    await trial.run("predict")
    await trial.stop(2)
    await trial.start(2)
    await trial.run("predict")
    with pytest.raises(JobError, match="party2 refused the job: party0 has 1 of its 13 predictions left"):
        await trial.run("predict")


async def test_the_budget_is_charged_once_a_job_and_then_runs_out(trial):
    trial.set_policy(1, **columns(epsilon_budget=0.3))
    await trial.start()
    with pytest.raises(InputError, match="no party has the label"):
        await trial.run(label="typo", options=private(0.3))
    with pytest.raises(InputError, match="x00"):
        await trial.run(options={"epsilon": 0.3, "bounds": {name: BOUNDS[name] for name in BOUNDS if name != "x00"}})
    job_id = await trial.hold_training(options=private(0.2))
    account = Account(trial.state(1), "epsilon", "train")
    assert float(account.spent()) == 0.2
    await trial.crash(1)
    trial.toy.gate.set()
    await trial.start(1)
    await trial.front_end().wait(job_id)
    assert float(account.spent()) == 0.2
    await trial.run(name="rest", options=private(0.1))
    with pytest.raises(JobError, match=r"party1 refused the job: --epsilon 0.001 is more than the 0 left"):
        await trial.run(name="more", options=private(0.001))
    for kind in ("predict", "evaluate"):
        with pytest.raises(JobError, match=r"party1 refused the job: .*epsilon_budget"):
            await trial.run(kind, dataset="train")
    await trial.run("predict")


@pytest.mark.parametrize(
    ("label", "options", "complaint"),
    [
        ("y", {"bounds": BOUNDS | {"y": ["no", "maybe"]}}, "not one of the classes"),
        ("x00", {"bounds": BOUNDS | {"y": [0, 5]}}, "is not a number"),
        ("y", {"model": "forest", "max_features": 99}, "--max-features"),
        ("x00", {"probabilities": True}, "--probabilities needs classes"),
    ],
)
async def test_a_slip_in_the_options_costs_no_budget(trial, monkeypatch, label, options, complaint):
    monkeypatch.setattr(learners, "train", real_train)
    await trial.start()
    with pytest.raises(InputError, match=complaint):
        await trial.run(label=label, options=private(1) | options)
    assert [Account(trial.state(party), "epsilon", "train").spent() for party in range(3)] == [0] * 3


async def test_a_partner_cannot_test_labels_by_leaving_a_class_out_of_the_bounds(trial, monkeypatch):
    monkeypatch.setattr(learners, "train", real_train)
    await trial.start()
    asked = await trial.run(party=1, options={"epsilon": 1, "bounds": BOUNDS | {"y": ["no", "maybe"]}, "max_depth": 1})
    holder = await trial.front_end(0).wait(asked.id)
    assert not asked.warnings and "were read as 'maybe'" in holder.warnings[0]
    assert Account(trial.state(0), "epsilon", "train").spent() == 1


async def test_a_partner_cannot_test_labels_by_its_choice_of_rows(trial, monkeypatch):
    monkeypatch.setattr(learners, "train", real_train)
    holder, asker = trial.tables[0]["train"], trial.tables[1]["train"]
    labels = read_labels(holder, "y", None, None, None, None)
    alike = {id for id, label in zip(holder.ids, labels.values, strict=True) if label == 0}
    trial.tables[1]["train"] = asker.take([row for row, id in enumerate(asker.ids) if id in alike])
    await trial.start()
    asked = await trial.run(party=1, options={"max_depth": 1, "protocol": "enhanced", "hide": "shape"})
    assert (await trial.front_end(1).model("m")).label.classes == ("no", "yes")
    (warning,) = asked.warnings
    assert warning.startswith("training leaves out 9 of the 20 rows")


async def test_a_real_federation_never_predicts_the_training_rows_of_a_private_model(trial):
    real = trial.configs[0].federation.model_copy(update={"trial": False})
    trial.configs = [replace(config, federation=real) for config in trial.configs]
    await trial.start()
    await trial.run(options=private(1))
    with pytest.raises(JobError, match="exact answers on those rows"):
        await trial.run("evaluate", dataset="train")
    await trial.run("evaluate")


async def test_approval_by_a_person(trial):
    trial.set_policy(2, approval=True, max_open_jobs=2)
    await trial.start()
    wanted, unwanted = await trial.submit(), await trial.submit(name="n")
    with pytest.raises(JobError, match="max_open_jobs"):
        await trial.run(name="third")
    await trial.until(lambda: trial.state(0).load_snapshot(wanted).progress.note == "waiting for approval by party2")
    await trial.stop(2)
    await trial.start(2)
    assert not trial.toy.journals
    await trial.front_end(2).reject(unwanted)
    await trial.front_end(2).approve(wanted)
    await trial.front_end().wait(wanted)
    with pytest.raises(JobError, match=r"party2 refused the job: its operator rejected it \(rule policy.approval\)"):
        await trial.front_end().wait(unwanted)


async def test_a_job_that_nobody_approves_is_refused_in_the_end(trial):
    trial.set_policy(2, approval=True, approval_hours=0.2 / 3600)
    await trial.start()
    with pytest.raises(JobError, match="party2 refused the job: nobody approved it"):
        await trial.run()
