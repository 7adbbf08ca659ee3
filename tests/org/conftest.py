"""Organisations in one process, with real sessions, stores and letters, but toy protocols that tests can hold."""

import asyncio
import itertools
import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from pivot_actors import learners
from pivot_actors.models.model import Label, Leaf, Model, PartyColumns, Tree
from pivot_actors.org import FrontEnd, Organisation, open_trial, organisation, parse_job
from pivot_actors.org import front_end as front_end_module
from pivot_actors.org.federation import Member
from pivot_actors.org.jobs.steps import joining, keys
from pivot_actors.org.policy.rules import Policy
from pivot_actors.org.storage.state import StateDirectory
from pivot_actors.org.storage.store import IDENTITY
from pivot_actors.org.storage.vault import Vault
from pivot_actors.runtime import Identity, MemoryBroker, Message, Purpose
from tests.support.federation import TEST_KEYS, small_tables
from tests.support.keys import dealt_keys

TOY = Purpose("toy", "A value that the toy learner opens")


class ToyColumns(Message):
    columns: tuple[str, ...]


class ToyLearner:
    """Training waits at `gate`. A prediction is the parity of the row's id."""

    def __init__(self):
        self.gate = asyncio.Event()
        self.gate.set()
        self.at_gate = 0
        self.journals = []
        self.seeds = {}
        self._next_seed = itertools.count()

    async def generate_key(self, session, mpc, bits):
        if session.attempt not in self.seeds:
            self.seeds[session.attempt] = next(self._next_seed)
        return dealt_keys(session.size, bits, self.seeds[session.attempt])[session.me]

    async def align(self, session, mpc, table, allow_empty):
        ids = table.ids
        views = await session.all_gather(ToyColumns(columns=ids))
        common = sorted(set.intersection(*(set(view.columns) for view in views)))
        rows = np.array([ids.index(id) for id in common], int)
        return SimpleNamespace(rows=rows, sizes=[len(view.columns) for view in views], warnings=[])

    async def train(self, party, table, label, options, journal, on_accepted, **_):
        session = party.session
        await on_accepted()
        if journal:
            self.journals.append(journal.load())
            journal.save(b"first tree")
        views = await session.reveal(TOY, ToyColumns(columns=table.columns))
        self.at_gate += 1
        try:
            await self.gate.wait()
        finally:
            self.at_gate -= 1
        model = Model(
            kind="tree",
            task="classification",
            protocol="basic",
            parties=[
                PartyColumns(name=name, columns=[column for column in view.columns if column != label])
                for name, view in zip(session.names, views, strict=True)
            ],
            label=Label(
                name=label,
                party=next(name for name, view in zip(session.names, views, strict=True) if label in view.columns),
                classes=("no", "yes"),
            ),
            probabilities=options.probabilities,
            settings=options.settings(),
            trees=[Tree(nodes=[Leaf(label=0)])],
        )
        return SimpleNamespace(model=model, part=b"secret part " + session.attempt, warnings=[])

    async def predict(self, party, model, part, table, asker, question, warn, **_):
        key = party.key.public.fingerprint() if party.key_share else ""
        parts = await party.session.all_gather(ToyColumns(columns=(part.hex(), key)))
        assert len(set(parts)) == 1
        values = np.array([int(id) % 2 for id in table.ids])
        answer = learners.Answers(values, np.eye(2)[values] if question.probabilities else None)
        return answer if party.session.me == asker else None


class Trial:
    def __init__(self, directory, toy):
        self.directory = directory
        self.toy = toy
        self.tables = list(small_tables(rows=20, test_rows=6).values())
        self.configs = open_trial(directory, ["party0", "party1", "party2"])
        self.broker = MemoryBroker()
        self.running = {}

    def front_end(self, party=0):
        return FrontEnd(self.configs[party])

    def state(self, party):
        return StateDirectory(self.configs[party].state)

    def set_policy(self, party, **rules):
        policy = Policy.model_validate(self.configs[party].policy.model_dump() | rules)
        self.configs[party] = replace(self.configs[party], policy=policy)

    async def change_members(self, *, join=None, leave=None, rekey=None):
        """Stop every client, and give all the new federation file. Parties keep their numbers in this fixture."""
        await self.stop()
        members = {member.name: member for member in self.configs[0].federation.parties if member.name != leave}
        if join:
            self.configs.append(replace(self.configs[0], name=join, state=self.directory / join / "state"))
            self.tables.append(small_tables(parties=len(self.configs), rows=20, test_rows=6)[join])
        for party, config in enumerate(self.configs):
            if config.name in (join, rekey):
                identity = Identity.generate(config.name)
                self.state(party).create()
                Vault().write(self.state(party).identity, IDENTITY, identity.to_bytes())
                members[config.name] = Member(name=config.name, key=identity.card.key)
        federation = self.configs[0].federation.model_copy(update={"parties": tuple(members.values())})
        self.configs = [replace(config, federation=federation) for config in self.configs]

    def audit(self, party):
        return [json.loads(line) for line in self.state(party).audit.read_text().splitlines()]

    async def start(self, *parties):
        for party in parties or [party for party in range(len(self.configs)) if party not in self.running]:
            service = Organisation(self.configs[party], self.broker.transport(), self.tables[party])
            self.running[party] = await service.__aenter__()

    async def stop(self, *parties):
        for party in parties or list(self.running):
            await self.running.pop(party).__aexit__(None, None, None)

    def freeze(self, party):
        """From this instant the party says and stores nothing more, as if killed. `stop` then buries it."""
        service = self.running[party]
        service.handle = lambda _: asyncio.sleep(0)
        service._transport.publish = lambda *_: None
        service._transport.post = lambda *_: asyncio.sleep(0)
        for task in service._tasks:
            task.cancel()
        service._outboxes.clear()

    async def crash(self, party):
        self.freeze(party)
        await self.stop(party)

    async def submit(self, kind="train", party=0, **fields):
        defaults = {
            "train": {"dataset": "train", "label": "y", "name": "m"},
            "rotate-key": TEST_KEYS,
            "align": {"dataset": "train"},
            "delete": {"name": "m"},
        }.get(kind, {"dataset": "test", "name": "m"})
        return await self.front_end(party).submit(parse_job({"kind": kind, **defaults, **fields}))

    async def run(self, kind="train", party=0, **fields):
        return await self.front_end(party).wait(await self.submit(kind, party, **fields))

    async def until(self, condition):
        async with asyncio.timeout(60):
            while not condition():
                await asyncio.sleep(0.01)

    async def reaches(self, job_id, state, parties=(0, 1, 2)):
        def records():
            return [self.state(party).load_job(job_id) for party in parties]

        await self.until(lambda: all(record and record.state == state for record in records()))
        return records()

    async def hold_training(self, **fields):
        self.toy.gate.clear()
        job_id = await self.submit(**fields)
        await self.until(lambda: self.toy.at_gate)
        await self.until(
            lambda: self.toy.at_gate == len(self.state(fields.get("party", 0)).load_job(job_id).order.parties)
        )
        return job_id


@pytest.fixture
async def trial(tmp_path, monkeypatch):
    toy = ToyLearner()
    monkeypatch.setattr(learners, "train", toy.train)
    monkeypatch.setattr(learners, "predict", toy.predict)
    monkeypatch.setattr(learners, "columns_read", lambda *_: [])
    monkeypatch.setattr(keys, "generate_key", toy.generate_key)
    monkeypatch.setattr(joining, "align_table", toy.align)
    monkeypatch.setattr(organisation, "_TICK_SECONDS", 0.02)
    monkeypatch.setattr(front_end_module, "_POLL_SECONDS", 0.01)
    trial = Trial(tmp_path, toy)
    yield trial
    await trial.stop()
