"""The table of transitions and the lifecycle's decisions, with no disk, broker or event loop."""

import itertools
from typing import get_args

import pytest

from pivot_actors.org import parse_job
from pivot_actors.org.jobs import events
from pivot_actors.org.jobs.instructions import Conclude, LaunchAttempt, SaveRecord, SendLetter, WriteLog
from pivot_actors.org.jobs.letters import standing_of
from pivot_actors.org.jobs.lifecycle import Lifecycle
from pivot_actors.org.jobs.open_job import AttemptReport
from pivot_actors.org.jobs.transitions import TRANSITIONS, Move, advance
from pivot_actors.org.names import new_job_id
from pivot_actors.org.orders import Order
from pivot_actors.org.storage.records import FINAL_STATES, JobProgress, JobRecord, State
from pivot_actors.org.storage.state import Snapshot
from protocol_specs import job_states


def submitted(parties=("ann", "bob"), name="m"):
    job = parse_job({"kind": "train", "dataset": "d", "label": "y", "name": name})
    return JobRecord(order=Order(id=new_job_id(), submitter=parties[0], job=job, parties=parties), state="submitted")


class Decider:
    def __init__(self, me):
        report = AttemptReport(Snapshot(attempt=1, progress=JobProgress(step="train")), {})
        self.lifecycle = Lifecycle(me, ["ann", "bob", "cat"], 1, lambda job: report)

    def take(self, event):
        return [each for each in self.lifecycle.decide(event) if not isinstance(each, WriteLog)]

    def receive(self, record):
        self.take(events.JobReceived(record, None, needs_approval=False))
        return record

    def hear(self, sender, record, **fields):
        return self.take(events.StandingHeard(sender, standing_of(record.model_copy(update=fields))))


def kinds(instructions):
    return [type(each) for each in instructions]


def test_the_diagram_is_current():
    assert job_states.PAGE.read_text() == job_states.render(), "run: python -m protocol_specs.job_states"


def test_only_a_late_commit_leaves_an_end_and_only_approval_lets_a_held_job_run():
    possible = set()
    for state, move in itertools.product(get_args(State), get_args(Move)):
        try:
            moved = advance(submitted().model_copy(update={"state": state}), move)
        except RuntimeError:
            continue
        assert (moved.finished is not None) == moved.is_final
        possible.add((state, move))
    assert {move for state, move in possible if state in FINAL_STATES} == {"settle"}
    assert {move for state, move in possible if state == "held"} == {"approve", "fail", "refuse", "cancel"}
    assert not [move for state, move in possible if state == "done"]
    assert {step.target for step in TRANSITIONS.values()} == set(get_args(State)) - {"submitted"}


def test_an_attempt_is_on_disk_before_anyone_hears_of_it_and_only_its_parties_do():
    ann = Decider("ann")
    done = ann.hear("bob", ann.receive(submitted()), state="queued")
    assert kinds(done)[-3:] == [SaveRecord, SendLetter, LaunchAttempt]
    assert [each.to for each in done if isinstance(each, SendLetter)] == ["bob"]


def test_only_the_coordinator_starts_an_attempt():
    cat = Decider("cat")
    record = cat.receive(submitted(("ann", "bob", "cat")))
    assert cat.hear("ann", record, state="queued") == cat.hear("bob", record, state="running", attempt=1) == []
    assert LaunchAttempt in kinds(cat.hear("ann", record, state="running", attempt=1))


def test_word_from_a_replaced_attempt_changes_nothing():
    bob = Decider("bob")
    record = bob.receive(submitted())
    for attempt in (1, 2):
        bob.hear("ann", record, state="running", attempt=attempt)
    assert bob.take(events.AttemptEnded(record.id, 1, ("done", None))) == []


def test_a_party_that_has_not_voted_believes_no_commit():
    bob = Decider("bob")
    record = bob.receive(submitted())
    bob.hear("ann", record, state="running", attempt=1)
    bob.hear("ann", record, state="done", attempt=1, committed=("model",))
    [end] = [each for each in bob.take(events.AttemptEnded(record.id, 1, None)) if isinstance(each, Conclude)]
    assert (end.record.state, end.record.committed) == ("failed", ())


@pytest.mark.parametrize(("name", "outcome"), [("other", LaunchAttempt), ("m", Conclude)])
def test_trainings_of_different_parties_run_side_by_side_but_not_under_one_name(name, outcome):
    bob = Decider("bob")
    bob.hear("ann", bob.receive(submitted()), state="running", attempt=1)
    assert outcome in kinds(bob.hear("cat", bob.receive(submitted(("bob", "cat"), name)), state="queued"))


def test_no_announcement_restarts_a_job_after_its_last_attempt():
    bob = Decider("bob")
    record = submitted().model_copy(update={"state": "running", "attempt": 1, "last_attempt": True})
    bob.take(events.JobRecovered(record, None))
    done = kinds(bob.hear("ann", record, attempt=2))
    assert Conclude in done and LaunchAttempt not in done
