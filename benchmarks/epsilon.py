"""Plots a private tree's accuracy and AUC against epsilon on the credit card data, and times it over RabbitMQ."""

import argparse
from dataclasses import replace
from pathlib import Path
from statistics import median

import numpy as np
from numpy.typing import NDArray

from benchmarks.datasets import DATASETS, Tables, load, split
from benchmarks.processes import DEFAULT_BROKER, Totals, run_processes, start_clock
from pivot_actors import learners
from pivot_actors.data import match_labels
from pivot_actors.models.model import Model
from pivot_actors.models.options import Bounds, TrainOptions
from pivot_actors.mpc import MpcActor
from pivot_actors.phases.party import Party
from pivot_actors.reports.scores import score
from pivot_actors.runtime import Cost, Session
from tests.reference.trees import predict_reference

DATASET = "credit card"
FILE, LABEL, _ = DATASETS[DATASET]
# From the description of the columns: codes as it lists them, and round sums in New Taiwan dollars.
BOUNDS: Bounds = {
    "LIMIT_BAL": [0, 500_000],
    "SEX": ["1", "2"],
    "EDUCATION": ["1", "2", "3", "4"],
    "MARRIAGE": ["1", "2", "3"],
    "AGE": [18, 80],
    **{f"PAY_{month}": [-1, 9] for month in (0, 2, 3, 4, 5, 6)},
    **{f"BILL_AMT{month}": [0, 200_000] for month in range(1, 7)},
    **{f"PAY_AMT{month}": [0, 20_000] for month in range(1, 7)},
    LABEL: ["0", "1"],
}
MOST_POINTS_LOST, MOST_AUC_LOST, MOST_TIME_RATIO = 0.7, 0.05, 2

Scores = NDArray[np.float64]


def tree_options(epsilon: float | None) -> TrainOptions:
    return TrainOptions.parse({"epsilon": epsilon, "bounds": BOUNDS, "max_depth": 4, "probabilities": True})


def read_parts(folder: Path) -> tuple[Tables, Tables]:
    return split(*load(folder, DATASET), seed=0)


async def train_each(session: Session, folder: Path, runs: list[float | None]) -> list[tuple[Model, Cost]]:
    """The clock covers every OT. The first run is private, so tables that a process builds once count against it."""
    table, results = read_parts(folder)[0][session.names[session.me]], []
    for number, run in enumerate(runs):
        scope = session.scope(f"run{number}")
        await start_clock(scope)
        async with MpcActor(scope) as mpc:
            trained = await learners.train(Party(scope, mpc), table, LABEL, tree_options(run), whole=table)
        results.append((trained.model, session.meter.take()))
    return results


def held_out_scores(model: Model, train: Tables, test: Tables) -> tuple[float, float]:
    """Accuracy in percent, and AUC."""
    truth, answer = match_labels(test["party0"], model.label, model.task), predict_reference(model, train, test)
    scores = score(model.task, model.label.classes, truth, answer.values, answer.probabilities)
    return 100 * scores["accuracy"], scores["auc"]


def plot(private: dict[float, Scores], noiseless: Scores, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.6), layout="constrained")
    figure.suptitle("A depth-4 tree on the credit card data")
    for column, (axes, name) in enumerate(zip(figure.subplots(1, 2), ("accuracy (%)", "AUC"), strict=True)):
        each = [(epsilon, value) for epsilon, scores in private.items() for value in scores[:, column]]
        axes.scatter(*zip(*each, strict=True), s=10, alpha=0.4, label="one run")
        axes.plot(list(private), [scores[:, column].mean() for scores in private.values()], label="mean")
        axes.axhline(noiseless[column], color="black", linestyle="--", linewidth=1, label="no noise")
        axes.set(xscale="log", xlabel="epsilon", ylabel=name)
    axes.legend(loc="lower right")
    figure.savefig(path, dpi=150)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help=f"the folder that holds {FILE}, gzipped or not")
    parser.add_argument("--runs", type=int, default=15, help="at epsilon 1, the timed ones among them")
    parser.add_argument("--timed-runs", type=int, default=3, help="with and without noise, in turn")
    parser.add_argument("--other-epsilons", type=float, nargs="*", default=[0.03, 0.1, 0.3, 3, 10])
    parser.add_argument("--other-runs", type=int, default=3, help="at each of the other epsilons")
    parser.add_argument("--plot", type=Path, default=Path("epsilon.png"))
    parser.add_argument("--broker", default=DEFAULT_BROKER)
    options = parser.parse_args()
    if not 1 <= options.timed_runs <= options.runs:
        parser.error("--timed-runs must be from 1 to --runs")

    train, test = read_parts(options.data)
    exact, noisy = None, 1.0
    runs = [noisy, exact] * options.timed_runs + [noisy] * (options.runs - options.timed_runs)
    runs += options.other_epsilons * options.other_runs
    parties = run_processes(len(train), train_each, options.data, runs, broker=options.broker)

    scores = np.array([held_out_scores(model, train, test) for model, _ in parties[0].result])
    noiseless = scores[runs.index(exact)]
    epsilons = sorted({run for run in runs if run})
    private = {epsilon: scores[[run == epsilon for run in runs]] for epsilon in epsilons}
    print(f"no noise: accuracy {noiseless[0]:.2f}%, AUC {noiseless[1]:.3f}")
    for epsilon, each in private.items():
        (accuracy, auc), (least_accuracy, least_auc) = each.mean(0), each.min(0)
        print(
            f"epsilon {epsilon:g}, {len(each)} runs: accuracy {accuracy:.2f}% (least {least_accuracy:.2f}), "
            f"AUC {auc:.3f} (least {least_auc:.3f})"
        )
    plot(private, noiseless, options.plot)

    seconds: dict[float | None, list[float]] = {exact: [], noisy: []}
    for number, run in enumerate(runs[: 2 * options.timed_runs]):
        totals = Totals.of([replace(party, cost=party.result[number][1]) for party in parties])
        seconds[run].append(totals.seconds)
        print(f"{'epsilon 1' if run else 'no noise'}: {totals}")
    points, auc = noiseless - private[1].mean(0)
    ratio = median(seconds[noisy]) / median(seconds[exact])
    print(f"epsilon 1 loses {points:.2f} points and {auc:.3f} AUC, and takes {ratio:.2f} times as long")
    if points > MOST_POINTS_LOST or auc > MOST_AUC_LOST or ratio > MOST_TIME_RATIO:
        raise SystemExit(f"missed: at most {MOST_POINTS_LOST} points, {MOST_AUC_LOST} AUC and {MOST_TIME_RATIO} times")


if __name__ == "__main__":
    main()
