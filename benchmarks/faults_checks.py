"""What the parties' state directories must hold, whatever the fault run has done to them."""

import sqlite3
from collections import Counter
from contextlib import closing

from pivot_actors.org import load_config
from pivot_actors.org.storage.budgets import Account
from pivot_actors.org.storage.store import Store
from tests.support.federation import TEST_KEYS

_ACCOUNTS = ("predictions", "party0"), ("trainings", "train+party0"), ("trainings", "test+party0")


class StateChecks:
    def __init__(self, clients):
        self._stores = [Store(load_config(client.path)) for client in clients]
        self._whole = set()
        self._endings = {}

    def records(self, job_id):
        return [store.state.load_job(job_id) for store in self._stores]

    def has_ended(self, job_id):
        """At the submitter, who also decides."""
        record = self._stores[0].state.load_job(job_id)
        return record is not None and record.is_final

    def is_settled(self, job_id):
        """The job has one outcome everywhere. One that failed on arrival may never have reached the others."""
        own, *others = (record and record.state for record in self.records(job_id))
        agreed = all(state == own or (state is None and own == "failed") for state in others)
        return agreed and not any(store.pending_jobs() for store in self._stores)

    def check_job(self, job_id):
        if len({(key := each.key(TEST_KEYS["key_bits"])) and key.public.fingerprint() for each in self._stores}) != 1:
            raise AssertionError(f"the parties hold different keys after job {job_id}")
        self._endings[job_id] = self.records(job_id)[0].state
        self._whole |= self.check_models()

    def check_models(self):
        """A model that is usable anywhere is whole there, and at least pending everywhere. Returns their names."""
        usable = [[folder.name for folder in store.state.models.iterdir()] for store in self._stores]
        for store, names in zip(self._stores, usable, strict=True):
            for name in set(names) - self._whole:
                store.open_model(name)
            # Pending first: a copy only ever moves from there to the models.
            pending = {path.name.removeprefix("model.") for path in store.state.pending.glob("*/model.*")}
            if lacking := self._whole.union(*usable) - pending - set(store.state.model_names()):
                raise AssertionError(f"{store.config.name} lacks {lacking}, which is or was usable")
        return set().union(*usable)

    def check_everything(self):
        """Every model still opens, and every job's record and last audit line tell how it ended."""
        self.check_models()
        self._whole.clear()
        self.check_models()
        if unsettled := [job_id for job_id in self._endings if not self.is_settled(job_id)]:
            raise AssertionError(f"the parties' records of {unsettled} differ")
        for store in self._stores:
            last = {line["job"]: line["event"] for line in store.state.audit_lines('"job"')}
            for job_id in store.state.job_ids():
                if not self._endings[job_id] == store.state.load_job(job_id).state == last.get(job_id):
                    raise AssertionError(f"the record or audit line of job {job_id} at {store.config.name} is wrong")

    def charges(self):
        """The total of each party's accounts, and of its counts of ids."""
        totals = Counter()
        for store in self._stores:
            for kind, name in _ACCOUNTS:
                totals[store.config.name, f"{kind}-{name}"] = int(Account(store.state, kind, name).spent())
            for path in store.state.charges.glob("*.sqlite"):
                with closing(sqlite3.connect(path, 60)) as database:
                    (totals[store.config.name, "ids"],) = database.execute("SELECT total(times) FROM ids").fetchone()
        return totals

    def payments_due(self, job_ids):
        """The least and most times that each party charges for these jobs: once, and again for repeated answers."""
        due = {}
        for store in self._stores:
            records = list(filter(None, map(store.state.load_job, job_ids)))
            least = sum(max(record.times_answered, record.state == "done") for record in records)
            due[store.config.name] = least, least + sum(record.state != "done" for record in records)
        return due

    def check_charges(self, before, price, due):
        """Since `before`, each account has been charged its `price` as often as is `due` to its party."""
        for account, total in self.charges().items():
            least, most = due[account[0]]
            if total - before[account] not in (price[account] * times for times in range(least, most + 1)):
                raise AssertionError(
                    f"{account} grew by {total - before[account]}, not {least} to {most} times {price[account]}"
                )
