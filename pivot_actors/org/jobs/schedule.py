"""Which job may start. Each set of parties has tracks of its own, so that a member who is away holds up no other."""

from collections.abc import Collection

from pivot_actors.errors import PivotError, public_input_error, public_job_error
from pivot_actors.org.jobs.open_job import OpenJob
from pivot_actors.org.orders import TrainJob, training_awaited
from pivot_actors.org.storage.records import Departures, JobRecord
from pivot_actors.version import VERSION, WIRE_VERSION

MAX_ATTEMPTS = 50
MAX_DEPARTURES = 5


def due(jobs: Collection[OpenJob], me: str) -> list[OpenJob]:
    """The jobs that this party coordinates, that everyone is ready for, and whose tracks are free."""
    # An interrupted job keeps its track, so that nothing changes the key or takes the name under it.
    taken = {track: job for job in jobs if job.record.attempt for track in _tracks(job)}
    orders = [job.record.order for job in jobs]
    chosen = []
    for job in sorted(jobs, key=lambda job: job.record.received):
        peers_orders = [order for order in orders if order.parties == job.record.order.parties]
        if job.coordinator == me and job.everyone_is_ready() and not training_awaited(job.record.order, peers_orders):
            # It takes its free tracks even if it must wait for another, or later jobs could pass it for ever.
            holders = [taken.setdefault(track, job) for track in _tracks(job)]
            if all(holder is job for holder in holders):
                chosen.append(job)
    return chosen


def obstacle(job: OpenJob, jobs: Collection[OpenJob]) -> PivotError | None:
    """Why this party will not take part in another attempt."""
    record, wanted = job.record, job.record.order.job
    if record.last_attempt:
        return never_again()
    # A journal suits only the protocol that wrote it.
    if record.attempt and record.wire_version != WIRE_VERSION:
        return public_job_error(
            f"the job was begun under release {record.release}, and {VERSION} cannot resume it; submit it anew"
        )
    begun = (other.record.order.job for other in jobs if other is not job and other.record.attempt)
    if isinstance(wanted, TrainJob) and any(isinstance(each, TrainJob) and each.name == wanted.name for each in begun):
        return public_input_error(f"another job is training a model named {wanted.name!r}; choose another --name")
    return None


def one_more_departure(record: JobRecord, journal_bytes: int) -> Departures:
    earlier = record.departures
    if earlier is None or journal_bytes > earlier.journal_bytes:
        return Departures(count=1, journal_bytes=journal_bytes)
    return earlier.model_copy(update={"count": earlier.count + 1})


def never_again() -> PivotError:
    return public_job_error(
        "the job was interrupted after its inputs were given, and under --security malicious it is never resumed: "
        "a party could come back with other inputs"
    )


def _tracks(job: OpenJob) -> list[tuple[frozenset[str], str]]:
    return [(frozenset(job.parties), track) for track in job.record.order.job.tracks]
