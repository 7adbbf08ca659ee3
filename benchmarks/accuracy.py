"""The accuracy tables: both presets beside XGBoost, or with --paper the paper's settings beside scikit-learn.

Scores are the plain reference's, as the mean of several splits. On the first split the private protocol runs too,
and must give the reference's model and predictions.
"""

import argparse
import json
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xgboost
from sklearn import ensemble, tree

from benchmarks.datasets import DATASETS, Tables, load, split
from benchmarks.hard_tables import HARD_TABLES
from benchmarks.processes import DEFAULT_BROKER, run_processes
from pivot_actors import learners
from pivot_actors.data import DatasetSource, Table, bin_columns, column_values, match_labels, read_table
from pivot_actors.learners.preparation import read_training
from pivot_actors.learners.sampling import columns_a_node
from pivot_actors.models.model import Model
from pivot_actors.models.options import TrainOptions
from pivot_actors.models.question import Question
from pivot_actors.mpc import MpcActor
from pivot_actors.phases.party import NO_SECRET, Party
from pivot_actors.reports.baseline import plaintext_scores
from pivot_actors.reports.scores import score
from pivot_actors.runtime import Session
from tests.reference.trees import predict_reference, train_reference

NAMES = list(dict.fromkeys([*DATASETS, "bank-full", *HARD_TABLES]))
NUMERIC = {"energy", "heavy-tailed label"}
# How far below XGBoost a mean score may lie.
MARGINS = {"auc": 0.005, "r2": 0.02}
ESTIMATORS = {
    "tree": (tree.DecisionTreeRegressor, tree.DecisionTreeClassifier),
    "forest": (ensemble.RandomForestRegressor, ensemble.RandomForestClassifier),
    "gbdt": (ensemble.GradientBoostingRegressor, ensemble.GradientBoostingClassifier),
}


@cache
def table_of(folder: Path, dataset: str, rows: int) -> tuple[Table, str]:
    """The table and its label. `rows` is the size of a generated one."""
    if dataset in HARD_TABLES:
        return Table.from_frame(HARD_TABLES[dataset](np.random.default_rng(0), rows)), "y"
    if dataset in DATASETS:
        return load(folder, dataset)
    plain = folder / f"{dataset}.csv"
    return read_table(DatasetSource(path=plain if plain.exists() else folder / f"{dataset}.csv.gz")), "y"


async def _private(
    session: Session, source: tuple[Path, str, int], options: TrainOptions
) -> tuple[Model, learners.Answers | None]:
    table, label = table_of(*source)
    train, test = (tables[session.names[session.me]] for tables in split(table, label, options.seed))
    async with MpcActor(session) as mpc:
        party = Party(session, mpc, None, NO_SECRET)
        trained = await learners.train(party, train, label, options, whole=train)
        return trained.model, await learners.predict(
            party, trained.model, trained.part, test, 0, Question(options.probabilities)
        )


def xgboost_scores(model: Model, options: TrainOptions, train: Tables, test: Tables) -> dict[str, float]:
    """Depth 4 and 100 trees on the raw columns, with native categories and every other setting at its default."""
    known, new = {}, {}
    for name in train:
        for column in read_training(train[name], model.label.name, options, whole=train[name]).columns:
            old, fresh = (column_values(tables[name], column) for tables in (train, test))
            if column.kind == "category":
                old = pd.Categorical(old)
                fresh = pd.Categorical.from_codes(old.categories.get_indexer(fresh), old.categories)
            known[f"c{len(known)}"], new[f"c{len(new)}"] = old, fresh
    labels, truth = (match_labels(tables["party0"], model.label, model.task) for tables in (train, test))
    kind = xgboost.XGBClassifier if model.probabilities else xgboost.XGBRegressor
    estimator = kind(n_estimators=100, max_depth=4, enable_categorical=True, n_jobs=1).fit(pd.DataFrame(known), labels)
    probabilities = estimator.predict_proba(pd.DataFrame(new)) if model.probabilities else None
    return score(model.task, model.label.classes, truth, estimator.predict(pd.DataFrame(new)), probabilities)


def same_cut_scores(model: Model, options: TrainOptions, train: Tables, test: Tables) -> dict[str, float]:
    """scikit-learn on our bins, with one indicator for each category that we offer."""
    known, new, columns = [], [], 0
    for name in train:
        cuts = read_training(train[name], model.label.name, options, whole=train[name]).columns
        columns += len(cuts)
        for features, table in ((known, train[name]), (new, test[name])):
            for column, bins in zip(cuts, bin_columns(table, cuts, options.max_splits), strict=True):
                features += [bins == cut for cut in range(column.cuts)] if column.kind == "category" else [bins]
    settings = {"max_depth": options.max_depth, "min_samples_leaf": options.min_samples_leaf}
    if options.model == "forest":
        # The same share of the features, since indicators make them more than our columns.
        settings |= {"max_features": columns_a_node(options, model.task, columns) / columns}
    if options.model == "gbdt":
        settings |= {"learning_rate": options.learning_rate}
    if options.trees:
        settings |= {"n_estimators": options.trees}
    estimator = ESTIMATORS[options.model][model.probabilities](random_state=options.seed, **settings)
    labels, truth = (match_labels(tables["party0"], model.label, model.task) for tables in (train, test))
    estimator.fit(np.column_stack(known), labels)
    rows = np.column_stack(new)
    probabilities = estimator.predict_proba(rows) if model.probabilities else None
    return score(model.task, model.label.classes, truth, estimator.predict(rows), probabilities)


def _raw_scores(model: Model, _: TrainOptions, train: Tables, test: Tables) -> dict[str, float]:
    return plaintext_scores(model, train, test)


def measure(arguments: argparse.Namespace, dataset: str, values: dict[str, Any], peers: list[Any]) -> tuple[list, str]:
    """For us and then each of `peers`, the scores on each split; and whether the protocol equals the reference."""
    source = arguments.data, dataset, arguments.rows
    (table, label), scores, equal = table_of(*source), [], "not run"
    for seed in range(arguments.first_split, arguments.first_split + arguments.splits):
        options = TrainOptions.parse({**values, **arguments.set, "seed": seed, "probabilities": dataset not in NUMERIC})
        train, test = split(table, label, seed)
        model = train_reference(train, label, options)
        answers, truth = predict_reference(model, train, test), match_labels(test["party0"], model.label, model.task)
        ours = score(model.task, model.label.classes, truth, answers.values, answers.probabilities)
        scores.append([ours, *(peer(model, options, train, test) for peer in peers)])
        if seed == arguments.first_split and (arguments.private is None or dataset in arguments.private):
            private_model, private = run_processes(3, _private, source, options, broker=arguments.broker)[0].result
            equal = "yes" if private_model == model and np.allclose(private.values, answers.values, 1e-9, 0) else "NO"
    return list(zip(*scores, strict=True)), equal


def cell(scores: list[dict[str, float]]) -> str:
    if "mse" in scores[0]:
        return f"MSE {np.mean([each['mse'] for each in scores]):,.0f}"
    accuracy, auc = (np.mean([each[name] for each in scores]) for name in ("accuracy", "auc"))
    return f"{100 * accuracy:.2f}%, AUC {auc:.4f}"


def print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def paper_table(arguments: argparse.Namespace) -> None:
    print_row("data", "model", "Pivot", "scikit-learn, same cuts", "scikit-learn, raw columns", "private = reference")
    print_row(*["---"] * 6)
    for dataset in arguments.datasets or DATASETS:
        for kind in ESTIMATORS:
            scores, equal = measure(arguments, dataset, {"model": kind}, [same_cut_scores, _raw_scores])
            print_row(dataset, kind, *map(cell, scores), equal)


def preset_table(arguments: argparse.Namespace) -> None:
    print_row("data", "score", "XGBoost", *(f"--preset {each}" for each in arguments.presets), "private = reference")
    print_row(*["---"] * (4 + len(arguments.presets)))
    for dataset in arguments.datasets or NAMES:
        name, theirs, cells, equals = "r2" if dataset in NUMERIC else "auc", None, [], []
        for preset in arguments.presets:
            scores, equal = measure(arguments, dataset, {"preset": preset}, [] if theirs else [xgboost_scores])
            ours, *peer = (np.mean([each[name] for each in side]) for side in scores)
            theirs = theirs or peer[0]
            cells.append(f"{ours - theirs:+.4f}" + ("" if ours >= theirs - MARGINS[name] else " MISSED"))
            equals.append(equal)
        print_row(dataset, name.upper(), f"{theirs:.4f}", *cells, ", ".join(equals))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with the UCI files")
    parser.add_argument("--paper", action="store_true", help="tree, forest and boosting with the default options")
    parser.add_argument("--datasets", nargs="+", choices=NAMES, help="default: all, or with --paper its three")
    parser.add_argument("--splits", type=int, default=5)
    parser.add_argument("--first-split", type=int, default=10, help="the presets were tuned on 0 to 4 and from 100 on")
    parser.add_argument("--presets", nargs="+", default=["accurate", "fast"])
    parser.add_argument("--rows", type=int, default=40_000, help="of each generated table")
    parser.add_argument("--private", nargs="*", choices=NAMES, help="run the protocol on these only; default: on all")
    parser.add_argument("--set", type=json.loads, default={}, help="further job options, as a JSON object")
    parser.add_argument("--broker", default=DEFAULT_BROKER)
    arguments = parser.parse_args()
    (paper_table if arguments.paper else preset_table)(arguments)


if __name__ == "__main__":
    main()
