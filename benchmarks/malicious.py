"""One tree on the bank data under --security malicious, beside the semi-honest one: three processes over RabbitMQ."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.datasets import load, split
from benchmarks.processes import DEFAULT_BROKER, Totals, run_processes, start_clock
from benchmarks.yardstick import textbook_seconds
from pivot_actors import learners
from pivot_actors.data import Table
from pivot_actors.models.options import TrainOptions
from pivot_actors.models.question import Question
from pivot_actors.mpc import MpcActor
from pivot_actors.phases.party import Party
from pivot_actors.runtime import Session

TARGET_ENCRYPTIONS = 50_000


def own_table(session: Session, folder: Path, rows: int | None) -> tuple[Table, str]:
    table, label = load(folder, "bank")
    columns = split(table, label, seed=0)[0][session.names[session.me]].columns
    return table.select(columns).take(np.arange(min(rows or table.rows, table.rows))), label


async def train(session: Session, folder: Path, rows: int | None, values: dict[str, Any]) -> learners.Trained:
    table, label = own_table(session, folder, rows)
    async with MpcActor(session) as mpc:
        await start_clock(session)
        return await learners.train(Party(session, mpc), table, label, TrainOptions.parse(values), whole=table)


async def predict(session: Session, folder: Path, rows: int | None, trained: list[learners.Trained]) -> Any:
    table, mine = own_table(session, folder, rows)[0], trained[session.me]
    async with MpcActor(session) as mpc:
        await start_clock(session)
        return await learners.predict(Party(session, mpc), mine.model, mine.part, table, 0, Question())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where bank.csv is")
    parser.add_argument("--rows", type=int, help="use only the first rows")
    parser.add_argument("--max-depth", type=int, default=4)
    parser.add_argument("--protocol", choices=("basic", "enhanced"), default="basic")
    parser.add_argument("--broker", default=DEFAULT_BROKER)
    arguments = parser.parse_args()
    unit, data, outcomes = textbook_seconds(), (arguments.folder, arguments.rows), []
    print(f"{TARGET_ENCRYPTIONS:,} textbook encryptions take {unit * TARGET_ENCRYPTIONS:.0f} s")
    for security in ("semi-honest", "malicious"):
        values = {"security": security, "max_depth": arguments.max_depth, "protocol": arguments.protocol}
        runs = run_processes(3, train, *data, values, broker=arguments.broker)
        trained, cost = [run.result for run in runs], Totals.of(runs)
        print(f"{security}, training: {cost}; as long as {cost.seconds / unit:,.0f} encryptions", flush=True)
        runs = run_processes(3, predict, *data, trained, broker=arguments.broker)
        answers, model = runs[0].result.values, trained[0].model
        print(f"{security}, predicting {len(answers):,} rows: {Totals.of(runs)}", flush=True)
        # Below a node that has stopped, a hidden tree's splits are random.
        outcomes.append((answers.tolist(), None if model.hide else model.trees))
    if outcomes[0] != outcomes[1]:
        raise SystemExit("the two trees or their predictions differ")
    print(f"both give the same predictions, from a tree of {len(model.trees[0].nodes)} nodes")


if __name__ == "__main__":
    main()
