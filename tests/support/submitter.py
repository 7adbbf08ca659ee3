"""A submitter and an owner in one process, with real protocols, for tests of what the one can learn of the other."""

from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace

import pandas as pd

from pivot_actors.data import Table
from pivot_actors.org import FrontEnd, Organisation, open_trial, parse_job
from pivot_actors.org.policy.rules import DatasetPolicy, Policy
from pivot_actors.org.policy.strict import strict_dataset_settings, strict_settings
from pivot_actors.runtime import MemoryBroker

SHAPE = {"protocol": "enhanced", "hide": "shape"}
STRICT = strict_settings(Policy()) | {"dataset": strict_dataset_settings(DatasetPolicy())}


def table_of(columns):
    """The ids are the rows' numbers."""
    frame = pd.DataFrame(columns)
    return Table.from_frame(frame.assign(id=[f"c{row:04}" for row in range(len(frame))]), id="id")


class Submitter:
    def __init__(self, organisation, broker, owners_tables):
        self.organisation, self.broker, self.owners_tables = organisation, broker, owners_tables
        self.front_end, self.tables = FrontEnd(organisation.config), organisation.tables

    async def submit(self, kind, **fields):
        return await self.front_end.submit(parse_job({"kind": kind, "dataset": "d", "name": "m", **fields}))

    async def run(self, kind, **fields):
        return await self.front_end.wait(await self.submit(kind, **fields))

    async def train(self, label, name="m", **options):
        await self.run("train", label=label, name=name, options=options)
        return await self.front_end.model(name)

    async def predict(self, **fields):
        return await self.front_end.predictions((await self.run("predict", **fields)).id)

    async def stop(self):
        await self.organisation.__aexit__(None, None, None)

    async def start(self):
        self.organisation = Organisation(self.organisation.config, self.broker.transport(), self.tables)
        await self.organisation.__aenter__()
        self.tables = self.organisation.tables


@asynccontextmanager
async def federation(directory, submitters_columns, owners_columns, dataset=None, **rules):
    """The owner's rules are at their defaults, but for those given. It allows the submitter to predict."""
    mine, theirs = open_trial(directory, ["submitter", "owner"], datasets=["d"])
    datasets = {"d": {"columns": "all", **(dataset or {})}}
    policy = Policy(submitters=["submitter"], predictions={"submitter": 10_000}, datasets=datasets, **rules)
    broker = MemoryBroker()
    async with AsyncExitStack() as stack:
        owner = Organisation(replace(theirs, policy=policy), broker.transport(), {"d": table_of(owners_columns)})
        await stack.enter_async_context(owner)
        own = Organisation(mine, broker.transport(), {"d": table_of(submitters_columns)})
        submitter = Submitter(await own.__aenter__(), broker, owner.tables)
        stack.push_async_callback(submitter.stop)
        yield submitter
