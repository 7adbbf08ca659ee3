"""Time and peak memory of what a party does with its CSV file before training: read, digest, fit cuts, bin.

python -m benchmarks.reading [--shapes wide tall] [--against FOLDER]

pandas' `read_csv` of the same file is the yardstick. `--against` names a checkout of another release to measure too.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from benchmarks.memory import peak_rss

# Rows, columns, and the decimals of each number.
SHAPES = {
    "small": (20_000, 15, 6),
    "wide": (100_000, 110, 6),
    "tall": (1_000_000, 15, 15),
    "short": (1_000_000, 50, 2),
    "counts": (1_000_000, 30, 0),
}


def write_table(path: Path, rows: int, columns: int, decimals: int) -> None:
    random = np.random.default_rng(0)
    cells = {f"x{n}": random.normal(0, 1 if decimals else 50, rows).round(decimals) + 0.0 for n in range(columns)}
    pyarrow.csv.write_csv(pa.table({"id": np.arange(rows), **cells}), path)


def steps_of(path: Path) -> dict[str, float]:
    from pivot_actors.data import DatasetSource, bin_columns, fit_columns, read_table

    marks = [time.process_time()]

    def timed(result):
        marks.append(time.process_time())
        return result

    table = timed(read_table(DatasetSource(path=path, id="id")))
    timed(table.digest())
    aligned = table.take(np.random.default_rng(0).permutation(table.rows))
    columns, _ = timed(fit_columns(aligned, aligned.columns, 32))
    timed(bin_columns(aligned, columns, 32))
    return dict(zip(("read", "digest", "fit", "bin"), np.diff(marks).tolist(), strict=True))


def measure(path: Path, reader: str) -> dict[str, float]:
    """In a process of its own. `reader` is "pandas", or the folder that holds `pivot_actors`."""
    if reader == "pandas":
        start = time.process_time()
        pd.read_csv(path)
        steps = {"read": time.process_time() - start, "digest": 0.0, "fit": 0.0, "bin": 0.0}
    else:
        sys.path.insert(0, reader)
        steps = steps_of(path)
    return steps | {"all": sum(steps.values()), "peak": peak_rss() / 2**20}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shapes", nargs="+", choices=SHAPES, default=list(SHAPES)[1:])
    parser.add_argument("--against", type=Path, metavar="FOLDER")
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        print(json.dumps(measure(Path(arguments.measure[0]), arguments.measure[1])))
        return
    readers = {"pandas": "pandas", "this": str(Path(__file__).parents[1])}
    readers |= {"other": str(arguments.against)} if arguments.against else {}
    for shape in arguments.shapes:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "table.csv"
            write_table(path, *SHAPES[shape])
            command = [sys.executable, "-m", "benchmarks.reading", "--measure", str(path)]
            results = {name: json.loads(subprocess.check_output([*command, each])) for name, each in readers.items()}
            print(f"\n{shape}: {path.stat().st_size / 2**20:,.0f} MiB. CPU seconds, and memory in MiB")
        print(pd.DataFrame.from_dict(results, orient="index").round(2).to_string())


if __name__ == "__main__":
    main()
