"""The memory that each party expects a training to need, over the peak of its real client process, reading included.

python -m benchmarks.memory_estimate [--shapes tall deep]

Each shape makes another part of the estimate large. The command fails if a ratio lies outside 1 to 1.6.
"""

import argparse
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from benchmarks.memory import peak_rss
from benchmarks.processes import DEFAULT_BROKER, MIB
from pivot_actors.org import parse_job
from tests.support.federation import Clients, edit_config, small_tables

LEAST_RATIO, MOST_RATIO = 1.0, 1.6


@dataclass(frozen=True)
class JobShape:
    """`columns` has a count for each party. The first party has the label, and `unshared` rows that the others lack."""

    rows: int
    columns: tuple[int, ...]
    options: dict[str, Any] = field(default_factory=dict)
    classes: int = 2
    unshared: int = 0
    parquet: bool = False


_BOOSTING = {"model": "gbdt", "trees": 2}
_HIDDEN = {"protocol": "enhanced"}
SHAPES = {
    "small": JobShape(2_000, (5, 5, 5)),
    "big CSV": JobShape(5_000, (16, 4), {"max_depth": 2}, unshared=800_000),
    "big Parquet": JobShape(5_000, (80, 4), {"max_depth": 1}, unshared=250_000, parquet=True),
    "tall": JobShape(900_000, (2, 2), _BOOSTING | {"trees": 1}, classes=0),
    "subsample": JobShape(400_000, (8, 8), _BOOSTING | {"subsample": 0.25}),
    "deep": JobShape(50_000, (4, 4), {"max_depth": 9}),
    "wide": JobShape(4_000, (90, 90, 90), _BOOSTING | {"trees": 1, "max_depth": 2, "max_splits": 32, "sample_cuts": 2}),
    "digests on disk": JobShape(3_000, (300, 150), {"preset": "fast", "trees": 1, "max_depth": 2}),
    "32 classes": JobShape(15_000, (3, 3), _BOOSTING | {"trees": 1}, classes=32),
    "forest": JobShape(40_000, (6, 6, 6), {"model": "forest", "trees": 4, "max_depth": 5}, classes=3),
    "hidden": JobShape(100_000, (20, 20), _HIDDEN | {"preset": "accurate", "trees": 1, "hide": "feature"}),
    "left join": JobShape(60_000, (8, 8), _BOOSTING | {"join": "left"}, unshared=40_000),
    "logistic": JobShape(60_000, (70, 10), {"model": "logistic", "epochs": 1}),
    "malicious": JobShape(3_000, (3, 3, 3), {"security": "malicious", "max_depth": 2}),
}


def write_tables(shape: JobShape, folder: Path) -> list[Path]:
    random, paths = np.random.default_rng(0), []
    signal = random.normal(size=shape.rows + shape.unshared)
    for party, count in enumerate(shape.columns):
        rows = shape.rows if party else len(signal)
        cells = {f"x{party}_{n}": (signal[:rows] / 4 + random.normal(size=rows)).round(6) for n in range(count)}
        if not party:
            cells["y"] = pd.qcut(signal, shape.classes, labels=False) if shape.classes else signal
        paths.append(folder / f"party{party}.{'parquet' if shape.parquet else 'csv'}")
        write = pyarrow.parquet.write_table if shape.parquet else pyarrow.csv.write_csv
        write(pa.table({"id": np.arange(rows) + 10**9, **cells}), paths[-1])
    return paths


def measure(shape: JobShape, broker: str) -> list[tuple[dict[str, Any], int]]:
    """Each new client's logged estimate, and its peak once the model is stored."""
    with tempfile.TemporaryDirectory() as folder:
        clients = Clients.trial(Path(folder, "trial"), broker, small_tables(len(shape.columns)))
        for client, path in zip(clients, write_tables(shape, Path(folder)), strict=True):
            edit_config(client.path, datasets={"train": {"path": str(path)}})
        options = {"task": "classification" if shape.classes else "regression"} | shape.options
        with clients:
            clients.run(parse_job({"kind": "train", "dataset": "train", "label": "y", "name": "m", "options": options}))
            return [
                (
                    next(each for each in client.events() if each["event"] == "memory_estimated"),
                    peak_rss(client.process.pid),
                )
                for client in clients
            ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shapes", nargs="+", choices=SHAPES, default=list(SHAPES))
    parser.add_argument("--broker", default=DEFAULT_BROKER)
    given, ratios = parser.parse_args(), []
    print("| shape | largest part | estimate, MiB | peak, MiB | ratio at each party |")
    print("| --- | --- | ---: | ---: | --- |")
    for name in given.shapes:
        parties = measure(SHAPES[name], given.broker)
        own = [estimate["bytes"] / peak for estimate, peak in parties]
        estimate, peak = max(parties, key=lambda party: party[1])
        each = ", ".join(f"{ratio:.2f}" for ratio in own)
        print(
            f"| {name} | {estimate['largest']} | {estimate['bytes'] / MIB:,.0f} | {peak / MIB:,.0f} | {each} |",
            flush=True,
        )
        ratios += own
    print(f"\nfrom {min(ratios):.2f} to {max(ratios):.2f}")
    raise SystemExit(not LEAST_RATIO <= min(ratios) <= max(ratios) <= MOST_RATIO)


if __name__ == "__main__":
    main()
