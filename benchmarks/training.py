"""One timed training and prediction on generated data, each party a process on RabbitMQ."""

import tempfile
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.datasets import make_classification, make_regression

from benchmarks.keygen import generate
from benchmarks.memory import MemoryTrace
from benchmarks.processes import DEFAULT_BROKER, Totals, phase_table, run_processes, start_clock
from pivot_actors import learners
from pivot_actors.crypto.paillier.threshold import KeyShare
from pivot_actors.data import DatasetSource, Table, read_table
from pivot_actors.models.options import TrainOptions
from pivot_actors.models.question import Question
from pivot_actors.mpc import MpcActor
from pivot_actors.phases.align import align
from pivot_actors.phases.keygen import key_bits_needed
from pivot_actors.phases.party import Party
from pivot_actors.runtime import Cost, Session

Trainer = Callable[[Party, Table, str, TrainOptions], Awaitable[Any]]


@dataclass(frozen=True)
class Workload:
    """The paper's default shape. `columns` counts one party's, and no classes means regression."""

    rows: int = 50_000
    parties: int = 3
    columns: int = 15
    classes: int = 4
    options: dict[str, Any] = field(default_factory=dict)
    predict_rows: int = 0

    @property
    def parsed_options(self) -> TrainOptions:
        return TrainOptions.parse(self.options)

    @property
    def trees(self) -> int:
        return int(self.options.get("trees", 1))

    def with_options(self, **options: Any) -> "Workload":
        return replace(self, options=self.options | options)

    def data(self) -> tuple[np.ndarray, np.ndarray]:
        width = self.parties * self.columns
        informative = max(width // 2, 3)
        if not self.classes:
            return make_regression(self.rows, width, n_informative=informative, noise=10, random_state=0)
        return make_classification(
            self.rows, width, n_informative=informative, n_redundant=0, n_classes=self.classes, random_state=0
        )


@dataclass(frozen=True)
class Measurement:
    train: Totals
    predict: Totals | None
    costs: list[Cost]
    memory: list[MemoryTrace]

    def by_phase(self) -> str:
        return phase_table(self.costs)


@cache
def joint_keys(parties: int, bits: int, broker: str) -> list[bytes]:
    """Generated as a federation would, once for all of a benchmark's runs."""
    return [run.result for run in run_processes(parties, generate, bits, broker=broker)]


async def train_privately(party: Party, table: Table, label: str, options: TrainOptions) -> learners.Trained:
    return await learners.train(party, table, label, options, whole=table)


async def _job(session: Session, workload: Workload, folder: Path, keys: list[bytes] | None, trainer: Trainer) -> Cost:
    """The clock covers reading the file, checking the ids, and all OTs, digests and noise tables."""
    key, options = KeyShare.from_bytes(keys[session.me]) if keys else None, workload.parsed_options
    await start_clock(session)
    async with MpcActor(session) as mpc:
        with session.phase("read"):
            table = read_table(DatasetSource(path=folder / f"{session.me}.csv", id="id"))
        table = table.take((await align(session, mpc, table.ids, table.rows)).rows)
        trained = await trainer(Party(session, mpc, key), table, "y", options)
    cost = session.meter.take()
    if workload.predict_rows:
        batch = table.take(np.arange(workload.predict_rows) % table.rows)
        await start_clock(session)
        fresh = session.scope("predict")
        async with MpcActor(fresh) as mpc:
            await learners.predict(Party(fresh, mpc, key), trained.model, trained.part, batch, 0, Question())
    return cost


def measure(
    workload: Workload, broker: str | Sequence[str] = DEFAULT_BROKER, trainer: Trainer = train_privately
) -> Measurement:
    key_bits = key_bits_needed(workload.parsed_options)
    keys = joint_keys(workload.parties, key_bits, broker) if key_bits else None
    x, y = workload.data()
    with tempfile.TemporaryDirectory() as folder:
        for party, block in enumerate(np.array_split(x.round(6), workload.parties, axis=1)):
            frame = pd.DataFrame(block).add_prefix(f"x{party}_")
            frame = frame.assign(y=y) if party == 0 else frame
            Table.from_frame(frame.assign(id=frame.index), id="id").write_csv(Path(folder, f"{party}.csv"))
        runs = run_processes(workload.parties, _job, workload, Path(folder), keys, trainer, broker=broker)
    costs = [run.result for run in runs]
    train = Totals.of_costs(costs, max(run.peak_rss for run in runs))
    return Measurement(train, Totals.of(runs) if workload.predict_rows else None, costs, [run.memory for run in runs])
