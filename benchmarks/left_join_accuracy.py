"""A bank's 10,000 customers, of whom a retailer knows 68% and a telco 62%: `--join left` beside XGBoost.

The table is the credit card one, and each partner has strangers too. Scores are the plain reference's, as the mean of
several splits. On the first split three client processes train too, with ids shown and hidden, and must answer for
every customer as the reference does.
"""

import argparse
import asyncio
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xgboost
from sklearn.metrics import roc_auc_score

from benchmarks.datasets import DATASETS
from benchmarks.processes import DEFAULT_BROKER
from pivot_actors.models.options import TrainOptions
from pivot_actors.org import parse_job
from tests.reference.trees import predict_reference, train_reference
from tests.support.federation import Clients
from tests.support.joins import KNOWN, cut_on, ids_that_count, pooled, tables_of

FILE, LABEL, ID = DATASETS["credit card"]
CUSTOMERS, STRANGERS, TEST_SHARE, MARGIN = 10_000, 2_000, 0.2, 0.005
WAYS = {"shown": {}, "hidden": {"ids": "hidden", "protocol": "enhanced"}}

Frames = dict[str, pd.DataFrame]


def deal(frame: pd.DataFrame, seed: int) -> tuple[Frames, Frames]:
    """Each party's rows to train on and to test. The columns go to the parties in three blocks."""
    random = np.random.default_rng(seed)
    frame = frame.iloc[random.permutation(len(frame))]
    blocks = [block.tolist() for block in np.array_split(frame.columns.drop(LABEL), 3)]
    frames = {"party0": frame[[*blocks[0], LABEL]][:CUSTOMERS]}
    for (party, share), block in zip(KNOWN.items(), blocks[1:], strict=True):
        known = random.choice(CUSTOMERS, round(share * CUSTOMERS), replace=False)
        strangers = CUSTOMERS + random.choice(len(frame) - CUSTOMERS, STRANGERS, replace=False)
        frames[party] = frame[block].iloc[np.concatenate([known, strangers])]
    test = frame.index[random.random(len(frame)) < TEST_SHARE]
    return (
        {party: own[~own.index.isin(test)] for party, own in frames.items()},
        {party: own[own.index.isin(test)] for party, own in frames.items()},
    )


def options_of(way: str, trees: int) -> TrainOptions:
    return TrainOptions.parse(
        {"preset": "accurate", "trees": trees, "probabilities": True, "join": "left", **WAYS[way]}
    )


def reference_chances(train: Frames, test: Frames, options: TrainOptions) -> np.ndarray:
    rows = pooled(train, train["party0"].index)
    cuts = cut_on(train, "left") if options.ids == "hidden" else rows
    model = train_reference(rows, LABEL, options, cut_on=cuts)
    return predict_reference(model, cuts, pooled(test, test["party0"].index)).probabilities[:, 1]


def xgboost_chances(train: Frames, test: Frames) -> np.ndarray:
    """Depth 4 and 100 trees on the pooled left join, with every other setting at its default."""
    known, new = (frames["party0"].join([frames[party] for party in KNOWN]) for frames in (train, test))
    estimator = xgboost.XGBClassifier(n_estimators=100, max_depth=4, n_jobs=1)
    return estimator.fit(known.drop(columns=LABEL), known[LABEL]).predict_proba(new.drop(columns=LABEL))[:, 1]


def check_protocol(train: Frames, test: Frames, trees: int, broker: str) -> None:
    tables = {party: {"train": tables_of(train)[party], "test": tables_of(test)[party]} for party in train}
    with tempfile.TemporaryDirectory() as folder, Clients.trial(Path(folder), broker, tables) as clients:
        for way in WAYS:
            options = options_of(way, trees)
            job = {"kind": "train", "dataset": "train", "label": LABEL, "name": way, "options": options}
            trained = clients.run(parse_job(job))
            asked = clients.run(parse_job({"kind": "predict", "dataset": "test", "name": way, "probabilities": True}))
            result = asyncio.run(clients[0].front_end.predictions(asked.id))
            expected = reference_chances(train, test, options)
            if result.ids != test["party0"].index.tolist() or not np.allclose(
                result.probabilities[:, 1], expected, 1e-12, 0
            ):
                raise SystemExit(f"with ids {way}, the protocol does not answer as the reference does")
            print(
                f"ids {way}: {trees} trees on {trained.rows:,} rows answer for all {len(result.ids):,} test customers "
                f"as the reference does; aligning took {trained.costs['align'].seconds:.1f} s, and training "
                f"{trained.costs['train'].seconds:.1f} s",
                flush=True,
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help=f"the folder that holds {FILE}, which may be gzipped")
    parser.add_argument("--splits", type=int, default=5)
    parser.add_argument("--protocol-trees", type=int, default=3, help="trees of the real run; 0 leaves it out")
    parser.add_argument("--broker", default=DEFAULT_BROKER)
    arguments = parser.parse_args()

    plain = arguments.data / FILE
    frame = pd.read_csv(plain if plain.exists() else arguments.data / f"{FILE}.gz", dtype={ID: str}, index_col=ID)
    frame.index.name = "id"
    if arguments.protocol_trees:
        check_protocol(*deal(frame, 0), arguments.protocol_trees, arguments.broker)
    scores = []
    for seed in range(arguments.splits):
        train, test = deal(frame, seed)
        chances = [
            *(reference_chances(train, test, options_of(way, 100)) for way in WAYS),
            xgboost_chances(train, test),
        ]
        scores.append([roc_auc_score(test["party0"][LABEL], each) for each in chances])
        common = len(ids_that_count(train, "inner")) / len(train["party0"])
        print(f"split {seed}: {common:.0%} common; AUC {np.round(scores[-1], 4).tolist()}", flush=True)
    if scores:
        shown, hidden, theirs = np.mean(scores, axis=0)
        print(f"mean AUC: {shown:.4f} with ids shown, {hidden:.4f} with ids hidden, {theirs:.4f} for XGBoost")
        if min(shown, hidden) < theirs - MARGIN:
            raise SystemExit(f"that is more than {MARGIN} below XGBoost")


if __name__ == "__main__":
    main()
