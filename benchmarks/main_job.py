"""The main job on a real file: three client processes train, restart, and predict a fifth of the rows.

The model must equal the plain reference, and its AUC must be within 0.005 of XGBoost's on the same split. The label has
two classes. Every figure is the clients' own, from their job records.
"""

import argparse
import asyncio
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score
from xgboost import XGBClassifier

from benchmarks.datasets import Tables, split
from benchmarks.memory import MemoryTrace, peak_rss
from benchmarks.processes import DEFAULT_BROKER, Totals, describe_machine, phase_table
from pivot_actors.data import DatasetSource, column_values, match_labels, read_table
from pivot_actors.learners.preparation import read_training
from pivot_actors.learners.sampling import shuffled
from pivot_actors.models.model import Model
from pivot_actors.models.options import TrainOptions
from pivot_actors.org import parse_job
from pivot_actors.org.storage.records import JobRecord, StoredCost
from tests.reference.trees import predict_reference, train_reference
from tests.support.federation import Clients

MOST_AUC_GAP = 0.005


async def run_job(clients: Clients, job: dict[str, object]) -> tuple[list[JobRecord], list[MemoryTrace]]:
    """Prints the job's costs, and returns each client's record and memory."""
    traces, front_ends = [MemoryTrace() for _ in clients], [client.front_end for client in clients]

    def watch(record: JobRecord) -> None:
        if record.progress and record.progress.step == "train":
            for client, trace in zip(clients, traces, strict=True):
                trace.note(record.progress.done, record.progress.total, client.process.pid)

    start = time.perf_counter()
    job_id = await front_ends[0].submit(parse_job(job))
    records = [await front_end.wait(job_id, watch) for front_end in front_ends]
    seconds, costs = time.perf_counter() - start, [StoredCost() for _ in records]
    for party, record in enumerate(records):
        for step in record.costs.values():
            costs[party] = costs[party].plus(step)
    totals = Totals.of_costs(costs, max(peak_rss(client.process.pid) for client in clients))
    print(f"\n{job['kind']}: {seconds:.1f} s from submission to the end; within the job, {totals}")
    print(f"\n{phase_table(costs)}\n", flush=True)
    return records, traces


def xgboost_chances(model: Model, options: TrainOptions, train: Tables, test: Tables) -> np.ndarray:
    """With its own defaults but for the trees and depth: 256 bins, and splits on sets of categories."""
    columns = {}
    for party, table in train.items():
        for column in read_training(table, model.label.name, options, whole=table).columns:
            values = np.concatenate([column_values(each[party], column) for each in (train, test)])
            columns[f"column{len(columns)}"] = pd.Categorical(values) if column.kind == "category" else values
    frame, labels = pd.DataFrame(columns), match_labels(train["party0"], model.label, model.task)
    settings = {"n_estimators": options.trees, "max_depth": options.max_depth}
    booster = XGBClassifier(**settings, tree_method="hist", enable_categorical=True).fit(frame[: len(labels)], labels)
    return booster.predict_proba(frame[len(labels) :])[:, 1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="such as bank-full.csv from the UCI Bank Marketing data")
    parser.add_argument("--label", default="y")
    parser.add_argument("--rows", type=int, help="use at most this many rows of the file")
    parser.add_argument("--preset", choices=("fast", "accurate"), default="fast")
    parser.add_argument("--trees", type=int, default=100)
    parser.add_argument("--cuts", type=int, default=32)
    parser.add_argument("--depth", type=int, default=4)
    parser.add_argument("--learning-rate", type=float, help="default: the preset's. XGBoost keeps its own")
    parser.add_argument("--broker", default=DEFAULT_BROKER)
    given = parser.parse_args()
    table = read_table(DatasetSource(path=given.file))
    if given.rows:
        table = table.take(shuffled(0, "sample", table.rows)[: given.rows])
    train, test = split(table, given.label, seed=0)
    sizes = {"trees": given.trees, "max_splits": given.cuts, "max_depth": given.depth}
    options = TrainOptions.parse(
        sizes | {"preset": given.preset, "learning_rate": given.learning_rate, "probabilities": True}
    )
    print(describe_machine())
    print(f"{train['party0'].rows:,} rows to train on, {test['party0'].rows:,} to predict; {options.settings()}")

    datasets = {party: {"train": train[party], "test": test[party]} for party in train}
    with tempfile.TemporaryDirectory() as folder, Clients.trial(Path(folder), given.broker, datasets) as clients:
        job = {"kind": "train", "dataset": "train", "label": given.label, "name": "main", "options": options}
        for party, trace in enumerate(asyncio.run(run_job(clients, job))[1]):
            print(f"party{party}: {trace}")
        print(f"restart: the clients exit with {clients.stop()}", flush=True)
        clients.start()
        job = {"kind": "predict", "dataset": "test", "name": "main", "probabilities": True}
        records, _ = asyncio.run(run_job(clients, job))
        found = asyncio.run(clients[0].front_end.predictions(records[0].id))
        models = [asyncio.run(client.front_end.model("main")) for client in clients]

    reference = train_reference(train, given.label, options)
    expected = predict_reference(reference, train, test)
    truth = match_labels(test["party0"], reference.label, reference.task)
    ours = roc_auc_score(truth, found.probabilities[:, 1])
    theirs = roc_auc_score(truth, xgboost_chances(reference, options, train, test))
    checks = {
        "every party's model equals the plain reference": models == [reference] * len(models),
        "its classes equal the reference's": np.array_equal(found.values, expected.values),
        "its probabilities equal the reference's": np.allclose(found.probabilities, expected.probabilities, 0, 1e-9),
        f"AUC {ours:.4f} is within {MOST_AUC_GAP} of XGBoost's {theirs:.4f}": abs(ours - theirs) <= MOST_AUC_GAP,
    }
    for claim, holds in checks.items():
        print(f"{claim}: {'yes' if holds else 'NO'}")
    raise SystemExit(not all(checks.values()))


if __name__ == "__main__":
    main()
