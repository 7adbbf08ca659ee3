"""The traffic that a training announces, over what its parties then send, with all of them in one process.

python -m benchmarks.traffic_estimate FOLDER [--datasets bank energy] [--models tree fast] [--parties 2] [--hide owner]

FOLDER has the UCI files that datasets.py names, and bank-full.csv. The command fails if a ratio is off by over 1.5.
"""

import argparse
import asyncio
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.datasets import DATASETS, Tables, load
from pivot_actors.data import DatasetSource, Table, read_table
from pivot_actors.models.options import TrainOptions
from tests.support.learning import synthetic
from tests.support.traffic import announced_and_sent

MOST_FACTOR = 1.5
TABLES = (*DATASETS, "bank-full", "regression")
NUMERIC_LABELS = ("energy", "regression")
MODELS = {
    "tree": {},
    "forest": {"model": "forest", "trees": 3},
    "boosting": {"model": "gbdt", "trees": 3},
    "logistic": {"model": "logistic"},
    "fast": {"preset": "fast", "trees": 3},
    "accurate": {"preset": "accurate", "trees": 2},
}


def table_and_label(folder: Path, name: str) -> tuple[Table, str]:
    if name == "regression":
        return Table.from_frame(synthetic(0, rows=2_000, columns=12)), "y"
    if name == "bank-full":
        return read_table(DatasetSource(path=min(folder.glob("bank-full.csv*")))), "y"
    return load(folder, name)


def dealt(table: Table, label: str, parties: int) -> Tables:
    blocks = np.array_split([name for name in table.columns if name != label], parties)
    return {f"party{n}": table.select([*block.tolist(), *[label] * (n == 0)]) for n, block in enumerate(blocks)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--datasets", nargs="+", choices=TABLES, default=TABLES)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--parties", nargs="+", type=int, default=[2, 3])
    parser.add_argument("--hide", choices=("threshold", "feature", "owner", "shape"), default="threshold")
    given, ratios = parser.parse_args(), []
    settings = list(product(given.parties, ("basic", "enhanced")))
    print("| dataset | model |", " | ".join(f"{parties} parties, {protocol}" for parties, protocol in settings), "|")
    print("| --- | --- |" + " ---: |" * len(settings))
    for name in given.datasets:
        table, label = table_and_label(given.folder, name)
        for model in given.models:
            if model == "logistic" and name in NUMERIC_LABELS:
                continue
            cells = []
            for parties, protocol in settings:
                hide = given.hide if protocol == "enhanced" and model != "logistic" else None
                options = TrainOptions.parse(MODELS[model] | {"protocol": protocol, "hide": hide})
                announced, sent = asyncio.run(announced_and_sent(dealt(table, label, parties), label, options))
                ratios.append(announced / sent)
                cells.append(f"{ratios[-1]:.2f} of {sent / 2**20:,.0f} MiB")
            print(f"| {name} | {model} |", " | ".join(cells), "|", flush=True)
    print(f"\nfrom {min(ratios):.2f} to {max(ratios):.2f}")
    raise SystemExit(not 1 / MOST_FACTOR <= min(ratios) <= max(ratios) <= MOST_FACTOR)


if __name__ == "__main__":
    main()
