"""A row's band: how many cut-offs its answer exceeds. The sums are compared in shares, and never opened."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pivot_actors.learners.answers import Answers, erase_unknown, last_answer, open_digits
from pivot_actors.learners.root_mask import RootMask
from pivot_actors.models.model import Model
from pivot_actors.mpc import Bits, Engine, Shared
from pivot_actors.mpc.arithmetic.adder import is_negative
from pivot_actors.mpc.arithmetic.selection import spell_place
from pivot_actors.mpc.work import pieces
from pivot_actors.runtime import Purpose

BANDS = Purpose("bands", "for each row, how many of the asker's cut-offs its prediction exceeds")

Limits = NDArray[np.int64]

# A sum fits a ring of at most 64 bits.
_SUM_BITS = 62
_COMPARISONS_AT_ONCE = 1 << 20


def band_limits(model: Model, cut_offs: Sequence[float]) -> Limits:
    """For each cut-off, the largest last sum whose number, or last class's probability, is no higher.

    Searching the function that gives exact answers, and not inverting it, keeps bands true to its every rounding.
    """
    limits = np.full(len(cut_offs), -(1 << _SUM_BITS), np.int64)
    with np.errstate(over="ignore"):
        for place in reversed(range(_SUM_BITS + 1)):
            higher = limits + (1 << place)
            limits = np.where(last_answer(model, higher) <= cut_offs, higher, limits)
    return limits


async def _find_bands(engine: Engine, sums: Shared, limits: Limits, holder: int) -> Bits:
    """(rows, digits): in binary, how many limits each sum exceeds. Only the label's `holder` need know the limits."""
    edge = 1 << (sums.bits - 2)
    shared = engine.shared(np.clip(limits, -edge, edge - 1) * (engine.me == holder), sums.bits)
    bands = []
    for rows in pieces(len(sums), _COMPARISONS_AT_ONCE // len(limits)):
        exceeded = await is_negative(engine, shared - sums[rows, None])
        never = exceeded[:, :1] ^ exceeded[:, :1]
        one_hot = Bits.concatenate([~never, exceeded], axis=1) ^ Bits.concatenate([exceeded, never], axis=1)
        bands.append(spell_place(one_hot, np.arange(len(limits) + 1)))
    return Bits.concatenate(bands)


async def open_bands(
    engine: Engine, sums: Shared, limits: Limits, holder: int, asker: int, held: RootMask | None
) -> Answers | None:
    """As `open_answers`, with each row's band for its value."""
    known = None if held is None else (await erase_unknown(engine, sums[:, :0], held, asker))[1]
    bands = await open_digits(engine, await _find_bands(engine, sums[:, -1], limits, holder), BANDS, asker, held)
    return None if bands is None else Answers(bands, known=known)
