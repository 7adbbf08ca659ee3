"""The paper's sweeps and baselines over RabbitMQ, as a table and a plot."""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.baselines import train_in_the_clear, train_on_shares
from benchmarks.processes import DEFAULT_BROKER, describe_machine
from benchmarks.training import Trainer, Workload, measure, train_privately

FULL = {
    "parties": [2, 3, 4, 6, 8, 10],
    "rows": [5_000, 10_000, 50_000, 100_000, 200_000],
    "columns": [5, 15, 30, 60, 120],
    "max_splits": [2, 4, 8, 16, 32],
    "max_depth": [2, 3, 4, 5, 6],
    "trees": [2, 4, 8, 16, 32],
}
QUICK = {
    "parties": [2, 3, 5, 10],
    "rows": [2_000, 8_000, 32_000],
    "columns": [3, 12, 48],
    "max_splits": [2, 8, 32],
    "max_depth": [2, 4, 6],
    "trees": [2, 4],
}
# Beyond this many products a level, training wholly on shares takes too long to be worth waiting for.
MOST_PRODUCTS_ON_SHARES = {"full": 2e8, "quick": 4e6}
Results = dict[str, dict[str, dict[int, float]]]


def series(sweep: str, workload: Workload, most_products: float) -> Iterator[tuple[str, Workload, Trainer]]:
    if sweep == "trees":
        for model in ("forest", "gbdt"):
            yield f"{model}, classes", workload.with_options(model=model), train_privately
            yield f"{model}, numbers", replace(workload, classes=0).with_options(model=model), train_privately
        return
    predicting = replace(workload, predict_rows=workload.rows if sweep in ("parties", "max_depth") else 0)
    yield "basic", predicting, train_privately
    yield "enhanced", predicting.with_options(protocol="enhanced"), train_privately
    if sweep in ("parties", "rows"):
        yield "in the clear", workload, train_in_the_clear
        candidates = workload.parties * workload.columns * workload.options.get("max_splits", 8)
        if workload.rows * candidates * workload.parties * (workload.parties - 1) <= most_products:
            yield "on shares", workload, train_on_shares


def table(results: Results) -> str:
    blocks = []
    for title, lines in results.items():
        points = sorted({point for line in lines.values() for point in line})
        rows = [[title, *(f"{point:,}" for point in points)], ["---"] * (1 + len(points))]
        rows += [[name, *(f"{line[x]:.3g}" if x in line else "" for x in points)] for name, line in lines.items()]
        blocks.append("\n".join(f"| {' | '.join(row)} |" for row in rows))
    return "\n\n".join(blocks) + "\n"


def plot(results: Results, path: Path) -> None:
    figure = Figure(figsize=(14, 6.5), layout="constrained")
    for place, (title, lines) in enumerate(results.items(), 1):
        axes = figure.add_subplot(2, 4, place, title=title, yscale="log")
        for name, line in lines.items():
            axes.plot(list(line), list(line.values()), marker="o", label=name)
        axes.legend()
    figure.savefig(path, dpi=80)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="around 2,000 rows, 3 columns a party, 4 cuts, depth 3")
    parser.add_argument("--only", nargs="+", choices=list(FULL), default=list(FULL))
    parser.add_argument("--encryption", choices=("lattice", "paillier"), default="lattice")
    parser.add_argument("--out", type=Path, required=True, help="a folder for sweeps.md and sweeps.png")
    parser.add_argument("--broker", default=DEFAULT_BROKER)
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    centre = Workload(2_000, columns=3, options={"max_splits": 4, "max_depth": 3}) if arguments.quick else Workload()
    centre = centre.with_options(encryption=arguments.encryption)
    heading = f"{describe_machine(arguments.encryption == 'paillier')}.\n\n"
    results: Results = {}
    for sweep in arguments.only:
        for point in (QUICK if arguments.quick else FULL)[sweep]:
            change = {sweep: point}
            varied = replace(centre, **change) if hasattr(centre, sweep) else centre.with_options(**change)
            limit = MOST_PRODUCTS_ON_SHARES["quick" if arguments.quick else "full"]
            for name, workload, trainer in series(sweep, varied, limit):
                found = measure(workload, arguments.broker, trainer)
                print(f"{sweep} {point}, {name}: {found.train}", flush=True)
                results.setdefault(f"training s, by {sweep}", {}).setdefault(name, {})[point] = found.train.seconds
                if found.predict:
                    line = results.setdefault(f"prediction ms a row, by {sweep}", {}).setdefault(name, {})
                    line[point] = 1000 * found.predict.seconds / workload.predict_rows
        (arguments.out / "sweeps.md").write_text(heading + table(results))
    plot(results, arguments.out / "sweeps.png")
    print(heading + table(results))


if __name__ == "__main__":
    main()
