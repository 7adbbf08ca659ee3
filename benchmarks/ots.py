"""CPU time and traffic of each MPC primitive, for all parties together in one process."""

import argparse
import asyncio
import time

import numpy as np

from pivot_actors.crypto import backend
from pivot_actors.mpc import Engine, ring
from pivot_actors.mpc.products.by_bit import and_, both, select, to_ring
from pivot_actors.mpc.products.multiply import multiply
from pivot_actors.runtime import Message, run_together


class BenchmarkBarrier(Message):
    """Nothing: it keeps one measurement's work out of the next."""


def operations(engine, count):
    def words(dtype, most):
        return engine.shared_bits(np.random.default_rng(engine.me).integers(most, size=count, dtype=dtype))

    def numbers(bits, size=count):
        return engine.shared(ring.uniform((size,), bits), bits)

    bits, spans, wide = words(np.uint8, 2), words(np.uint8, 4), words(np.uint16, 1 << 16)
    short, long, longest = numbers(32), numbers(64, count // 64 + 1), numbers(128, count // 128 + 1)
    return {
        "both": lambda: both(engine, bits, bits),
        "and_, 2 bits": lambda: and_(engine, bits, spans, 2),
        "and_, 16 bits": lambda: and_(engine, bits, wide),
        "to_ring, 32 bits": lambda: to_ring(engine, bits, 32),
        "select, 32 bits": lambda: select(engine, bits, short),
        "multiply, 64 bits": lambda: multiply(engine, long, long),
        "multiply, 128 bits": lambda: multiply(engine, longest, longest),
    }


async def measure(session, count, repeats):
    engine, readings = Engine(session), {}

    async def read():
        await session.all_gather(BenchmarkBarrier())
        return np.array([time.process_time(), engine.ots.spent, session.meter.bytes, session.meter.depth])

    for name, operation in operations(engine, count).items():
        if not readings:
            await operation()
        before = await read()
        for _ in range(repeats):
            await operation()
        readings[name] = await read() - before
    return readings


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parties", type=int, default=3)
    parser.add_argument("--count", type=int, default=200_000, help="OTs a pair in each call")
    parser.add_argument("--repeats", type=int, default=20)
    options = parser.parse_args()
    results = asyncio.run(run_together(options.parties, lambda s: measure(s, options.count, options.repeats)))
    print(f"{options.parties} parties, {backend.describe()}")
    print(
        "| operation | CPU ns an OT | bits an OT | CPU ms a call | rounds a call |\n| --- | ---: | ---: | ---: | ---: |"
    )
    for name, (seconds, _, _, depth) in results[0].items():
        _, ots, sent, _ = sum(readings[name] for readings in results)
        a_call = f"{1e3 * seconds / options.repeats:.2f} | {(depth - 1) / options.repeats:.1f}"
        print(f"| {name} | {1e9 * seconds / ots:.0f} | {8 * sent / ots:.1f} | {a_call} |")


if __name__ == "__main__":
    main()
