"""A level's statistics: ANDs, and counts of bits."""

import numpy as np

from pivot_actors.learners.verified.inputs import GivenColumns, target_span
from pivot_actors.mpc.authenticated import CheckedEngine, Wires
from pivot_actors.mpc.authenticated.integers import add, subtract, total
from pivot_actors.mpc.work import pieces
from pivot_actors.phases.splits.tallies import Tallies

WIRES_AT_ONCE = 1 << 21


def sum_width(tallies: Tallies) -> int:
    return (tallies.total_weight * target_span(tallies)).bit_length()


async def left_sums(
    engine: CheckedEngine, columns: GivenColumns, runs: list[Wires], masks: Wires | None, width: int
) -> Wires:
    """(bits, tallies, nodes, columns, bins) sums over the rows that (rows, nodes) `masks` mark, or else over all.

    A cut's entry is for the rows that it sends left, blanks aside. The entry after the cuts is for the blanks.
    """
    by_run = []
    for run in runs:
        if masks is None:
            by_run.append(await _histograms(engine, columns.bins, run[..., None], width))
            continue
        parts = []
        for nodes in pieces(masks.shape[1], WIRES_AT_ONCE // run.size):
            values = await engine.and_(run[..., None], masks[:, None, nodes])
            parts.append(await _histograms(engine, columns.bins, values, width))
        by_run.append(Wires.concatenate(parts, 2))
    sums, cuts = Wires.concatenate(by_run, 1), columns.real.shape[1]
    for level in range((cuts - 1).bit_length()):
        upper = np.flatnonzero(np.arange(cuts) >> level & 1)
        below = await engine.and_(sums[..., (upper >> level << level) - 1], columns.ordered[:, None])
        sums = sums.replaced((..., upper), await add(engine, sums[..., upper], below))
    return sums


async def _histograms(engine: CheckedEngine, bins: Wires, values: Wires, width: int) -> Wires:
    """From (bits, rows, tallies, nodes) values."""
    bits, rows = values.shape[:2]
    vectors, flat = values.reshape(bits, rows, -1), bins.reshape(rows, -1)
    count, room, sums = flat.shape[1], WIRES_AT_ONCE // (bits * rows), []
    for some_vectors in pieces(vectors.shape[2], room // count):
        for some_bins in pieces(count, room):
            inside = await engine.and_(vectors[:, :, some_vectors, None], flat[:, None, some_bins])
            sums.append(await total(engine, inside.reshape(bits, rows, -1), min(width, bits + rows.bit_length())))
    return Wires.concatenate(sums, 1).resized(width).reshape(width, *values.shape[2:], *bins.shape[1:])


async def offers_of(engine: CheckedEngine, sums: Wires, totals: Wires, cuts: int) -> Wires:
    """(bits, tallies, nodes, candidates): what each candidate sends left, in `CandidateLayout`'s order."""
    if sums.shape[-1] > cuts:
        values, blanks = sums[..., :cuts], sums[..., cuts:]
        both = Wires.stack([values, await add(engine, values, blanks)], -1).reshape(*sums.shape[:-1], -1)
        sums = Wires.concatenate([both, await subtract(engine, totals[..., None, None], blanks)], -1)
    return sums.reshape(*sums.shape[:3], -1)


async def goes_left(engine: CheckedEngine, bins: Wires, marked: Wires, flipped: Wires) -> Wires:
    """For (rows, columns, bins): whether the row's bin is among the (columns, bins) `marked`, unless `flipped`."""
    runs = pieces(len(bins), WIRES_AT_ONCE // marked.size)
    found = [(await engine.and_(bins[rows], marked)).reshape(-1, marked.size).parity(1) for rows in runs]
    return Wires.concatenate(found) ^ flipped
