"""CPU time of each ciphertext operation on each backend, beside a textbook encryption timed in the same run."""

import argparse
import os
import random
import time
from collections.abc import Callable

import gmpy2
import numpy as np

from benchmarks.yardstick import textbook_seconds
from pivot_actors.crypto import backend
from pivot_actors.crypto.paillier.threshold import KeyShare, PublicKey
from pivot_actors.errors import InputError

COLUMNS, BINS = 15, 10
SHIFT_BITS, SCALE_BITS = 100, 16
EXPONENTIATIONS = 32


def cpu_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def measure(bits: int, rows: int) -> dict[str, float]:
    """Seconds an item. The cost depends on sizes alone, so a random number stands in for the key share."""
    generator, arrays = random.Random(bits), np.random.default_rng(bits)
    n = 1
    for _ in range(2):
        n *= int(gmpy2.next_prime(generator.getrandbits(bits // 2) | 3 << (bits // 2 - 2)))
    public = PublicKey(n, pow(n - generator.randrange(n) ** 2 % n, n, n * n))
    share = KeyShare(public, generator.getrandbits(2 * bits + 64), 1)
    plaintexts = arrays.integers(256, size=(rows, bits // 8 - 1), dtype=np.uint8)
    bins = arrays.integers(BINS, size=(COLUMNS, rows), dtype=np.uint16)
    factors = arrays.integers(2**SCALE_BITS, size=256, dtype=np.uint64)

    seconds = {"encrypt, first batch with its table": cpu_seconds(lambda: public.encrypt(plaintexts), 1) / rows}
    wire = public.encrypt(plaintexts).to_bytes()
    vector = public.load(wire)
    few, some, numbers = vector[:EXPONENTIATIONS], vector[: len(factors)], [n] * EXPONENTIATIONS
    operations: dict[str, tuple[Callable[[], object], int]] = {
        "encrypt": (lambda: public.encrypt(plaintexts), rows),
        "load": (lambda: public.load(wire), rows),
        "add": (lambda: vector + vector, rows),
        "subtract": (lambda: vector - vector, rows),
        f"bin sums, {COLUMNS} columns x {BINS} bins": (lambda: vector.bin_sums(bins, BINS), rows),
        f"shift by {SHIFT_BITS} bits": (lambda: some.shift(SHIFT_BITS), len(some)),
        f"scale by {SCALE_BITS} secret bits": (lambda: some.scale(factors, SCALE_BITS), len(some)),
        "partial decryption": (lambda: share.partial(few), len(few)),
        "secret power modulo N": (lambda: backend.powmod_many([2] * len(numbers), numbers, numbers), len(numbers)),
    }
    return seconds | {name: cpu_seconds(work) / count for name, (work, count) in operations.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bits", type=int, choices=(512, 1024, 2048, 3072), default=2048)
    parser.add_argument("--rows", type=int, default=16_000, help="rows in a batch, at least 256")
    arguments = parser.parse_args()
    if arguments.rows < 256:
        parser.error("--rows must be at least 256")

    textbook = textbook_seconds(arguments.bits)
    print(f"{arguments.bits} bits, {arguments.rows} rows; one textbook encryption: {1e6 * textbook:,.0f} us\n")
    print("| backend | operation | CPU us an item | textbook encryptions |\n| --- | --- | ---: | ---: |")
    for name in (backend.FAST, backend.PORTABLE):
        os.environ[backend.KERNEL_VARIABLE] = name
        try:
            results = measure(arguments.bits, arguments.rows)
        except InputError as error:
            print(f"| {name} | not measured: {error} | | |")
            continue
        for operation, seconds in results.items():
            print(f"| {name} | {operation} | {1e6 * seconds:,.2f} | {seconds / textbook:.5f} |", flush=True)


if __name__ == "__main__":
    main()
