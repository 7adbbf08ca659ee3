"""The rows that each boosting round learns from, and statistics that cost only as much as those rows."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pivot_actors.learners.sampling import row_counts, sample_parts
from pivot_actors.models.options import TrainOptions
from pivot_actors.mpc import Shared
from pivot_actors.phases.party import Party
from pivot_actors.phases.splits.candidates import Candidates
from pivot_actors.phases.statistics.choice import Statistics, statistics_for

# Beyond these, a part's digests are made anew at each of its turns, which bounds the room that they take.
MOST_PARTS_KEPT = 16


@dataclass(frozen=True)
class RoundSample:
    """`counts` has a 0 or 1 for every row. `rows` picks the ones, and `statistics` takes vectors of just those."""

    counts: NDArray[np.int64]
    rows: NDArray[np.intp] | slice
    statistics: Statistics


@dataclass(frozen=True)
class _ZerosBetween:
    """Statistics of some rows from the digests of all, which need a value for every row."""

    whole: Statistics
    rows: NDArray[np.intp]
    height: int

    async def left_sums(self, vectors: Shared, wanted: NDArray[np.intp]) -> Shared:
        def spread(share: np.ndarray) -> np.ndarray:
            wide = np.zeros((len(share), self.height), share.dtype)
            wide[:, self.rows] = share
            return wide

        return await self.whole.left_sums(vectors.arrange(spread), wanted)


class RoundSamples:
    """A tall table's rounds take turns on a few fixed parts. Each part has digests of its own, blinded afresh."""

    def __init__(self, party: Party, options: TrainOptions, candidates: Candidates, bits: int) -> None:
        self._party, self._options, self._candidates, self._bits = party, options, candidates, bits
        self._parts = sample_parts(options, candidates.rows)
        self._whole = statistics_for(party, candidates, bits, options.encryption)
        self._of_part: dict[int, RoundSample] = {}

    def of_round(self, number: int) -> RoundSample:
        options, candidates = self._options, self._candidates
        if self._parts and number % self._parts in self._of_part:
            return self._of_part[number % self._parts]
        counts = row_counts(options, candidates.rows, number)
        if counts.all():
            return RoundSample(counts, slice(None), self._whole)
        rows = np.flatnonzero(counts)
        if not self._parts:
            return RoundSample(counts, rows, _ZerosBetween(self._whole, rows, candidates.rows))
        copies = min(self._parts, MOST_PARTS_KEPT) + 1 if options.growth.trees > self._parts else 1
        own = statistics_for(self._party, candidates.of_rows(rows), self._bits, options.encryption, copies)
        sample = RoundSample(counts.astype(np.int8), rows, own)
        if copies > 1 and len(self._of_part) < MOST_PARTS_KEPT:
            self._of_part[number % self._parts] = sample
        return sample
