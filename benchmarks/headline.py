"""The headline figures over RabbitMQ, each beside its target and beside SecretFlow SGB with Okamoto-Uchiyama.

The real job is boosting on two classes with --preset fast: 50,000 rows, 3 parties x 15 columns, 32 cuts and depth 4.
The paper's tree is one tree on four classes with 8 cuts. The clock covers reading the files, aligning the ids, and
every OT and digest. A broadcast counts once in what is sent.

real      the real job
hidden    the same with --hide owner
full      the real job with every cut scored: with the default options, and with --preset accurate
two       the real job's columns at two parties, sampled and in full
wide      twice the rows, and 330 columns
deep      depth 6
tall      twenty times the rows, all of them and with --subsample 0.125
link      the real job when each party has a slow link to the broker
paper     the paper's tree
columns   the memory that 2,000 columns take
parties   the paper's tree among many parties
memory    the real job's memory after a tenth of a long run, and at its end
variants  the paper's tree under each hiding level and on the paper's own route, with predictions
"""

import argparse
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property

from benchmarks.peer import secretflow_seconds
from benchmarks.processes import DEFAULT_BROKER, GIB, MIB, Totals, describe_machine
from benchmarks.training import Workload, measure
from tests.support.proxy import Proxy

USUAL_PARTS = ("real", "hidden", "full", "two", "wide", "deep", "tall", "link", "paper")
PARTS = (*USUAL_PARTS, "columns", "parties", "memory", "variants")


def target(what: str, found: float, most: float | None) -> None:
    verdict = "" if most is None else f", target at most {most:,g}: {'met' if found <= most else 'MISSED'}"
    print(f"  {what}: {found:,.3f}{verdict}", flush=True)


class Headline:
    def __init__(self, given: argparse.Namespace) -> None:
        self.given = given
        self.paper_tree = Workload(given.rows)
        self.real_job = replace(self.paper_tree, classes=2).with_options(preset="fast", trees=given.trees)
        self._peer_seconds: dict[tuple[object, ...], float] = {}

    def run(self, name: str, workload: Workload, brokers: list[str] | None = None) -> Totals:
        """The mean cost of a tree."""
        found, trees = measure(workload, brokers or self.given.broker), workload.trees
        print(f"\n{name}, {workload.rows:,} rows: {found.train}")
        if trees > 1:
            print(f"  mean of {trees} trees: {found.train.mean_of(trees)}")
        if found.predict:
            print(f"  predicts {workload.predict_rows / found.predict.seconds:,.0f} rows a second")
        print(f"\n{found.by_phase()}\n", flush=True)
        return found.train.mean_of(trees)

    @cached_property
    def real_tree(self) -> Totals:
        return self.run("The real job", self.real_job)

    def beside_secretflow(self, ours: Totals, workload: Workload, most: float | None = None) -> None:
        if not self.given.secretflow:
            print("  not compared with SGB: give --secretflow")
            return
        options = workload.parsed_options
        shape = workload.rows, workload.parties, workload.columns, options.max_splits, options.max_depth
        if shape not in self._peer_seconds:
            # One of its trees on a large table takes minutes.
            trees = min(workload.trees, self.given.secretflow_trees if workload.rows == self.given.rows else 1)
            self._peer_seconds[shape] = secretflow_seconds(self.given.secretflow, workload, trees)
        target("our time over SGB's", ours.seconds / self._peer_seconds[shape], most)

    def real(self) -> None:
        target("MiB a tree", self.real_tree.bytes / MIB, 60)
        target("rounds a tree", self.real_tree.rounds, 250)
        self.beside_secretflow(self.real_tree, self.real_job, 0.15)

    def hidden(self) -> None:
        real, job = self.real_tree, self.real_job.with_options(protocol="enhanced", hide="owner")
        target("time over the open job's", self.run("The real job, --hide owner", job).seconds / real.seconds, 2)

    def full(self) -> None:
        defaults = self.real_job.with_options(preset=None, model="gbdt", max_splits=32)
        self.beside_secretflow(self.run("The real job, every cut", defaults), defaults, 0.3)
        accurate = self.real_job.with_options(preset="accurate")
        self.beside_secretflow(self.run("The real job, --preset accurate", accurate), accurate, 0.3)

    def two(self) -> None:
        for preset in ("fast", "accurate"):
            job = replace(self.real_job, parties=2, columns=22).with_options(preset=preset)
            self.beside_secretflow(self.run(f"Two parties with 22 columns each, --preset {preset}", job), job)

    def wide(self) -> None:
        real, job = self.real_tree, replace(self.real_job, rows=2 * self.given.rows, columns=110)
        found = self.run("330 columns", job)
        target("time over the real job's", found.seconds / real.seconds, 3.5)
        target("MiB a tree", found.bytes / MIB, 170)
        target("GiB at the largest party", found.peak_rss / GIB, 1.5)
        self.beside_secretflow(found, job)

    def deep(self) -> None:
        real, job = self.real_tree, self.real_job.with_options(max_depth=6)
        found = self.run("Depth 6", job)
        target("time over the real job's", found.seconds / real.seconds, 3.5)
        self.beside_secretflow(found, job)

    def tall(self) -> None:
        job = replace(self.real_job, rows=20 * self.given.rows)
        for name, each, most in (
            ("Tall", job.with_options(trees=min(job.trees, 4)), 1000),
            ("Tall, --subsample 0.125", job.with_options(subsample=0.125), 200),
        ):
            found = self.run(name, each)
            target("MiB a tree", found.bytes / MIB, most)
            self.beside_secretflow(found, each)

    def paper(self) -> None:
        self.beside_secretflow(self.run("The paper's tree", self.paper_tree), self.paper_tree, 0.5)

    def columns(self) -> None:
        found = self.run("2,001 columns", replace(self.real_job, columns=667).with_options(trees=2))
        target("GiB at the largest party", found.peak_rss / GIB, 4)

    def parties(self) -> None:
        count = self.given.parties
        found = self.run(f"The paper's tree, {count} parties", replace(self.paper_tree, parties=count))
        target("GiB", found.bytes / GIB, 8)

    def memory(self) -> None:
        found = measure(self.real_job.with_options(trees=self.given.long_trees), self.given.broker)
        for party, trace in enumerate(found.memory):
            print(f"  party{party}: {trace}")

    def link(self) -> None:
        given = self.given
        with ExitStack() as stack:
            proxies = [
                stack.enter_context(Proxy(given.broker, given.round_trip, bits_a_second=given.mbit * 1e6))
                for _ in range(self.real_job.parties)
            ]
            name = f"The real job at {given.mbit:g} Mbit/s each way, {1000 * given.round_trip:g} ms there and back"
            found = self.run(name, self.real_job, [proxy.url for proxy in proxies])
        print(f"  MiB through each link, both ways: {', '.join(f'{proxy.bytes / MIB:,.0f}' for proxy in proxies)}")
        target("seconds a tree", found.seconds, 12)

    def variants(self) -> None:
        predicting = replace(self.paper_tree, predict_rows=2 * self.given.rows)
        self.run("The paper's tree", predicting)
        for hide in ("threshold", "feature", "owner", "shape"):
            self.run(f"The paper's tree, --hide {hide}", predicting.with_options(protocol="enhanced", hide=hide))
        for mask in ("encrypted", "shared"):
            papers_route = self.paper_tree.with_options(encryption="paillier", row_mask=mask)
            self.run(f"The paper's tree on Paillier, --row-mask {mask}", papers_route)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=USUAL_PARTS, help="default: from real to paper")
    parser.add_argument("--secretflow", metavar="PYTHON", help="the Python of an environment that has SecretFlow")
    parser.add_argument("--rows", type=int, default=50_000)
    parser.add_argument("--trees", type=int, default=20, help="of the real job")
    parser.add_argument("--secretflow-trees", type=int, default=5, help="of SGB, on as many rows as the real job has")
    parser.add_argument("--long-trees", type=int, default=100, help="in the memory part")
    parser.add_argument("--parties", type=int, default=10, help="in the parties part")
    parser.add_argument("--mbit", type=float, default=100, help="each party's bandwidth in the link part")
    parser.add_argument("--round-trip", type=float, default=0.03, help="seconds to the broker and back, in that part")
    parser.add_argument("--broker", default=DEFAULT_BROKER)
    given = parser.parse_args()
    print(describe_machine(paillier="variants" in given.parts))
    headline = Headline(given)
    for part in given.parts:
        getattr(headline, part)()


if __name__ == "__main__":
    main()
