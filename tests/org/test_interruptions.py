"""Jobs that are interrupted again and again, and who is named."""

import pytest

from pivot_actors.org.jobs import schedule


async def interrupt(trial, job_id, times, *, gently=False, progress=False):
    for attempt in range(1, times + 1):

        def is_training(attempt=attempt):
            seen = trial.state(1).load_snapshot(job_id)
            return seen and (seen.attempt, seen.progress.step, trial.toy.at_gate) == (attempt, "train", 3)

        await trial.until(is_training)
        if progress:
            trial.running[1]._store.journal(job_id).append(b"a tree" * attempt)
        await (trial.stop(1) if gently else trial.crash(1))
        if attempt == times:
            trial.toy.gate.set()
        await trial.start(1)


@pytest.fixture
async def job_id(trial):
    await trial.start()
    return await trial.hold_training()


@pytest.mark.parametrize("gently", [False, True])
async def test_a_party_that_keeps_going_away_at_one_place_is_named(trial, job_id, gently):
    await interrupt(trial, job_id, schedule.MAX_DEPARTURES, gently=gently)
    for record in await trial.reaches(job_id, "failed"):
        assert (record.attempt, record.failure.party) == (5, "party1")
        assert "party1 went away 5 times" in record.failure.message and "in phase train" in record.failure.message


async def test_a_job_that_gets_on_between_interruptions_finishes(trial, job_id):
    await interrupt(trial, job_id, schedule.MAX_DEPARTURES + 1, progress=True)
    await trial.reaches(job_id, "done")


async def test_the_party_that_counts_the_attempts_is_not_blamed_for_them(trial, job_id, monkeypatch):
    monkeypatch.setattr(schedule, "MAX_ATTEMPTS", 2)
    await interrupt(trial, job_id, 2)
    for record in await trial.reaches(job_id, "failed"):
        assert not record.failure.party and "party0" not in record.failure.message
