"""Logistic regression over RabbitMQ: its AUC beside scikit-learn's, and its time beside an 8-tree GBDT's."""

import argparse
from dataclasses import replace
from pathlib import Path

from benchmarks.datasets import Tables, load, split
from benchmarks.processes import DEFAULT_BROKER, Totals, describe_machine, run_processes, start_clock
from pivot_actors import learners
from pivot_actors.data import match_labels
from pivot_actors.learners.sampling import shuffled
from pivot_actors.models.model import Model
from pivot_actors.models.options import TrainOptions
from pivot_actors.models.question import Question
from pivot_actors.mpc import MpcActor
from pivot_actors.phases.party import Party
from pivot_actors.reports.baseline import plaintext_scores
from pivot_actors.reports.scores import score
from pivot_actors.runtime import Cost, Session

PARTIES = 3


def dealt(given: argparse.Namespace, dataset: str) -> tuple[Tables, Tables, str]:
    table, label = load(given.data, dataset)
    if given.rows:
        table = table.take(shuffled(0, "sample", table.rows)[: given.rows])
    return *split(table, label, seed=0), label


async def play(
    session: Session, given: argparse.Namespace, dataset: str, options: TrainOptions
) -> tuple[Model, Cost, learners.Answers | None]:
    """The model, the cost of training it with all OTs, and party0's predictions."""
    train, test, label = dealt(given, dataset)
    name = session.names[session.me]
    await start_clock(session)
    async with MpcActor(session) as mpc:
        party = Party(session, mpc)
        trained = await learners.train(party, train[name], label, options, whole=train[name])
        cost = session.meter.take()
        return (
            trained.model,
            cost,
            await learners.predict(party, trained.model, trained.part, test[name], 0, Question(True)),
        )


def measure(given: argparse.Namespace, dataset: str, **chosen: object) -> Totals:
    options = TrainOptions.parse({"probabilities": True, **chosen})
    runs = run_processes(PARTIES, play, given, dataset, options, broker=given.broker)
    totals = Totals.of([replace(run, cost=run.result[1]) for run in runs])
    (model, _, answer), (train, test, _) = runs[0].result, dealt(given, dataset)
    truth = match_labels(test["party0"], model.label, model.task)
    ours = score(model.task, model.label.classes, truth, answer.values, answer.probabilities)["auc"]
    theirs = plaintext_scores(model, train, test)["auc"]
    print(f"{dataset}, {train['party0'].rows:,} training rows, {model.kind}: AUC {ours:.4f}, scikit-learn {theirs:.4f}")
    print(f"  training: {totals}", flush=True)
    return totals


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with the bank and credit card files")
    parser.add_argument("--rows", type=int, help="use at most this many rows of each file")
    parser.add_argument("--epochs", type=int, help="default: the product's")
    parser.add_argument("--trees", type=int, default=8)
    parser.add_argument("--bank-only", action="store_true")
    parser.add_argument("--broker", default=DEFAULT_BROKER)
    given = parser.parse_args()

    print(f"{PARTIES} parties, {describe_machine()}")
    measure(given, "bank", model="logistic", epochs=given.epochs)
    if given.bank_only:
        return
    logistic = measure(given, "credit card", model="logistic", epochs=given.epochs)
    gbdt = measure(given, "credit card", model="gbdt", trees=given.trees)
    wall, cpu = logistic.seconds / gbdt.seconds, logistic.cpu_seconds / gbdt.cpu_seconds
    print(f"logistic / {given.trees}-tree gbdt: {wall:.2f} of the time, {cpu:.2f} of the CPU time")


if __name__ == "__main__":
    main()
