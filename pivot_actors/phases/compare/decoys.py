"""Hides why a node stops. A stopped node splits on, and its leaves take its value. See protocol_specs/hiding.md."""

from dataclasses import dataclass

import numpy as np

from pivot_actors.mpc import Bits, Engine
from pivot_actors.mpc.arithmetic.selection import SortKeys, first_best
from pivot_actors.mpc.products.bit_matrix import pack, unpack
from pivot_actors.mpc.products.by_bit import and_, both
from pivot_actors.mpc.ring import Array, bit_planes
from pivot_actors.phases.compare.ranking import Ranking

# The earlier candidate wins a tie. With this many bits to spare, the highest lot is shared in one draw of 500.
_SPARE_LOT_BITS = 8


@dataclass(frozen=True)
class Verdicts:
    """For each node: whether it is shown as a leaf, whether it has stopped in secret, and its one-hot split."""

    is_leaf: Bits
    stopped: Bits
    won: Bits


async def _either(engine: Engine, first: Bits, second: Bits) -> Bits:
    return first ^ second ^ await both(engine, first, second)


async def _where(engine: Engine, bits: Bits, rows: Bits) -> Bits:
    return unpack(await and_(engine, bits, pack(rows)), rows.shape[1])


def lot_bits(candidates: int) -> int:
    return min(candidates.bit_length() + _SPARE_LOT_BITS, 32)


async def draw_decoys(engine: Engine, valid: Bits, lots: Array | None) -> Bits | None:
    """(nodes, 1 + candidates) one-hot: the valid candidate with the highest lot, or the first place if none is valid.

    `lots` is this party's share of a random 32-bit word for each candidate. Without them no decoy is wanted.
    """
    if lots is None:
        return None
    nodes, candidates = valid.shape
    places = lot_bits(candidates)
    keys = Bits.concatenate([engine.shared_bits(bit_planes(lots, places)), valid[None]])
    best_invalid = np.ones((places + 1, nodes, 1), np.uint8)
    best_invalid[-1] = 0
    return await first_best(engine, SortKeys(Bits.concatenate([engine.private_bits(0, best_invalid), keys], axis=2)))


async def hide_reasons(engine: Engine, ranking: Ranking, inherited: Bits) -> Verdicts:
    """Only a node with no valid cut shows as a leaf. One that stops for its labels' sake splits on a valid decoy."""
    assert ranking.decoys is not None
    stopped = await _either(engine, inherited, ranking.winners[:, 0])
    winners, decoys = ranking.winners[:, 1:], ranking.decoys
    return Verdicts(decoys[:, 0], stopped, winners ^ await _where(engine, stopped, winners ^ decoys[:, 1:]))


async def hide_stops(engine: Engine, ranking: Ranking, inherited: Bits) -> Verdicts:
    """No node shows as a leaf. One that has stopped has no split, which sends every row right."""
    winners = await _where(engine, ~inherited, ranking.winners)
    return Verdicts(engine.shared_bits(np.zeros(len(inherited), np.uint8)), inherited ^ winners[:, 0], winners[:, 1:])
