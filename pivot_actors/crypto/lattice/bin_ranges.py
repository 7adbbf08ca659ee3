"""A party's private 0/1 matrix of candidates by rows, kept as each row's bins and each candidate's range of bins."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pivot_actors.crypto import backend

_CELLS_AT_ONCE = 1 << 20


@dataclass(frozen=True, eq=False, repr=False)
class BinRanges:
    """A candidate holds the rows whose bin in its `column` is in start..stop-1, and with `blank_left` the blanks.

    `bins` is (columns, rows), with entries below `bin_count`. The other arrays have an entry for each candidate.
    """

    bins: NDArray[np.uint16]
    bin_count: int
    blank_bin: int
    column: NDArray[np.intp]
    start: NDArray[np.intp]
    stop: NDArray[np.intp]
    blank_left: NDArray[np.intp]

    def __len__(self) -> int:
        return len(self.column)

    @property
    def rows(self) -> int:
        return int(self.bins.shape[1])

    def of_rows(self, rows: slice) -> "BinRanges":
        return replace(self, bins=self.bins[:, rows])

    def of_candidates(self, some: slice | NDArray[np.intp]) -> "BinRanges":
        """With only the columns that they read."""
        used, column = np.unique(self.column[some], return_inverse=True)
        tables = column, self.start[some], self.stop[some], self.blank_left[some]
        bins = self.bins if len(used) == len(self.bins) else self.bins[used]
        return BinRanges(bins, self.bin_count, self.blank_bin, *tables)

    def matrix(self) -> NDArray[np.bool_]:
        """(candidates, rows), written out."""
        bins = self.bins[self.column]
        start, stop = self.start.astype(np.uint16)[:, None], self.stop.astype(np.uint16)[:, None]
        blanks = (bins == self.blank_bin) & self.blank_left.astype(bool)[:, None]
        return np.asarray((bins >= start) & (bins < stop) | blanks)

    def sums(self, vectors: NDArray[Any]) -> NDArray[np.uint64]:
        """The matrix times each of the (vectors, rows), as (vectors, candidates), modulo 2**64."""
        # The kernel needs aligned arrays, and those that reach a cluster's worker may lie at any address.
        vectors = np.require(vectors, np.uint64, ["C", "A"])
        sums = np.zeros((len(vectors), len(self)), np.uint64)
        step = max(_CELLS_AT_ONCE // (self.bin_count * max(len(vectors), 1)), 1)
        for first in range(0, len(self.bins), step):
            by_bin = _bin_sums(vectors, self.bins[first : first + step], self.bin_count)
            below, own = np.cumsum(by_bin, axis=2) - by_bin, self.column // step == first // step
            column = self.column[own] - first
            blanks = by_bin[:, column, self.blank_bin] * self.blank_left[own].astype(np.uint64)
            sums[:, own] = below[:, column, self.stop[own]] - below[:, column, self.start[own]] + blanks
        return sums


def _bin_sums(vectors: NDArray[np.uint64], bins: NDArray[np.uint16], bin_count: int) -> NDArray[np.uint64]:
    """(vectors, columns, bin_count)."""
    sums = np.zeros((len(vectors), len(bins), bin_count), np.uint64)
    if vectors.size and (kernel := backend.compiled("lattice")):
        kernel.bin_sums(sums, vectors, np.require(bins, np.uint16, ["C", "A"]), bins.shape[1], bin_count)
        return sums
    for column, own in enumerate(bins):
        places = own.astype(np.intp)
        for vector, by_bin in zip(vectors, sums[:, column], strict=True):
            np.add.at(by_bin, places, vector)
    return sums
