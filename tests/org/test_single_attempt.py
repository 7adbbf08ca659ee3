"""What the clients do around a job under --security malicious."""

from dataclasses import replace

import pytest

from pivot_actors import learners
from pivot_actors.errors import JobError
from pivot_actors.learners import train as real_train
from pivot_actors.mpc.authenticated import Safeguard
from pivot_actors.mpc.authenticated.openings import OpenedShares
from pivot_actors.org.jobs.attempt import Committed, Stored
from pivot_actors.org.jobs.steps.inputs import Consent
from pivot_actors.org.jobs.steps.training import LabelHeld
from pivot_actors.runtime import PeerError, Session
from pivot_actors.runtime.errors import CheatCaught
from tests.support.cheating import Lie, WatchedSession, flipped

MALICIOUS = {"security": "malicious"}


def assert_ended_as_a_cheat(trial, party, record):
    assert (record.attempt, record.failure.exit_code) == (1, 1)
    assert [line["event"] for line in trial.audit(party)] == ["received", "cheat_caught", "failed"]
    assert trial.running[party]._metrics.registry.get_sample_value("pivot_cheats_caught_total") == 1
    assert not trial.state(party).model_names()


async def test_it_runs_no_set_intersection_and_keeps_no_journal(trial, monkeypatch):
    monkeypatch.delattr("pivot_actors.org.jobs.steps.joining.align_table")
    trial.set_policy(2, min_security="malicious")
    await trial.start()
    assert (await trial.run(options=MALICIOUS)).last_attempt
    assert (await trial.run("predict")).last_attempt
    assert not trial.toy.journals and not trial.toy.seeds


async def test_an_owner_who_insists_on_it_answers_for_no_other_model(trial):
    await trial.start()
    await trial.run()
    await trial.stop(2)
    trial.set_policy(2, min_security="malicious")
    await trial.start(2)
    with pytest.raises(JobError, match=r"policy\.min_security"):
        await trial.run("predict")


@pytest.mark.parametrize("party", [0, 1])
async def test_an_interruption_ends_it_for_good(trial, party):
    await trial.start()
    job_id = await trial.hold_training(options=MALICIOUS)
    await trial.crash(party)
    trial.toy.gate.set()
    await trial.start(party)
    for record in await trial.reaches(job_id, "failed"):
        assert record.attempt == 1 and "never resumed" in record.failure.message


@pytest.mark.parametrize("abort_is_lost", [False, True])
async def test_a_caught_cheat_ends_it_everywhere_with_an_audit_line_and_a_metric(trial, monkeypatch, abort_is_lost):
    async def train(party, *arguments, **keywords):
        trained = await trial.toy.train(party, *arguments, **keywords)
        if party.session.me != 2:
            return trained
        if abort_is_lost:
            trial.running[2]._transport.publish = lambda *_: None
        raise CheatCaught("a tag did not match", "party1")

    monkeypatch.setattr(learners, "train", train)
    await trial.start()
    records = await trial.reaches(await trial.submit(options=MALICIOUS), "failed")
    assert [record.failure.party for record in records[::2]] == ["", "party1"]
    for party, record in enumerate(records):
        assert "a tag did not match" in record.failure.message
        assert_ended_as_a_cheat(trial, party, record)


@pytest.mark.usefixtures("toy_group")
async def test_a_false_share_in_the_real_protocol_ends_it_so_too(trial, monkeypatch):
    async def train(party, *arguments, **keywords):
        if party.session.me == 1:
            lie = Lie(OpenedShares, lambda data: flipped(data, 0))
            party = replace(party, session=WatchedSession(party.session, True, lie))
        return await real_train(party, *arguments, **keywords)

    monkeypatch.setattr(learners, "train", train)
    await trial.start()
    records = await trial.reaches(await trial.submit(options=MALICIOUS), "failed")
    for party in (0, 2):
        assert Safeguard.MAC.value in records[party].failure.message and not records[party].failure.party
        assert_ended_as_a_cheat(trial, party, records[party])


@pytest.mark.parametrize("kind", [LabelHeld, Consent, Stored])
async def test_another_message_than_the_job_expects_is_a_cheat_by_its_sender(trial, monkeypatch, kind):
    broadcast = Session.broadcast

    async def lying(session, message):
        await broadcast(session, Committed() if session.me == 1 and type(message) is kind else message)

    monkeypatch.setattr(Session, "broadcast", lying)
    await trial.start()
    records = await trial.reaches(await trial.submit(options=MALICIOUS), "failed")
    assert {"party1"} <= {record.failure.party for record in records} <= {"party1", ""}
    for party in (0, 2):
        assert f"party1 sent Committed where {kind.__name__} was expected" in records[party].failure.message
        assert_ended_as_a_cheat(trial, party, records[party])


async def test_a_party_that_blames_another_is_only_quoted(trial, monkeypatch):
    async def train(party, *arguments, **keywords):
        trained = await trial.toy.train(party, *arguments, **keywords)
        if party.session.me == 1:
            raise PeerError("party2 sent nonsense", "party2")
        return trained

    monkeypatch.setattr(learners, "train", train)
    await trial.start()
    failure = (await trial.reaches(await trial.submit(options=MALICIOUS), "failed"))[0].failure
    assert failure.message.endswith("as party1 tells it: party2 sent nonsense") and not failure.party
