"""Poisson and Tweedie boosting on generated claims with exposures: the deviance beside XGBoost's, and the cost.

python -m benchmarks.claims [--rows 50000] [--trees 30] [--splits 5] [--private]

The deviances are the plain reference's, which tests hold equal to the private model's. --private runs the protocol
between three parties in this process instead, and prints what it took. XGBoost runs twice, the second time with one
more bin: on few rows of rare, large claims, where the cuts happen to fall moves the deviance by more than 1%.
"""

import argparse
import time

import numpy as np
import pandas as pd
import xgboost
from sklearn.metrics import mean_tweedie_deviance

from pivot_actors import PivotRegressor
from pivot_actors.models.options import TrainOptions
from tests.reference.trees import predict_reference, train_reference
from tests.support.boosting import claims, dealt

MOST_GAP = 0.01
DEPTH, CUTS, RATE = 4, 16, 0.2
OBJECTIVES = {"poisson": (1.0, "count:poisson"), "tweedie": (1.5, "reg:tweedie")}


def ours(train: pd.DataFrame, test: pd.DataFrame, objective: str, arguments: argparse.Namespace) -> np.ndarray:
    values = {"model": "gbdt", "objective": objective, "exposure": "years", "trees": arguments.trees}
    values |= {"max_depth": DEPTH, "max_splits": CUTS, "learning_rate": RATE}
    if not arguments.private:
        model = train_reference(dealt(train), "y", TrainOptions.parse(values))
        return predict_reference(model, dealt(train), dealt(test)).values
    started = time.process_time()
    fitted = PivotRegressor(**values).fit(train.drop(columns="y"), train.y)
    print(f"{objective}: {(time.process_time() - started) / arguments.trees:.2f} CPU s a tree", flush=True)
    return fitted.predict(test.drop(columns="y"))


def theirs(train: pd.DataFrame, test: pd.DataFrame, objective: str, trees: int, cuts: int) -> np.ndarray:
    """XGBoost has no start beside a margin, so the margin includes the mean rate."""
    rate = train.y.sum() / train.years.sum()
    known, new = (
        xgboost.DMatrix(each.filter(like="x"), each.y, base_margin=np.log(rate * each.years)) for each in (train, test)
    )
    settings = {"objective": objective, "max_depth": DEPTH, "max_bin": cuts + 1, "eta": RATE, "nthread": 1}
    return xgboost.train(settings, known, trees).predict(new)


def close_enough(objective: str, arguments: argparse.Namespace) -> bool:
    power, their_name = OBJECTIVES[objective]
    frame, deviances, least = claims(arguments.rows, seed=77, amounts=power > 1, rate=0.15), [], np.inf
    for seed in range(arguments.splits):
        train = frame.sample(frac=0.75, random_state=seed)
        test = frame.drop(train.index)
        constant = train.y.sum() / train.years.sum() * test.years
        rivals = (theirs(train, test, their_name, arguments.trees, cuts) for cuts in (CUTS, CUTS + 1))
        answers = ours(train, test, objective, arguments), *rivals, constant
        deviances.append([mean_tweedie_deviance(test.y, each, power=power) for each in answers])
        least = min(least, answers[0].min())
    here, there, finer, constant = np.mean(deviances, axis=0)
    print(
        f"{objective}, mean of {arguments.splits} splits: {here:.5g}, {here / there - 1:+.2%} from XGBoost's "
        f"{there:.5g} ({finer:.5g} with one more bin; {constant:.5g} for one rate). Lowest prediction: {least:.2g}"
    )
    return abs(here / there - 1) <= MOST_GAP and least >= 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rows", type=int, default=50_000)
    parser.add_argument("--trees", type=int, default=30)
    parser.add_argument("--splits", type=int, default=5)
    parser.add_argument("--private", action="store_true")
    arguments = parser.parse_args()
    verdicts = [close_enough(objective, arguments) for objective in OBJECTIVES]
    raise SystemExit(not all(verdicts))


if __name__ == "__main__":
    main()
