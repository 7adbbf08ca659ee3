"""The MPC actor of a job that computes."""

from collections.abc import Awaitable, Callable
from typing import TypeVar

from pivot_actors.crypto import backend
from pivot_actors.mpc import MpcActor
from pivot_actors.org.jobs.attempt import JobAttempt

J = TypeVar("J")


def with_mpc(work: Callable[[JobAttempt, MpcActor, J], Awaitable[None]]) -> Callable[[JobAttempt, J], Awaitable[None]]:
    async def run(attempt: JobAttempt, job: J) -> None:
        if reason := backend.slow_reason():
            attempt.warn([f"the job ran several times slower than it could: {reason}"])
        async with MpcActor(attempt.session) as mpc:
            await work(attempt, mpc, job)

    return run
