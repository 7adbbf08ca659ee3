"""A bank and its partners with data that suits a case, as running organisations under the policies of `pivot split`."""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager

import numpy as np
import pandas as pd

from pivot_actors import Client
from pivot_actors.org import Organisation, load_config, write_trial_federation
from pivot_actors.org.serving.asker import ServingAsker
from pivot_actors.org.serving.promotion import ModelService
from pivot_actors.org.storage.aliases import Aliases
from pivot_actors.org.storage.state import StateDirectory
from pivot_actors.runtime import MemoryBroker
from tests.combinations.cases import DATASET, POISSON, TWEEDIE, options_of
from tests.support.federation import edit_config
from tests.support.joins import ids_that_count, tables_of

_BESIDE_LABEL = {"--offset": "prior", "--exposure": "years", "--sample-weight": "weight"}


def _labels(case, signal, years, random):
    if POISSON in case or TWEEDIE in case:
        counts = random.poisson(years * np.exp(signal / 2))
        return counts if POISSON in case else random.gamma(1.5 * counts, 90).round(2)
    return signal.round(2) if "number" in case else pd.qcut(signal, 3 if "3+ classes" in case else 2, labels=False)


def frames_for(case, rows, seed):
    """By party, indexed by id. The label goes against the directions in places, so that the constraints bind."""
    random = np.random.default_rng(seed)
    ids = pd.Index([f"{seed}-{row:03}" for row in range(rows)], name="id")
    frame = pd.DataFrame(random.normal(size=(rows, 4)).round(2), ids, ["a", "b", "c", "prior"]).assign(
        kind=random.choice(list("pqrs"), rows),
        years=random.uniform(0.3, 1, rows).round(2),
        weight=random.integers(1, 4, rows),
    )
    frame["prior"] /= 4
    signal = 1.5 * np.sin(2 * frame.a) + frame.b.abs() - frame.b / 2 + frame.c / 2 + 1.5 * frame.kind.isin(["q", "s"])
    frame["y"] = frame["leak"] = _labels(case, signal - 1, frame.years, random)
    if "blanks" in case:
        frame[["a", "b", "kind"]] = frame[["a", "b", "kind"]].mask(random.random((rows, 3)) < 0.1)
    bank = frame[["a", "y", *(column for word, column in _BESIDE_LABEL.items() if word in case)]]
    shop = frame[["b", "c", "kind"] + ["leak"] * ("--drop" in case)]
    frames = {"shop": shop, "bank": bank} if "shop submits" in case else {"bank": bank, "shop": shop}
    if "third party" in case:
        frames |= {"shop": shop.drop(columns="c"), "telco": shop[["c"]]}
    if "malicious" in case:
        return frames
    known = {"bank": ids[: rows * 9 // 10], "shop": ids[rows // 5 :][::-1], "telco": ids.delete(slice(3, None, 8))}
    return {party: own.loc[known[party]] for party, own in frames.items()}


class Parties:
    """The bank holds the label. `frames` has each dataset, as the jobs are meant to find it."""

    def __init__(self, case, folder):
        self.case, self.join = case, "left" if "left" in case else "inner"
        sizes = {"train": 120, "held": 50, "test": 30}
        self.frames = {name: frames_for(case, rows, seed) for seed, (name, rows) in enumerate(sizes.items())}
        datasets = {party: {} for party in self.frames["train"]}
        for name, frames in self.frames.items():
            for party, table in tables_of(frames).items():
                datasets[party][name] = table
        if DATASET in case:
            own = datasets["shop"]
            own |= {"own-train": own["train"], "own-test": own["test"], "train": own["held"], "test": own["held"]}
        self._paths = dict(zip(datasets, write_trial_federation(folder, datasets, "amqp://127.0.0.1"), strict=True))
        for path in self._paths.values() if "shop submits" in case else ():
            edit_config(path, policy={"submitters": ["shop", "bank"], "predictions": {"bank": "unlimited"}})
        self._broker, self.clients = MemoryBroker(), {party: Client(path) for party, path in self._paths.items()}
        self.client, self.submitter = self.clients["bank"], next(iter(datasets))

    def ids(self, dataset, lead="bank"):
        """Those that count, in the order of the lead's file."""
        return ids_that_count(self.frames[dataset], self.join, lead)

    def dataset(self, name):
        return [name, f"shop=own-{name}"] if DATASET in self.case else name

    @asynccontextmanager
    async def running(self):
        async with AsyncExitStack() as stack:
            for path in self._paths.values():
                await stack.enter_async_context(Organisation(load_config(path), self._broker.transport()))
            yield self

    async def train(self):
        """Gives the last job's report. The alias `live` then points at its model."""
        options, job = options_of(self.case), {"drop": "leak"} if "--drop" in self.case else {}
        if "--continue" in self.case:
            del options["continue"]
            await self._train("first", options | {"trees": 1} if "trees" in options else options, job)
            own = ("trees", "validation", "early_stopping", "encryption", "key_bits", "insecure_test_keys")
            options, job = {"continue": "live"} | {name: options[name] for name in own if name in options}, {}
        return await self._train("last", options, job)

    async def _train(self, name, options, job):
        job = job | {"kind": "train", "dataset": self.dataset("train"), "label": "y", "name": name, "options": options}
        job_id, reports = await self.clients[self.submitter].submit(job), {}
        for party, client in self.clients.items():
            reports[party] = await client.wait(job_id)
            await client.promote(name, "live")
        return reports[self.submitter]

    async def served(self, question, ids, values=()):
        config = load_config(self._paths["bank"])

        def new_asker(model, replaces):
            transport = self._broker.transport()
            return ServingAsker(config, transport, self.dataset("test"), model, question, replaces=replaces)

        service = ModelService(Aliases(StateDirectory(config.state)), "live", new_asker)
        running = asyncio.create_task(service.run())
        try:
            while service.asker.problem():
                if running.done():
                    running.result()
                await asyncio.sleep(0.01)
            return (await service.predict(ids, values)).answers
        finally:
            running.cancel()
            await asyncio.gather(running, return_exceptions=True)
