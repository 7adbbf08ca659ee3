"""The Paillier key of a job's parties."""

from collections.abc import Iterable

from pivot_actors.crypto.paillier.threshold import KeyShare
from pivot_actors.mpc import MpcActor
from pivot_actors.org.jobs.attempt import JobAttempt
from pivot_actors.org.jobs.steps.engine import with_mpc
from pivot_actors.org.jobs.steps.finished import FinishedJob
from pivot_actors.org.orders import RotateKeyJob
from pivot_actors.org.storage.keys import key_name
from pivot_actors.phases.keygen import generate_key
from pivot_actors.runtime import Message


class KeysHeld(Message):
    """The size and fingerprint of each key that the sender could use."""

    names: tuple[str, ...]


@with_mpc
async def run(attempt: JobAttempt, mpc: MpcActor, job: RotateKeyJob) -> None:
    with attempt.step("keygen"):
        await new_key(attempt, mpc, job.key_bits)


def present(job: RotateKeyJob, finished: FinishedJob) -> list[str]:
    return [f"{finished.parties} have a new {job.key_bits}-bit key."]


async def common_key(attempt: JobAttempt, keys: Iterable[KeyShare | None]) -> KeyShare | None:
    """The first of these keys that every party holds."""
    mine = {key_name(key): key for key in keys if key}
    held = await attempt.session.all_gather(KeysHeld(names=tuple(mine)))
    return next((key for name, key in mine.items() if all(name in theirs.names for theirs in held)), None)


async def new_key(attempt: JobAttempt, mpc: MpcActor, bits: int) -> KeyShare:
    key = await generate_key(attempt.session, mpc, bits)
    with attempt.session.phase("store"):
        attempt.store.stage_key(attempt.order.id, bits, key, attempt.parties)
        await attempt.commit("key")
    return attempt.store.key(bits, attempt.parties) or key
