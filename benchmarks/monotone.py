"""Monotone columns: their accuracy on the credit card data beside XGBoost's, and what they add to a tree's cost.

python -m benchmarks.monotone [--data FOLDER] [--splits 3] [--trees 4] [--hide owner]

The scores are the plain reference's, which tests hold equal to the private model's. The cost is that of boosting on
50,000 rows and 3 x 15 columns with 32 cuts, with every column constrained and with none.
"""

import argparse
import statistics
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score
from xgboost import XGBClassifier

from benchmarks.datasets import Tables, load, split
from benchmarks.processes import DEFAULT_BROKER, describe_machine
from benchmarks.training import Workload, measure
from pivot_actors.data import Table, column_values
from pivot_actors.models.columns import ColumnCuts
from pivot_actors.models.options import TrainOptions
from tests.reference.trees import predict_reference, train_reference

MOST_AUC_GAP = 0.005
MOST_COST = 1.25
INCREASING = ["PAY_0", *(f"PAY_{month}" for month in range(2, 7))]
DECREASING = ["LIMIT_BAL", *(f"PAY_AMT{month}" for month in range(1, 7))]


def pooled(tables: Tables) -> pd.DataFrame:
    numbers = ((table, ColumnCuts(name=name, kind="number")) for table in tables.values() for name in table.columns)
    return pd.DataFrame({column.name: column_values(table, column) for table, column in numbers})


def aucs(table: Table, label: str, seed: int) -> tuple[float, float]:
    """Ours with --preset accurate, and XGBoost's with as many trees, as deep, and its other defaults."""
    train, test = split(table, label, seed)
    directions = {"increasing": INCREASING, "decreasing": DECREASING}
    options = TrainOptions.parse({"preset": "accurate", "probabilities": True, **directions})
    ours = predict_reference(train_reference(train, label, options), train, test).probabilities[:, 1]
    x, new = pooled(train), pooled(test)
    y, truth = x.pop(label), new.pop(label)
    signs = dict.fromkeys(INCREASING, 1) | dict.fromkeys(DECREASING, -1)
    booster = XGBClassifier(n_estimators=options.trees, max_depth=options.max_depth, monotone_constraints=signs)
    return roc_auc_score(truth, ours), roc_auc_score(truth, booster.fit(x, y).predict_proba(new)[:, 1])


def accurate_enough(folder: Path, splits: int) -> bool:
    table, label = load(folder, "credit card")
    ours, theirs = np.mean([aucs(table, label, seed) for seed in range(splits)], axis=0)
    print(f"AUC, mean of {splits} splits: {ours:.4f}, and {theirs:.4f} for XGBoost with the same constraints")
    return bool(ours >= theirs - MOST_AUC_GAP)


def cheap_enough(arguments: argparse.Namespace) -> bool:
    options = {"model": "gbdt", "trees": arguments.trees, "max_splits": 32}
    hidden = {"protocol": "enhanced", "hide": arguments.hide} if arguments.hide else {}
    free = Workload(rows=arguments.rows, classes=2, options=options | hidden)
    # Each column gets the direction that it has on the whole, so that the trees are as full as without constraints.
    x, y = free.data()
    names = np.array([f"x{party}_{column}" for party in range(free.parties) for column in range(free.columns)])
    rising = x[y == 1].mean(0) > x[y == 0].mean(0)
    constrained = free.with_options(increasing=names[rising].tolist(), decreasing=names[~rising].tolist())
    ratios = []
    for run in range(arguments.runs):
        order = 1 if run % 2 else -1  # Neither always goes first.
        totals = [measure(each, arguments.broker).train for each in (free, constrained)[::order]][::order]
        costs = [each.mean_of(arguments.trees) for each in totals]
        print(f"a free tree: {costs[0]}\na constrained tree: {costs[1]}", flush=True)
        ratios.append(costs[1].seconds / costs[0].seconds)
    print(f"constraints take {statistics.median(ratios):.2f} times as long")
    return statistics.median(ratios) <= MOST_COST


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="holds the credit card data; without it, no scores")
    parser.add_argument("--splits", type=int, default=3)
    parser.add_argument("--trees", type=int, default=4)
    parser.add_argument("--rows", type=int, default=Workload.rows)
    parser.add_argument("--runs", type=int, default=3, help="timed pairs of trainings; 0 for none")
    parser.add_argument("--hide", choices=["threshold", "feature", "owner", "shape"])
    parser.add_argument("--broker", default=DEFAULT_BROKER)
    arguments = parser.parse_args()
    print(describe_machine())
    accurate = arguments.data is None or accurate_enough(arguments.data, arguments.splits)
    cheap = not arguments.runs or cheap_enough(arguments)
    raise SystemExit(not (accurate and cheap))


if __name__ == "__main__":
    main()
