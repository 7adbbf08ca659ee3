"""A cancellation that crosses the first party's decision."""

import asyncio

import pytest

from pivot_actors.errors import JobError
from pivot_actors.org import front_end
from pivot_actors.org.jobs.attempt import Committed
from pivot_actors.org.jobs.events import CommitReached
from pivot_actors.runtime import Session


@pytest.mark.parametrize("kind", ["train", "predict"])
async def test_it_is_not_called_cancelled_if_the_job_finishes(trial, monkeypatch, kind):
    await trial.start()
    await trial.run(name="m")
    broadcast, decided = Session.broadcast, asyncio.Event()

    async def slow(session, message):
        if isinstance(message, Committed):
            decided.set()
            await asyncio.Event().wait()
        await broadcast(session, message)

    monkeypatch.setattr(Session, "broadcast", slow)
    job_id = await trial.submit(kind, name="other" if kind == "train" else "m")
    await decided.wait()
    with pytest.raises(JobError, match="finished before it could be cancelled"):
        await trial.front_end(2).cancel(job_id)
    await trial.reaches(job_id, "done", (0, 2))


async def test_it_is_in_doubt_while_the_first_party_is_away(trial, monkeypatch):
    await trial.start()
    handle, reached = trial.running[0].handle, asyncio.Event()

    async def dying(event):
        if isinstance(event, CommitReached):
            trial.freeze(0)
            return reached.set()
        await handle(event)

    trial.running[0].handle = dying
    job_id = await trial.submit()
    await reached.wait()
    monkeypatch.setattr(front_end, "_REQUEST_PATIENCE_SECONDS", 2)
    with pytest.raises(JobError, match="party0 may have finished it"):
        await trial.front_end(2).cancel(job_id)
