"""What each kind of job does within one attempt. Every party runs the same coroutine."""

from pivot_actors.crypto import backend
from pivot_actors.mpc import MpcActor
from pivot_actors.org.jobs.attempt import JobAttempt
from pivot_actors.org.jobs.steps.alignment import list_common_ids
from pivot_actors.org.jobs.steps.keys import new_key
from pivot_actors.org.jobs.steps.prediction import predict
from pivot_actors.org.jobs.steps.training import train
from pivot_actors.org.orders import AlignJob, DeleteJob, RotateKeyJob, TrainJob


async def run_job(attempt: JobAttempt) -> None:
    job = attempt.order.job
    if isinstance(job, DeleteJob):
        attempt.store.stage_deletion(attempt.order.id, job.name)
        return await attempt.commit("deletion")
    if reason := backend.slow_reason():
        attempt.warn([f"the job ran several times slower than it could: {reason}"])
    async with MpcActor(attempt.session) as mpc:
        if isinstance(job, TrainJob):
            await train(attempt, mpc, job)
        elif isinstance(job, RotateKeyJob):
            with attempt.step("keygen"):
                await new_key(attempt, mpc, job.key_bits)
        elif isinstance(job, AlignJob):
            await list_common_ids(attempt, mpc, job)
        else:
            await predict(attempt, mpc, job)
