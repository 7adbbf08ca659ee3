"""Times the three ways of aligning partly overlapping id lists over RabbitMQ, each party a process.

A left join is set against the inner one, and hidden ids against their bare scalar multiplications, whose cost the same
processes sample as they go.
"""

import argparse
import asyncio
import os
import threading
import time
from dataclasses import replace

import numpy as np
import pandas  # noqa: F401  (Arrow would import it on the clock; a client has it loaded already)
import psutil
from nacl import bindings as sodium

from benchmarks.align import customers
from benchmarks.processes import DEFAULT_BROKER, MIB, PartyRun, Totals, describe_machine, run_processes, start_clock
from pivot_actors.mpc import MpcActor
from pivot_actors.phases.align import align
from pivot_actors.phases.align.hidden import find_hidden_positions
from pivot_actors.phases.align.left import find_left_positions
from pivot_actors.runtime import Session

_POWERS_A_SAMPLE = 200
_SECONDS_BETWEEN_SAMPLES = 0.2


def sample_powers(done: threading.Event) -> list[float]:
    """The CPU seconds of each batch of bare powers. A shared machine's speed drifts, so they span the whole run."""
    exponent, point, samples = os.urandom(32), sodium.crypto_scalarmult_base(os.urandom(32)), []
    while not (samples and done.wait(_SECONDS_BETWEEN_SAMPLES)):
        start = time.thread_time()
        for _ in range(_POWERS_A_SAMPLE):
            sodium.crypto_scalarmult(exponent, point)
        samples.append(time.thread_time() - start)
    return samples


async def match(session: Session, way: str, size: int) -> tuple[np.ndarray, list[float], int]:
    """The rows or positions, the samples of bare powers, and the memory that was in use before the alignment."""
    ids = [f"customer-{number:010d}" for number in customers(session.me, size).tolist()]
    sizes, before = [size] * session.size, psutil.Process().memory_info().rss
    await start_clock(session)
    if way == "hidden":
        done = threading.Event()
        samples = asyncio.create_task(asyncio.to_thread(sample_powers, done))
        try:
            positions, _ = await find_hidden_positions(session, ids, sizes, lambda _: None)
        finally:
            done.set()
        return positions, await samples, before
    async with MpcActor(session) as mpc:
        if way == "left":
            return await find_left_positions(session, mpc, ids, sizes, 0), [], before
        return (await align(session, mpc, ids, size)).rows, [], before


def checked_union(runs: list[PartyRun], way: str, size: int) -> int:
    """The number of ids in the union, if the positions are those of the join."""
    sets = [customers(party, size) for party in range(len(runs))]
    places = np.full(size * 2, -1)
    for own, run in zip(sets if way == "hidden" else sets[:1], runs, strict=False):
        places[own] = run.result[0]
    used = np.sort(places[places >= 0])
    same = all(np.array_equal(places[own], run.result[0]) for own, run in zip(sets, runs, strict=True))
    if not same or not np.array_equal(used, np.arange(len(used))):
        raise SystemExit(f"the positions of the {way} alignment are not the join of the id lists")
    return len(used)


def time_left(parties: int, size: int, broker: str) -> None:
    inner = Totals.of(run_processes(parties, match, "inner", size, broker=broker))
    runs = run_processes(parties, match, "left", size, broker=broker)
    checked_union(runs, "left", size)
    left = Totals.of(runs)
    print(f"  inner: {inner}\n  left: {left}")
    print(f"    {left.seconds / inner.seconds:.2f} times the inner join's seconds")


def time_hidden(parties: int, size: int, broker: str) -> None:
    runs = run_processes(parties, match, "hidden", size, broker=broker)
    union, totals = checked_union(runs, "hidden", size), Totals.of(runs)
    powers = parties * (2 * parties * size + union)
    samples = np.concatenate([run.result[1] for run in runs])
    totals = replace(totals, cpu_seconds=totals.cpu_seconds - samples.sum())
    bare = powers * samples.mean() / _POWERS_A_SAMPLE
    grown = max(run.peak_rss - run.result[2] for run in runs)
    print(f"  hidden: {totals}")
    print(f"    {totals.cpu_seconds / bare:.2f} times the {bare:.1f} CPU s of its {powers:,} bare multiplications")
    print(f"    a union of {union:,}; memory grew by {grown / MIB:,.0f} MiB, or {grown / size:,.0f} bytes an id")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parties", type=int, default=3)
    parser.add_argument("--sizes", type=int, nargs="+", default=[100_000])
    parser.add_argument("--ways", nargs="+", choices=["left", "hidden"], default=["left", "hidden"])
    parser.add_argument("--broker", default=DEFAULT_BROKER)
    options = parser.parse_args()

    print(f"{options.parties} parties on {describe_machine()}")
    for size in options.sizes:
        print(f"{size:,} ids each", flush=True)
        for way in options.ways:
            (time_left if way == "left" else time_hidden)(options.parties, size, options.broker)


if __name__ == "__main__":
    main()
