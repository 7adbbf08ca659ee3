"""Faults at random moments of jobs, serving and promotion, on real clients and a private RabbitMQ.

python -m benchmarks.faults [--faults 300] [--seed 0] [--rabbitmq PATH/rabbitmq-server]

It exits with an error if a job hangs, a model, record or charge is lost, a result differs from the undisturbed one, or
a server gives a wrong answer or does not recover. Only a full disk or a crash loop may fail a job, which must then say
so at every party, and work when it is submitted again.

For full disks each state directory is a small tmpfs, which needs root; without it they are left out. The seed fixes the
faults; where exactly each lands depends on the machine. Processes are forked from one that has done the imports, so a
restart is quicker than in production.
"""

import argparse
import asyncio
import itertools
import random
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

from benchmarks.faults_checks import StateChecks
from benchmarks.faults_injection import DISK_FAULTS, SHARES, Injector, Steps
from benchmarks.faults_serving import ALIAS, IDS_CHARGED, QuestionedServer
from pivot_actors.models.question import reason_names
from pivot_actors.org import load_config, parse_job
from pivot_actors.org.jobs.schedule import MAX_DEPARTURES
from tests.support.broker import PrivateBroker
from tests.support.disk import SmallDisk, can_mount
from tests.support.federation import TEST_KEYS, edit_config, small_tables
from tests.support.forked import ForkedClients
from tests.support.proxy import Proxy

_STUMPS = {"model": "gbdt", "trees": 3, "max_depth": 1, "protocol": "enhanced", "probabilities": True}
_FOREST = {"model": "forest", "trees": 2, "max_depth": 2, "max_features": 1.0, "protocol": "enhanced", "hide": "owner"}
# No option here draws secret coins that change the result, so every training must give the same one.
MODELS = {
    "tree": {"max_depth": 3, "probabilities": True},
    "gbdt": _STUMPS,
    "left": {"max_depth": 2, "probabilities": True, "join": "left"},
    "hidden": _STUMPS | {"ids": "hidden"},
    "paillier": {"max_depth": 2, **TEST_KEYS},
    "validated": _STUMPS | {"validation": "test", "early_stopping": 2},
    "hidden-left": _STUMPS | {"ids": "hidden", "join": "left"},
    "continued": {"model": "gbdt", "trees": 2, "continue": "undisturbed-gbdt"},
    "forest": _FOREST,
}
REASONS = 2
QUESTIONS = {"predict": {"kind": "evaluate"}, "reasons": {"kind": "predict", "reasons": REASONS}}
FAULTS_A_JOB = 3


def overlapping_tables():
    """Each partner lacks a few of the label holder's ids, so that the joins differ."""
    tables = small_tables(rows=120, test_rows=40)
    for party in ("party1", "party2"):
        tables[party] = {name: table.take(range(table.rows * 9 // 10)) for name, table in tables[party].items()}
    return tables


class FaultRun:
    """Use it with `with`. `broker` is needed only for faults of the broker itself, and `disks` for full disks."""

    def __init__(self, directory, broker_url, seed, broker=None, models=MODELS, disks=False):
        self.random = random.Random(seed)
        self.hits, self.answers, self.failures = Counter(), Counter(), Counter()
        self.jobs = self.attempts = 0
        self._directory, self._broker_url, self._broker = directory, broker_url, broker
        self._models, self._has_disks = models, disks
        self._seconds, self._undisturbed, self._prices = {}, {}, {}
        self._faults = []

    def __enter__(self):
        with ExitStack() as stack:
            clients = ForkedClients.trial(self._directory, self._broker_url, overlapping_tables())
            proxies = [stack.enter_context(Proxy(self._broker_url)) for _ in clients]
            for client, proxy in zip(clients, proxies, strict=True):
                # Only under a limit are ids counted.
                edit_config(client.path, broker={"url": proxy.url}, policy={"predictions_a_row": 10**6})
            states = [load_config(client.path).state for client in clients]
            disks = [stack.enter_context(SmallDisk(state)) for state in states if self._has_disks]
            self._clients = stack.enter_context(clients)
            self._steps = [Steps(client) for client in clients]
            self._front_end = clients[0].front_end
            self._checks = StateChecks(clients)
            self.injector = Injector(clients, proxies, disks, self._broker, self.random, self._checks.check_models)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception):
        self._stack.close()

    def run(self, faults):
        """Inject each of `faults`, a list of kinds, from last to first, into a running job or server."""
        for kind in self._models:
            self._train(kind, f"undisturbed-{kind}")
            for question in QUESTIONS:
                self._ask(kind, f"undisturbed-{kind}", question)
        self._faults = list(faults)
        former = kind, f"undisturbed-{kind}"
        for number, kind in enumerate(itertools.cycle(self._models)):
            if not self._faults:
                return self._checks.check_everything()
            if "key_bits" in self._models[kind]:
                self._job({"kind": "rotate-key", **TEST_KEYS}, "keygen", None)
            name = f"{kind}-{number}"
            self._train(kind, name)
            self._ask(kind, name, self.random.choice(list(QUESTIONS)))
            if self._faults:
                self._serve(former, (kind, name))
            former = kind, name

    def _train(self, kind, name):
        training = {"kind": "train", "dataset": "train", "label": "y", "name": name, "options": self._models[kind]}
        record = self._job(training, "train", kind)
        models = [asyncio.run(client.front_end.model(name)) for client in self._clients]
        self._compare(kind, "train", name, (models, record.curve))

    def _ask(self, kind, name, question):
        record = self._job({"dataset": "test", "name": name, **QUESTIONS[question]}, question, kind)
        result = asyncio.run(self._front_end.predictions(record.id))
        arrays = result.values, result.probabilities, result.reasons
        lists = [None if array is None else array.tolist() for array in arrays]
        self._compare(kind, question, name, (result.ids, result.missing_ids, *lists))

    def _compare(self, kind, stage, name, result):
        if result != (undisturbed := self._undisturbed.setdefault((kind, stage), result)):
            raise AssertionError(f"{stage} of {name} gave {result}, but undisturbed {undisturbed}")

    def _serve(self, former, new):
        """A server of the former model, which is moved to the new one just before one of the faults."""
        reasons = self.random.random() < 0.5
        expected = {name: self._entries(kind, reasons) for kind, name in (former, new)}
        flags, count = ["--reasons", REASONS] * reasons, min(FAULTS_A_JOB, len(self._faults))
        before, promotion = self._checks.charges(), self.random.randrange(count)
        self._front_end.aliases.point(ALIAS, former[1])
        with QuestionedServer(self._clients[0].path, flags, expected, self.injector.until) as server:
            for number in range(count):
                if number == promotion:
                    self._front_end.aliases.point(ALIAS, new[1])
                time.sleep(self.random.uniform(0, 0.3))
                fault, party = self._faults.pop(), self.random.randrange(len(self._clients) + 1)
                self._disturb(server, fault, party)
                server.await_answer(new[1] if number >= promotion else former[1])
                self.hits[fault, "promote" if number == promotion else "serve"] += 1
        self.answers += server.answers
        price = Counter(dict.fromkeys(self._prices[new[0], "predict"], IDS_CHARGED))
        # One request may be put to both models.
        due = server.answers["right"], server.answers.total() + 1
        self._checks.check_charges(before, price, {party: due for party, _ in before})

    def _disturb(self, server, fault, party):
        """The party after the last is the server itself, which shares its client's disk and connection."""
        if fault in DISK_FAULTS:
            server.full_disks.add(f"party{party % len(self._clients)}")
        for _ in range(MAX_DEPARTURES if fault == "crash loop" else 1):
            if party == len(self._clients) and fault in ("kill", "stop", "crash loop"):
                server.restart(kill=fault != "stop")
            else:
                self.injector.inject(fault, party % len(self._clients))

    def _entries(self, kind, with_reasons):
        (model, *_), _ = self._undisturbed[kind, "train"]
        ids, missing, values, _, reasons = self._undisturbed[kind, "reasons"]
        answers = dict.fromkeys(["nobody", *missing], (None, None))
        for row, value, names in zip(ids, values, reason_names(model, reasons), strict=True):
            answers[row] = model.label.classes[value], names
        return {
            row: {"id": row, "prediction": prediction} | ({"reasons": names} if with_reasons else {})
            for row, (prediction, names) in answers.items()
        }

    def _job(self, fields, stage, kind):
        """The record of the job once it is done. It is submitted again for as long as it fails."""
        before, failed = self._checks.charges(), []
        while (record := self._submit(fields, stage, kind)).failure:
            failed.append(record.id)
        price = self._prices.setdefault((kind, stage), self._checks.charges() - before if kind else Counter())
        if kind and not price:
            raise AssertionError(f"nobody charged for job {record.id}")
        self._checks.check_charges(before, price, self._checks.payments_due([*failed, record.id]))
        for step, cost in record.costs.items():
            self._seconds.setdefault((step, None) if step == "keygen" else (step, kind, stage), cost.seconds)
        return record

    def _submit(self, fields, stage, kind):
        job_id, excuses = asyncio.run(self._front_end.submit(parse_job(fields))), set()
        for number in range(FAULTS_A_JOB):
            party = self.random.randrange(len(self._clients))
            if self._faults and (step := self._aim(job_id, party, stage, kind, first=number == 0)):
                self._strike(fault := self._faults.pop(), job_id, party)
                self.hits[fault, stage if step == "predict" else step] += 1
                if fault in (*DISK_FAULTS, "crash loop"):
                    excuses.add((f"party{party}", "disk" if fault in DISK_FAULTS else "went away"))
                self._checks.check_models()
        self.injector.until(lambda: self._checks.has_ended(job_id), f"job {job_id} to end")
        self.injector.until(lambda: self._checks.is_settled(job_id), f"the parties to agree on job {job_id}")
        self._checks.check_job(job_id)
        records = self._checks.records(job_id)
        for failure in (record.failure for record in records if record and record.failure):
            causes = [cause for party, cause in excuses if party == failure.party and cause in failure.message]
            if not causes:
                raise AssertionError(f"job {job_id} ended with {failure!r}, after the faults {excuses}")
            self.failures[causes[0]] += failure is records[0].failure
        self.jobs += 1
        self.attempts += records[0].attempt
        return records[0]

    def _aim(self, job_id, party, stage, kind, first):
        """Wait for a random moment of the job. Returns the party's step, or None if the job ended first."""
        step, chance = "predict" if stage in QUESTIONS else stage, self.random.random()
        if first and chance < 0.1:
            return "arrive"
        step = "align" if first and chance < 0.35 and kind else step
        delay = self.random.uniform(0, 0.6 * self._seconds[(step, kind, stage) if kind else (step, None)])
        # Some faults aim at the few milliseconds in which a result is stored and committed.
        if kind and chance > 0.85:
            step, delay = "store", self.random.uniform(0, 0.02)
        self._await_step(job_id, party, lambda now: now in (step, "store"))
        time.sleep(delay)
        return None if self._checks.has_ended(job_id) else self._steps[party].of(job_id)

    def _strike(self, fault, job_id, party):
        self.injector.inject(fault, party)
        for _ in range(MAX_DEPARTURES - 1 if fault == "crash loop" else 0):
            self._await_step(job_id, party, bool)
            self.injector.inject(fault, party)

    def _await_step(self, job_id, party, is_wanted):
        self.injector.until(
            lambda: is_wanted(self._steps[party].of(job_id)) or self._checks.has_ended(job_id), f"job {job_id} to go on"
        )


def deal_faults(count, generator, kinds):
    deck = [kind for kind in kinds for _ in range(SHARES[kind])]
    return generator.sample(deck * -(-count // len(deck)), count)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--faults", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--kinds", nargs="+", choices=SHARES, default=list(SHARES), help="the faults. Default: all")
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS), help="Default: all")
    parser.add_argument("--rabbitmq", help="the rabbitmq-server program. Default: the system's")
    parser.add_argument("--keep", type=Path, help="a new folder in which to keep the parties' logs and states")
    arguments = parser.parse_args()
    started, disks = time.monotonic(), can_mount()
    if not disks:
        print("Full disks are left out, since this user cannot mount a tmpfs.")
    if not (kinds := [kind for kind in arguments.kinds if disks or kind not in DISK_FAULTS]):
        parser.error("no fault is left")
    if "continued" in arguments.models and "gbdt" not in arguments.models:
        parser.error("the model continued needs gbdt too")
    models = {kind: options for kind, options in MODELS.items() if kind in arguments.models}
    with (
        tempfile.TemporaryDirectory() as scratch,
        PrivateBroker(program=arguments.rabbitmq) as broker,
        FaultRun(arguments.keep or Path(scratch), broker.url, arguments.seed, broker, models, disks) as run,
    ):
        run.run(deal_faults(arguments.faults, run.random, kinds))
    seconds = time.monotonic() - started
    steps = sorted({step for _, step in run.hits})
    print(f"| fault | {' | '.join(steps)} | all |\n|{' --- |' * (len(steps) + 2)}")
    for fault in kinds:
        counts = [run.hits[fault, step] for step in steps]
        print(f"| {fault} | {' | '.join(map(str, counts))} | {sum(counts)} |")
    print(
        f"\n{run.hits.total()} faults in {run.jobs} jobs ({run.attempts} attempts), {seconds:.0f} s. "
        f"{run.failures['disk']} jobs failed of a full disk and {run.failures['went away']} of a crash loop, said so, "
        f"and worked when submitted again. {run.injector.exits} clients exited over a full disk, and were restarted. "
        "No record or charge was lost, and every model and prediction equals the undisturbed one. "
        f"Servers gave {run.answers['right']} answers, all right; {run.answers['disk']} requests got a 503 that named "
        f"the full disk, {run.answers['unavailable']} another 503, and {run.answers['down']} found the server down."
    )


if __name__ == "__main__":
    main()
