"""Each party sums encrypted vectors over the rows that each of its candidates sends left."""

import asyncio
from collections.abc import Sequence

import numpy as np

from pivot_actors.crypto.paillier.threshold import Ciphertexts
from pivot_actors.phases.party import Party
from pivot_actors.phases.splits.candidates import Candidates


def left_of_each_cut(candidates: Candidates, bin_sums: Ciphertexts) -> Ciphertexts:
    """(columns * bins) sums to one sum for each own candidate, with the same work for every kind of column."""
    columns, bins = len(candidates.bins), candidates.bin_count
    if not columns:
        return bin_sums
    below = [bin_sums.public.zeros(columns)]
    for bin_number in range(bins - 1):
        below.append(below[-1] + bin_sums.take(np.arange(columns) * bins + bin_number))
    table, column = Ciphertexts.concatenate(below), candidates.column
    blanks = bin_sums.take(column * bins + candidates.blank_bin).keep(candidates.blank_left.astype(bool))
    return table.take(candidates.stop * columns + column) - table.take(candidates.start * columns + column) + blanks


async def local_stats(party: Party, candidates: Candidates, vectors: Sequence[Ciphertexts]) -> Ciphertexts:
    """Ordered by own candidate, then vector. Nothing is sent."""

    def compute() -> Ciphertexts:
        sums = [left_of_each_cut(candidates, each.bin_sums(candidates.bins, candidates.bin_count)) for each in vectors]
        joined = Ciphertexts.concatenate(sums)
        return joined.take(np.arange(len(joined)).reshape(len(vectors), len(candidates.column)).T)

    with party.session.phase("local_stats"):
        return await asyncio.to_thread(compute)
