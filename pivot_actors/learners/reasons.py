"""What may be told of the columns' contributions: each row's reasons, and each column's importance."""

import numpy as np
from numpy.typing import NDArray

from pivot_actors.learners.answers import open_digits
from pivot_actors.learners.root_mask import RootMask
from pivot_actors.learners.tree_scorer import TreeScorer
from pivot_actors.models.model import Model
from pivot_actors.mpc import Bits, Engine, Shared
from pivot_actors.mpc.arithmetic.adder import is_negative, resize, to_bits
from pivot_actors.mpc.arithmetic.planes import pad_planes
from pivot_actors.mpc.arithmetic.selection import SortKeys, first_best, spell_place
from pivot_actors.mpc.products.by_bit import select
from pivot_actors.phases.compare.leaves import PROBABILITY_BITS, rounded_ratio
from pivot_actors.phases.party import Party
from pivot_actors.phases.prediction.contributions import Contributions
from pivot_actors.phases.splits.candidates import Candidates
from pivot_actors.runtime import Purpose

REASONS = Purpose("reasons", "for each row, the names of the columns that raise its score most, in order")
IMPORTANCE = Purpose("importance", "each column's share in the contributions to a sample of the rows, in thousandths")

IMPORTANCE_ROWS = 1000
# Finer shares would let two evaluations that differ in one row show that row's contributions.
IMPORTANCE_PARTS = 1000


async def _largest(engine: Engine, contributions: Shared, count: int, numbers: NDArray[np.intp]) -> Bits:
    """(rows, count, digits): the `numbers` of the largest positive ones. The first number stands for "no more".

    A key is a contribution's bits under one that says "still in". The first entry is a zero that never drops out.
    """
    planes = await to_bits(engine, contributions)
    keys = planes.arrange(lambda share: np.pad(share, [(0, 0), (0, 0), (1, 0)]))
    sizes, still_in, places = keys[:-1], ~keys[-1:], []
    may_drop = (np.arange(keys.shape[2]) > 0).astype(np.uint8)
    for _ in range(min(count, contributions.shape[1])):
        won = await first_best(engine, SortKeys(Bits.concatenate([sizes, still_in])))
        still_in ^= won.arrange(lambda share: share & may_drop)
        places.append(spell_place(won, numbers))
    return pad_planes(Bits.stack(places), 0, count - len(places)).arrange(lambda share: share.swapaxes(0, 1))


async def _find_reasons(engine: Engine, contributions: Contributions, candidates: Candidates, count: int) -> Bits:
    """(rows, count, digits): in binary, one more than the number of each column that raises the score most, or 0."""
    numbers, found = np.array([0, *np.add(contributions.columns, 1)]), []
    async for batch in contributions.batches(engine, candidates):
        found.append(await _largest(engine, batch, count, numbers))
        engine.session.progress(sum(map(len, found)), candidates.rows, "reasons")
    return Bits.concatenate(found)


async def _find_importance(
    engine: Engine, contributions: Contributions, candidates: Candidates, held: RootMask | None
) -> Shared:
    """(all columns,): each one's part in the absolute contributions to these rows, in whole `IMPORTANCE_PARTS`."""
    room, sums = (candidates.rows * len(contributions.columns)).bit_length(), []
    async for batch in contributions.batches(engine, candidates):
        sizes = batch - await select(engine, await is_negative(engine, batch), batch) * 2
        if held is not None:
            sizes = await held.of_rows(slice(len(sizes))).keep(engine, sizes)
            held = held.of_rows(slice(len(sizes), None))
        sums.append((await resize(engine, sizes, sizes.bits + room)).sum(0))
    totals, bits = Shared.stack(sums).sum(0), IMPORTANCE_PARTS.bit_length()
    # Adding 1 gives shares of zero, and no division by it, where nothing contributes.
    ratios = Shared.concatenate([totals, totals.sum(0, keepdims=True) + 1])[None]
    parts = (await rounded_ratio(engine, ratios, (IMPORTANCE_PARTS, 1), bits, bits + 2))[0]
    places = np.full(sum(candidates.layout.columns), len(parts))
    places[contributions.columns] = np.arange(len(parts))
    return Shared.concatenate([parts, parts[:1] * 0])[places]


class Explainer:
    """One party's side of explaining a tree model, for one session."""

    def __init__(self, model: Model, scorer: TreeScorer, me: int) -> None:
        # A vote is 0 or 1, so it needs fraction bits before it is averaged.
        votes = model.label.classes and model.kind != "gbdt" and not model.probabilities
        self._scorer = scorer
        self._contributions = Contributions(scorer.layout, me, scorer.ensemble, 1 << PROBABILITY_BITS if votes else 1)

    async def rehearse(self, party: Party, bins: NDArray[np.uint16]) -> None:
        """Work out the nodes' values, which all batches use. Nothing is opened."""
        await party.mpc.ask(_find_reasons, self._contributions, self._scorer.candidates(bins), 1)

    async def reasons(
        self, party: Party, bins: NDArray[np.uint16], count: int, asker: int, held: RootMask | None
    ) -> NDArray[np.int64] | None:
        """At the asker, (rows, count) column numbers. -1 stands for none, as in all rows that a party lacks."""
        with party.session.phase("reasons"):
            found = await party.mpc.ask(_find_reasons, self._contributions, self._scorer.candidates(bins), count)
            opened = await party.mpc.ask(open_digits, found, REASONS, asker, held)
        return None if opened is None else opened - 1

    async def importance(
        self, party: Party, bins: NDArray[np.uint16], asker: int, held: RootMask | None
    ) -> NDArray[np.float64] | None:
        """At the asker, each column's share, from rows that are spread evenly over the common order."""
        count = min(len(bins), IMPORTANCE_ROWS)
        rows = np.arange(count) * len(bins) // count
        sample = self._scorer.candidates(bins[rows])
        with party.session.phase("importance"):
            parts = await party.mpc.ask(_find_importance, self._contributions, sample, held and held.of_rows(rows))
            opened = await party.mpc.ask(Engine.open_to, parts, IMPORTANCE, [asker])
        return None if opened is None else np.asarray(opened / max(opened.sum(), 1))
