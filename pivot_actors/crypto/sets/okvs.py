"""An oblivious key-value store: a three-hash garbled cuckoo table (Garimella et al., CRYPTO 2021).

A key's value is the XOR of three cells of the sparse part and of a random subset of the dense part. A table is drawn
uniformly from those that hold the given values, so a table of random values says nothing about its keys.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pivot_actors.crypto.random import random_words
from pivot_actors.errors import public_job_error

KEY_WORDS = 4
DENSE_CELLS = 64

Words = NDArray[np.uint64]
Indices = NDArray[np.intp]


def table_cells(capacity: int) -> int:
    """The size, a multiple of 64, of a table for up to `capacity` keys. Encoding fails with probability < 2**-60."""
    return 3 * 64 * ((capacity * 44 // 100 + 96) // 64) + DENSE_CELLS


class Placement:
    """Where a list of keys falls in tables of `cells` cells. Keys are (count, KEY_WORDS) random-looking words."""

    def __init__(self, keys: Words, cells: int) -> None:
        self._size = cells
        third = (cells - DENSE_CELLS) // 3
        self._cells = (keys[:, :3].T % np.uint64(third)).astype(np.intp, order="C") + third * np.arange(3)[:, None]
        self._dense = np.ascontiguousarray(keys[:, 3:4], "<u8").view(np.uint8)

    def decode(self, table: Words) -> Words:
        """Each key's value in a (cells, words) table."""
        return _sparse_part(table, self._cells) ^ _dense_part(table, self._dense)

    def encode(self, values: Words) -> Words:
        """A random table that decodes to the (count, words) values."""
        layers, core = self._peeling
        table = random_words((self._size, values.shape[1]), np.uint64)
        if len(core):
            self._solve_core(table, core, values[core])
        wanted = values ^ _dense_part(table, self._dense)
        for keys, own_cells in reversed(layers):
            table[own_cells] ^= wanted.take(keys, 0) ^ _sparse_part(table, self._cells[:, keys])
        return table

    @cached_property
    def _peeling(self) -> tuple[list[tuple[Indices, Indices]], Indices]:
        """Layers of keys, each with a cell that no key of its own or a later layer touches; and the keys left over."""
        count = self._cells.shape[1]
        degree = np.bincount(self._cells.ravel(), minlength=self._size)
        key_sums = np.zeros(self._size, np.intp)
        np.add.at(key_sums, self._cells.ravel(), np.tile(np.arange(count), 3))
        left = np.ones(count, bool)
        layers = []
        while len(lone := np.flatnonzero(degree == 1)):
            keys, first = np.unique(key_sums[lone], return_index=True)
            layers.append((keys, lone[first]))
            left[keys] = False
            touched = self._cells[:, keys].ravel()
            np.subtract.at(degree, touched, 1)
            np.subtract.at(key_sums, touched, np.tile(keys, 3))
        return layers, np.flatnonzero(left)

    def _solve_core(self, table: Words, core: Indices, values: Words) -> None:
        """Correct the table by Gaussian elimination for the few keys that do not peel."""
        errors = values ^ _sparse_part(table, self._cells[:, core]) ^ _dense_part(table, self._dense[core])
        pivots: dict[int, tuple[int, Words]] = {}
        for key, error in zip(core, errors, strict=True):
            row = int.from_bytes(self._dense[key].tobytes(), "little") << self._size - DENSE_CELLS
            row |= sum(1 << int(cell) for cell in self._cells[:, key])
            while (top := row.bit_length() - 1) in pivots:
                row, error = row ^ pivots[top][0], error ^ pivots[top][1]
            if not row:
                raise public_job_error("the ids hashed badly, against odds of 2**60 to 1; run the job again")
            pivots[top] = row, error
        corrections: dict[int, Words] = {}
        for top, (row, error) in sorted(pivots.items()):
            for cell, correction in corrections.items():
                if row >> cell & 1:
                    error = error ^ correction
            corrections[top] = error
            table[top] ^= error


def _sparse_part(table: Words, cells: Indices) -> Words:
    values: Words = table.take(cells[0], 0)
    values ^= table.take(cells[1], 0)
    values ^= table.take(cells[2], 0)
    return values


def _dense_part(table: Words, selections: NDArray[np.uint8]) -> Words:
    """The XOR of the selected dense cells, looked up eight cells at a time."""
    groups = table[-DENSE_CELLS:].reshape(DENSE_CELLS // 8, 8, -1)
    sums = np.zeros((len(groups), 256, table.shape[1]), np.uint64)
    for bit in range(8):
        sums[:, 1 << bit : 2 << bit] = sums[:, : 1 << bit] ^ groups[:, bit, None]
    values = np.zeros((len(selections), table.shape[1]), np.uint64)
    for group, lookup in enumerate(sums):
        values ^= lookup.take(selections[:, group], 0)
    return values
