"""Every way in which a session ends badly, on both transports."""

import asyncio
import time

import pytest

from pivot_actors.errors import InputError, JobError
from pivot_actors.runtime import PeerAborted, PeerLost, PeerRestarted, PeerSilent, Roster, wire
from pivot_actors.runtime.errors import PeerMisbehaved
from pivot_actors.runtime.wire import Kind
from tests.support.nodes import Blob, Number, count_together, until


async def wait_for_bob(session):
    with session.phase("listening"):
        await (asyncio.Event().wait() if session.me == 1 else session.receive(1, Number))


async def start_waiting(nodes, **options):
    inside = []

    async def protocol(session):
        inside.append(session)
        await wait_for_bob(session)

    tasks = [asyncio.create_task(nodes.play(party, protocol, **options)) for party in range(3)]
    await until(lambda: len(inside) == 3)
    return tasks


@pytest.mark.parametrize(
    ("error", "cause"),
    [
        (InputError("cell 'secret' is bad", public="its file\x1b[2J is bad"), "its file [2J is bad"),
        (ValueError("secret"), "it hit an error of its own; its log has the cause"),
        (ExceptionGroup("secret", [JobError("secret", public="no")]), "no"),
    ],
)
async def test_an_error_reaches_everyone_with_only_its_public_side(nodes, error, cause):
    async def protocol(session):
        if session.me == 1:
            with session.phase("outer"), session.phase("reading"):
                raise error.exceptions[0] if isinstance(error, ExceptionGroup) else error
        await session.receive(2 - session.me, Number)  # not even from the party that fails

    async def in_task_group(session):
        async with asyncio.TaskGroup() as group:
            group.create_task(protocol(session))

    async def either(session):
        await (in_task_group if isinstance(error, ExceptionGroup) and session.me == 1 else protocol)(session)

    ann, bob, cat = await nodes.outcomes(either)
    assert type(bob) is type(error)
    for outcome in (ann, cat):
        assert isinstance(outcome, PeerAborted)
        assert str(outcome) == f"bob stopped the job in phase reading: {cause}"
        assert outcome.bad_input == isinstance(error, InputError)


@pytest.mark.parametrize("shutting_down", [False, True])
async def test_cancellation_ends_the_job_and_a_shutdown_only_the_attempt(nodes, shutting_down):
    tasks = await start_waiting(nodes)
    if shutting_down:
        nodes[1].announce_stop()
    tasks[1].cancel()
    ann, _, cat = await asyncio.gather(*tasks, return_exceptions=True)
    for outcome in (ann, cat):
        assert outcome.party == "bob" and "in phase listening" in str(outcome)
        assert isinstance(outcome, PeerRestarted) if shutting_down else outcome.cancelled


async def test_a_lost_abort_is_repeated(nodes):
    lost = []
    tasks = await start_waiting(nodes)
    nodes.meddle(1, lambda to, frame: lost.append(to) or [] if frame[3] == Kind.FAREWELL and len(lost) < 2 else [frame])
    tasks[1].cancel()
    ann, _, cat = await asyncio.gather(*tasks, return_exceptions=True)
    assert lost == [0, 2] and ann.cancelled and cat.cancelled


async def test_a_different_digest_is_named(nodes):
    plays = [nodes.play(party, count_together, digest=b"odd" if party == 2 else b"even") for party in range(3)]
    ann, bob, cat = await asyncio.gather(*plays, return_exceptions=True)
    assert str(ann) == str(bob) == "cat has a different job under this id: the digests differ"
    assert "ann has a different job" in str(cat) and not isinstance(cat, PeerLost)


async def test_a_different_federation_file_is_named(nodes):
    await nodes.kill(2)
    await nodes.start(2, roster=Roster(nodes.roster.name, reversed(nodes.roster.cards)))
    ann, _, _ = await nodes.outcomes(count_together)
    assert str(ann) == "cat pins a different federation file"


async def test_a_different_wire_version_is_named(nodes):
    def from_the_future(to, frame):
        data = frame[:2] + bytes([wire.WIRE_VERSION + 1]) + frame[3:-64]
        return [data + nodes.identities[2].sign(b"pivot/frame" + data)]

    nodes.meddle(2, from_the_future)
    cat = asyncio.create_task(nodes.play(2, count_together))
    for outcome in await asyncio.gather(*(nodes.play(n, count_together) for n in (0, 1)), return_exceptions=True):
        assert "cat speaks wire version 4, not 3" in str(outcome)
    cat.cancel()


async def test_an_absent_party_is_named(nodes):
    for outcome in await asyncio.gather(
        nodes.play(0, count_together, timeout=1.5), nodes.play(2, count_together, timeout=2.5), return_exceptions=True
    ):
        assert isinstance(outcome, PeerSilent) and str(outcome).startswith("bob did not join the job within")


async def test_a_dead_party_is_named(nodes):
    ann, bob, cat = await start_waiting(nodes, timeout=1.5)
    await nodes.kill(1, bob)
    for outcome in await asyncio.gather(ann, cat, return_exceptions=True):
        assert isinstance(outcome, PeerSilent) and outcome.party == "bob"
        assert str(outcome).startswith("bob gave no sign of life for 1.5 s in phase listening")
    await nodes.start(1)


async def test_neither_a_slow_party_nor_a_paused_listener_means_death(local_nodes):
    async def protocol(session):
        if session.me == 1:
            await asyncio.to_thread(time.sleep, 1.0)
            time.sleep(0.8)
        return await count_together(session, 1)

    assert len(set(await local_nodes.run(protocol, timeout=0.7))) == 1


async def test_a_deadlock_ends_at_the_deadline(local_nodes):
    async def protocol(session):
        with session.phase("circle"):
            await session.receive((session.me + 1) % 3, Number)

    plays = [local_nodes.play(party, protocol, deadline=100 if party else 0.7) for party in range(3)]
    ann, bob, _ = await asyncio.gather(*plays, return_exceptions=True)
    assert str(ann).startswith("the job passed its deadline of 0.7 s in phase circle while ann waited for bob to send")
    assert isinstance(bob, PeerAborted) and bob.cause == str(ann)


async def test_a_party_that_is_out_of_step_is_named(nodes):
    async def wrong_type(session):
        await (session.broadcast(Blob(data=b"")) if session.me == 1 else session.receive(1, Number))

    async def too_few(session):
        if session.me == 0:
            await session.receive(1, Number)

    assert "bob sent Blob where Number was expected" in str((await nodes.outcomes(wrong_type))[0])
    ann, _, _ = await nodes.outcomes(too_few, job="another")
    assert type(ann) is PeerMisbehaved and str(ann) == "bob finished its part without sending Number"


async def test_a_restart_ends_the_attempt_and_the_next_one_succeeds(nodes):
    ann, bob, cat = await start_waiting(nodes)
    await nodes.kill(1, bob)
    await nodes.start(1)
    returned = asyncio.create_task(nodes.play(1, count_together))
    for outcome in await asyncio.gather(ann, cat, return_exceptions=True):
        assert isinstance(outcome, PeerRestarted) and outcome.party == "bob"
    assert len(set(await asyncio.gather(nodes.play(0, count_together), returned, nodes.play(2, count_together)))) == 1
