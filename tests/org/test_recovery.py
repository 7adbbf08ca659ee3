import asyncio
import errno
import os
import shutil
from dataclasses import replace

import pytest

from pivot_actors import learners
from pivot_actors.errors import InputError, JobError
from pivot_actors.learners import train as real_train
from pivot_actors.org.files import UNFINISHED
from pivot_actors.org.storage.store import Store
from tests.support.federation import TEST_KEYS, small_bounds


def fingerprints(trial):
    return {Store(config).key(512).public.fingerprint() for config in trial.configs}


def commits(product, *arguments):
    """Whether a call of `save_job` or `settle` is about the committed product."""
    return product in (arguments[0].committed if len(arguments) == 1 else arguments[1])


def crash_in(trial, party, owner, method, *, after, when=lambda *arguments: True):
    """Kill a party just before or just after one call that it makes."""
    original = getattr(owner, method)
    crashed = asyncio.Event()

    def crashing(*arguments, **keywords):
        if not when(*arguments):
            return original(*arguments, **keywords)
        if after:
            original(*arguments, **keywords)
        trial.freeze(party)
        crashed.set()
        raise asyncio.CancelledError

    setattr(owner, method, crashing)
    return crashed


@pytest.mark.parametrize("party", [0, 1])
@pytest.mark.parametrize("gently", [False, True])
async def test_a_party_that_returns_resumes_from_its_journal(trial, party, gently):
    await trial.start()
    job_id = await trial.hold_training(options=TEST_KEYS)
    waiting = asyncio.create_task(trial.front_end().wait(job_id))
    await trial.until(
        lambda: (seen := trial.state(party).load_snapshot(job_id)) and "toy" in {e.purpose for e in seen.disclosed}
    )
    await (trial.stop(party) if gently else trial.crash(party))
    trial.toy.gate.set()
    await trial.start(party)
    await waiting
    assert trial.toy.journals == [None] * 3 + [b"first tree"] * 3
    for record in await trial.reaches(job_id, "done"):
        assert record.attempt == 2
        assert [entry.count for entry in record.disclosed if entry.purpose == "toy"] == [2]
    assert len(trial.toy.seeds) == 1


async def test_a_dataset_that_changed_meanwhile_is_noticed(trial):
    await trial.start()
    job_id = await trial.hold_training()
    await trial.crash(1)
    trial.tables[1]["train"] = trial.tables[1]["train"].take(range(19))
    await trial.start(1)
    with pytest.raises(JobError, match=r"party1 failed in phase read: its dataset 'train' changed"):
        await trial.front_end().wait(job_id)


async def test_a_partner_cannot_change_the_common_rows_of_a_job_that_was_charged(trial):
    await trial.start()
    job_id = await trial.hold_training()
    await trial.crash(1)
    trial.tables[1]["train"] = trial.tables[1]["train"].take(range(19))
    forgetful = trial.state(1).load_job(job_id).model_copy(update={"dataset_digest": None, "rows_digest": None})
    trial.state(1).save_job(forgetful)
    await trial.start(1)
    with pytest.raises(JobError, match="the common rows changed"):
        await trial.front_end().wait(job_id)


async def test_a_job_does_not_resume_under_another_wire_version(trial):
    await trial.start()
    job_id = await trial.hold_training()
    await trial.stop(1)
    trial.state(1).save_job(trial.state(1).load_job(job_id).model_copy(update={"release": "0.0.1", "wire_version": 1}))
    await trial.start(1)
    with pytest.raises(JobError, match=r"party1 .*begun under release 0\.0\.1"):
        await trial.front_end().wait(job_id)


async def test_a_party_that_stays_away_fails_the_job_everywhere_by_name(trial):
    await trial.start()
    job_id = await trial.hold_training(deadline=2)
    await asyncio.sleep(2.5)
    assert (await trial.front_end().job(job_id)).state == "running", "slow parties are not dead ones"
    await trial.crash(2)
    with pytest.raises(JobError, match=r"nothing from party2 for 2 s .* in phase train"):
        await trial.front_end().wait(job_id)
    await trial.start(2)
    assert {record.failure.party for record in await trial.reaches(job_id, "failed")} == {"party2"}


@pytest.mark.parametrize("product", ["key", "model"])
@pytest.mark.parametrize("party", [0, 1])
@pytest.mark.parametrize("moment", ["staged", "deciding", "moving", "moved"])
async def test_a_crash_at_any_point_of_a_commit_leaves_one_model_and_one_key(trial, product, party, moment):
    await trial.start()
    service = trial.running[party]
    owner, method, after = {
        "staged": (service._store, f"stage_{product}", True),
        "deciding": (service._store.state, "save_job", False),
        "moving": (service._store, "settle", False),
        "moved": (service._store, "settle", True),
    }[moment]
    crashed = crash_in(
        trial, party, owner, method, after=after, when=lambda *a: moment == "staged" or commits(product, *a)
    )
    job_id = await trial.submit(options=TEST_KEYS)
    await crashed.wait()
    await trial.stop(party)
    if product == "model" and (moment == "staged" or (party, moment) == (0, "deciding")):
        assert not any(trial.state(other).model_names() for other in range(3))
    await trial.start(party)
    await trial.reaches(job_id, "done")
    assert not any(Store(config).pending_jobs() for config in trial.configs)
    assert len(fingerprints(trial)) == 1
    await trial.run("predict")


@pytest.mark.parametrize(
    ("party", "method", "outcome"), [(1, "save_job", "done"), (0, "settle", "done"), (0, "save_job", "failed")]
)
async def test_a_pending_copy_is_settled_long_after_the_others_gave_up(trial, party, method, outcome):
    await trial.start()
    service = trial.running[party]
    owner = service._store if method == "settle" else service._store.state
    crashed = crash_in(trial, party, owner, method, after=False, when=lambda *arguments: commits("model", *arguments))
    job_id = await trial.submit(deadline=1.5)
    await crashed.wait()
    await trial.stop(party)
    others = [other for other in range(3) if other != party]
    await trial.until(lambda: all(trial.state(other).load_job(job_id).is_final for other in others))
    await trial.stop()
    trial.broker.letters.clear()
    await trial.start()
    await trial.reaches(job_id, outcome)
    await trial.until(lambda: not any(Store(config).pending_jobs() for config in trial.configs))
    assert [trial.state(each).model_names() for each in range(3)] == [["m"] if outcome == "done" else []] * 3


async def test_a_private_training_that_resumes_draws_no_new_noise(trial, monkeypatch):
    monkeypatch.setattr(learners, "train", real_train)
    await trial.start()
    crashed = crash_in(trial, 1, trial.running[1]._store, "stage_model", after=True)
    job_id = await trial.submit(
        label="x00", options={"epsilon": 1, "bounds": small_bounds(), "max_depth": 1, "task": "regression"}
    )
    await crashed.wait()
    await trial.stop(1)
    seen = (trial.state(1).pending / job_id / "model.m" / "model.json").read_text()
    await trial.start(1)
    assert (await trial.front_end().wait(job_id)).attempt == 2
    assert (await trial.front_end().model("m")).to_json() == seen


async def test_a_full_disk_fails_the_job_clearly_and_stores_no_half_model(trial, monkeypatch):
    await trial.start()
    job_id = await trial.hold_training()
    root, real_open = trial.configs[1].state, os.open
    half_written = root / "pending" / job_id / "model.m" / "part.secret"

    def open_on_full_disk(path, flags, *arguments, **keywords):
        full = half_written.exists() and (root / "reserve").exists()
        if full and flags & os.O_CREAT and str(path).startswith(str(root)):
            raise OSError(errno.ENOSPC, "No space left on device")
        return real_open(path, flags, *arguments, **keywords)

    with monkeypatch.context() as patch:
        patch.setattr(os, "open", open_on_full_disk)
        trial.toy.gate.set()
        with pytest.raises(JobError, match="party1 failed in phase store: its disk is full"):
            await trial.front_end().wait(job_id)
    records = await trial.reaches(job_id, "failed")
    assert "the disk is full; free some space" in records[1].failure.message
    await trial.until(lambda: not any(Store(config).pending_jobs() for config in trial.configs))
    assert not any(trial.state(party).model_names() for party in range(3))
    await trial.run()


async def test_a_start_clears_half_written_files_but_not_those_of_other_processes(trial):
    state = trial.state(0)
    state.create()
    drafts = [folder / f".draft{UNFINISHED}" for folder in (state.keys, state.requests, state.charges)]
    for draft in drafts:
        draft.touch()
    await trial.start(0)
    assert [draft.exists() for draft in drafts] == [False, True, True]


async def test_older_models_predict_after_a_rotation(trial):
    await trial.start()
    await trial.run(options=TEST_KEYS)
    before = fingerprints(trial)
    await trial.run("rotate-key", party=2)
    assert len(fingerprints(trial)) == 1 and fingerprints(trial) != before
    await trial.run("predict")


async def test_back_up_and_restore(trial, tmp_path_factory):
    await trial.start()
    await trial.reaches((await trial.run(options=TEST_KEYS)).id, "done")
    state, back_up = trial.configs[1].state, tmp_path_factory.mktemp("back-up") / "state"
    shutil.copytree(state, back_up)

    async def restore():
        await trial.stop(1)
        shutil.rmtree(state)
        shutil.copytree(back_up, state)
        await trial.start(1)

    await restore()
    await trial.run("predict")

    await trial.run("rotate-key")
    await trial.run(name="newer")
    await restore()
    with pytest.raises(JobError, match=r"no key of 512 bits or more in common; `pivot rotate-key --key-bits 512"):
        await trial.run("predict")
    await trial.run("rotate-key")
    await trial.run("predict")
    with pytest.raises(JobError, match=r"party1 cannot run the job: it has no model named 'newer'"):
        await trial.run("predict", name="newer")


async def test_a_lost_or_damaged_part_is_an_error(trial):
    await trial.start()
    await trial.run()
    part = trial.state(2).model_folder("m") / "part.secret"
    part.write_bytes(part.read_bytes()[:-1] + b"\0\0")
    with pytest.raises(JobError, match=r"party2 .* its model part is damaged"):
        await trial.run("predict")
    part.unlink()
    with pytest.raises(JobError, match=r"party2 .* lost its part of the model 'm'"):
        await trial.run("predict")


async def test_a_real_federation_refuses_a_trials_key(trial):
    await trial.start()
    await trial.run(options=TEST_KEYS)
    config = trial.configs[0]
    real = replace(config, federation=config.federation.model_copy(update={"trial": False}))
    with pytest.raises(InputError, match="comes from a one-machine trial"):
        Store(real).key(512)
    other = replace(config, federation=config.federation.model_copy(update={"name": "other"}))
    with pytest.raises(InputError, match="belongs to another federation"):
        Store(other).key(512)


async def test_a_passphrase_added_later_encrypts_every_secret(trial, monkeypatch):
    await trial.start()
    await trial.run(options=TEST_KEYS)
    await trial.stop(1)
    plain = trial.configs[1]
    trial.configs[1] = replace(plain, passphrase_env="TEST_PASSPHRASE")
    monkeypatch.setenv("TEST_PASSPHRASE", "correct horse")
    await trial.start(1)
    await trial.run("predict")
    paths = list(plain.state.rglob("*"))
    assert sum(path.suffix == ".secret" for path in paths) == 3
    assert all(b"scrypt" in path.read_bytes()[:40] for path in paths if path.suffix == ".secret")
    assert not any(b"secret part" in path.read_bytes() for path in paths if path.is_file())
    assert {path.stat().st_mode & 0o777 for path in [plain.state, *paths]} == {0o600, 0o700}
    with pytest.raises(InputError, match="is encrypted; set passphrase_env"):
        Store(plain).identity()
    monkeypatch.setenv("TEST_PASSPHRASE", "wrong")
    with pytest.raises(InputError, match="the passphrase is wrong"):
        Store(trial.configs[1]).identity()
    monkeypatch.delenv("TEST_PASSPHRASE")
    with pytest.raises(InputError, match="TEST_PASSPHRASE should hold the passphrase"):
        Store(trial.configs[1])
