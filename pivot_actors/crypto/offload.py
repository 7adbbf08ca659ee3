"""Row-parallel work, done here or on an executor that the organisation installs.

No task takes a key share, and none takes or draws a ring-LWE secret, blind or noise.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from pivot_actors.crypto.backend import arithmetic_for
from pivot_actors.crypto.lattice import ring_lwe
from pivot_actors.crypto.lattice.bin_ranges import BinRanges
from pivot_actors.crypto.lattice.residues import Modulus, Residues
from pivot_actors.crypto.paillier.noise import encrypt_rows
from pivot_actors.crypto.paillier.products import bin_products
from pivot_actors.crypto.rows import Rows
from pivot_actors.errors import JobError
from pivot_actors.version import VERSION

LEAST_TASK_ROWS = 512  # less than this is done sooner than it is shipped
MOST_TASK_ROWS = 8192
_CANDIDATES_A_TASK = 32


class Task:
    """A call that hides its arguments, which are secret, from the logs of whatever runs it."""

    def __init__(self, function: Callable[..., NDArray[Any]], arguments: tuple[Any, ...]) -> None:
        self.function, self.arguments, self.version = function, arguments, VERSION

    def compute(self) -> NDArray[Any]:
        if self.version != VERSION:
            raise JobError(f"a worker runs pivot-actors {VERSION} and this client {self.version}")
        return self.function(*self.arguments)


class Executor(Protocol):
    def slots(self) -> int:
        """How many tasks can run at once."""

    def run(self, tasks: Sequence[Task]) -> list[NDArray[Any]]:
        """The results, in order. Equal tasks must each run: they draw their own noise."""


_executor: Executor | None = None


def use_executor(executor: Executor | None) -> None:
    """Send this process's large batches to `executor` from now on; None keeps them here."""
    global _executor
    _executor = executor


def encrypt(n: int, noise_base: int, plaintexts: Rows) -> Rows:
    return _joined(_run(_encrypt, len(plaintexts), lambda part: (n, noise_base, plaintexts[part])))


def rerandomise(n: int, noise_base: int, rows: Rows) -> Rows:
    return _joined(_run(_rerandomise, len(rows), lambda part: (n, noise_base, rows[part])))


def bin_sums(n: int, rows: Rows, bins: NDArray[np.uint16], bin_count: int) -> Rows:
    parts = _run(_bin_sums, len(rows), lambda part: (n, rows[part], bins[:, part], bin_count))
    return reduce(arithmetic_for(n).multiply, parts)


def bare_digest(seed: bytes, modulus: Modulus, ranges: BinRanges) -> Residues:
    """B A, (candidates, N), which the caller must blind."""
    executor = _executor if ranges.rows >= LEAST_TASK_ROWS else None
    digest = modulus.zeros(len(ranges), ring_lwe.DEGREE)
    groups = [slice(first, first + _CANDIDATES_A_TASK) for first in range(0, len(ranges), _CANDIDATES_A_TASK)]
    for first_row in range(0, ranges.rows, ring_lwe.MOST_ROWS_A_SUM):
        run = ranges.of_rows(slice(first_row, first_row + ring_lwe.MOST_ROWS_A_SUM))
        tasks = (Task(ring_lwe.bare_digest, (seed, modulus, run.of_candidates(some), first_row)) for some in groups)
        for some, part in zip(groups, executor.run(list(tasks)) if executor else map(Task.compute, tasks), strict=True):
            digest[:, some] += part
    return digest


def range_sums(ranges: BinRanges, vectors: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """`ranges.sums(vectors)`, with one run of the rows for each worker."""
    executor = _executor
    if executor is None or ranges.rows < LEAST_TASK_ROWS or not len(ranges):
        return ranges.sums(vectors)
    step = max(-(-ranges.rows // executor.slots()), LEAST_TASK_ROWS)
    runs = [slice(first, first + step) for first in range(0, ranges.rows, step)]
    parts = executor.run([Task(BinRanges.sums, (ranges.of_rows(run), vectors[:, run])) for run in runs])
    return np.asarray(np.sum(parts, 0, np.uint64))


def _run(function: Callable[..., Rows], count: int, arguments: Callable[[slice], tuple[Any, ...]]) -> list[Rows]:
    executor = _executor
    if executor is None or count < LEAST_TASK_ROWS:
        return [function(*arguments(slice(0, count)))]
    step = min(max(-(-count // executor.slots()), LEAST_TASK_ROWS), MOST_TASK_ROWS)
    return executor.run([Task(function, arguments(slice(start, start + step))) for start in range(0, count, step)])


def _joined(parts: list[Rows]) -> Rows:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _encrypt(n: int, noise_base: int, plaintexts: Rows) -> Rows:
    return encrypt_rows(arithmetic_for(n), noise_base, plaintexts)


def _rerandomise(n: int, noise_base: int, rows: Rows) -> Rows:
    zeros = np.zeros((len(rows), rows.shape[1] // 2), np.uint8)
    return arithmetic_for(n).multiply(rows, _encrypt(n, noise_base, zeros))


def _bin_sums(n: int, rows: Rows, bins: NDArray[np.uint16], bin_count: int) -> Rows:
    return bin_products(arithmetic_for(n), rows, bins, bin_count)
