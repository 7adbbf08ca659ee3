"""The room that a client keeps for recording the end of a job."""

from pivot_actors.org import load_config, parse_job, write_trial_federation
from pivot_actors.org.files import StorageError
from pivot_actors.org.jobs.effects import Effects
from pivot_actors.org.jobs.events import JobReceived
from pivot_actors.org.metrics import Metrics
from pivot_actors.org.names import new_job_id
from pivot_actors.org.orders import Order
from pivot_actors.org.storage.records import JobRecord
from pivot_actors.org.storage.store import Store
from tests.support.broker import LOCAL_URL
from tests.support.federation import small_tables


def test_an_ending_is_audited_once_if_only_its_record_needs_the_reserve(tmp_path, monkeypatch):
    store = Store(load_config(write_trial_federation(tmp_path, small_tables(parties=2), LOCAL_URL)[0]))
    state, save = store.state, store.state.save_job
    state.create()
    state.keep_reserve()

    def save_on_full_disk(record):
        if (state.root / "reserve").exists():
            raise StorageError("the disk is full")
        save(record)

    monkeypatch.setattr(state, "save_job", save_on_full_disk)
    order = Order(id=new_job_id(), submitter="party0", job=parse_job({"kind": "align", "dataset": "train"}))
    effects = Effects(store, Metrics(), send=lambda *letter: None, launch=None)
    effects.apply(JobReceived(JobRecord(order=order, state="submitted"), None, False))
    assert state.load_job(order.id).state == "failed"
    assert [line["event"] for line in state.audit_lines(order.id)] == ["received", "failed"]
