import re
import signal
import subprocess
import sys

import pytest

from pivot_actors.errors import InputError, JobError
from pivot_actors.org.storage.budgets import Account
from pivot_actors.org.storage.id_counts import IdCounts, snapshot

KEY = bytes(32)
USED_UP = r"party2 refused the job: party0 may ask about an id .*policy.predictions_a_row"
# Counts ids one after another, and says which once each is on disk.
COUNTING = """
import itertools, pathlib, sys
from pivot_actors.org.storage.id_counts import IdCounts
counts = IdCounts(pathlib.Path(sys.argv[1]), bytes(32))
for batch in itertools.count():
    counts.add(counts.hashed(f"{batch}/{row}" for row in range(2000)), None, int)
    print(batch, flush=True)
"""


def count_of(counts, text):
    return counts.highest(counts.hashed([text]), None) - 1


def holds_an_id(path):
    """Beside the ids of jobs, which are digits too."""
    return b"0005" in re.sub(rb"[0-9]{8}-[0-9]{6}-[0-9a-f]{10}", b"", path.read_bytes())


def test_a_kill_loses_no_count_and_leaves_no_half_batch(tmp_path):
    with subprocess.Popen([sys.executable, "-c", COUNTING, tmp_path / "ids"], stdout=subprocess.PIPE) as process:
        while int(process.stdout.readline()) < 5:
            pass
        process.send_signal(signal.SIGKILL)
        last = int((b"5 " + process.stdout.read()).split()[-1])
    counts = IdCounts(tmp_path / "ids", KEY)
    assert {count_of(counts, f"{batch}/{row}") for batch in range(last + 1) for row in (0, 1999)} == {1}
    assert len({count_of(counts, f"{last + 1}/{row}") for row in range(2000)}) == 1


def test_each_mention_counts_but_a_job_counts_once_and_a_refusal_not_at_all(tmp_path):
    counts, seen = IdCounts(tmp_path / "ids", KEY), []
    for job in ("job", "job", None):
        counts.add(counts.hashed(["a", "b", "a"]), job, seen.append)
    with pytest.raises(ZeroDivisionError):
        counts.add(counts.hashed(["a", "c"]), "refused", lambda _: 1 / 0)
    (tmp_path / "copy").mkdir()
    (tmp_path / "copy/ids").write_bytes(snapshot(tmp_path / "ids"))
    for each in (counts, IdCounts(tmp_path / "copy/ids", KEY)):
        assert [count_of(each, text) for text in "abc"] == [4, 2, 0]
    assert seen == [2, 2, 4]


def test_a_damaged_file_is_named(tmp_path):
    (tmp_path / "ids").write_bytes(b"not a database" * 100)
    with pytest.raises(InputError, match="ids is damaged"):
        IdCounts(tmp_path / "ids", KEY)


async def test_an_id_is_counted_over_models_datasets_kinds_and_restarts(trial):
    trial.set_policy(2, predictions_a_row=2)
    await trial.start()
    await trial.run()
    await trial.run(name="other")
    await trial.run("predict")
    await trial.crash(2)
    await trial.start(2)
    await trial.run("evaluate", name="other", dataset="train")
    with pytest.raises(JobError, match=USED_UP):
        await trial.run("predict")
    # The refusal cost nothing, other ids are still open, and each asker has counts of its own.
    assert [Account(trial.state(party), "predictions", "party0").spent() for party in range(3)] == [26] * 3
    table = trial.tables[0]["train"]
    trial.running[0].tables["train"] = table.take([row for row, id in enumerate(table.ids) if id >= "0006"])
    await trial.run("predict", dataset="train")
    await trial.run("predict", party=1)
    for _ in range(3):
        await trial.run("predict", party=2)
    assert not [path for path in trial.state(2).charges.iterdir() if holds_an_id(path)]


async def test_a_resumed_job_is_counted_once(trial, monkeypatch):
    trial.set_policy(2, predictions_a_row=1)
    await trial.start()
    await trial.run()
    trial.toy.gate.clear()
    reached = []

    async def held(*arguments, **named):
        reached.append(1)
        await trial.toy.gate.wait()
        return await trial.toy.predict(*arguments, **named)

    monkeypatch.setattr("pivot_actors.learners.predict", held)
    job_id = await trial.submit("predict")
    await trial.until(lambda: len(reached) == 3)
    await trial.crash(2)
    trial.toy.gate.set()
    await trial.start(2)
    assert (await trial.front_end().wait(job_id)).attempt > 1
    with pytest.raises(JobError, match=USED_UP):
        await trial.run("predict")


async def test_counts_do_not_start_again_when_their_key_is_lost(trial):
    trial.set_policy(2, predictions_a_row=1)
    await trial.start()
    await trial.run()
    await trial.run("predict")
    (trial.state(2).charges / "ids.secret").unlink()
    with pytest.raises(JobError, match="party2 failed"):
        await trial.run("predict")
