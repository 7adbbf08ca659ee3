"""Hides why a node stops. A stopped node splits on, and its leaves take its value. See protocol_specs/hiding.md."""

from dataclasses import dataclass

import numpy as np

from pivot_actors.crypto.random import Stream
from pivot_actors.mpc import Bits, Engine
from pivot_actors.mpc.products.bit_matrix import pack, unpack
from pivot_actors.mpc.products.by_bit import and_, both
from pivot_actors.phases.compare.ranking import Ranking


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


async def draw_decoys(engine: Engine, valid: Bits, coins: Stream) -> tuple[Bits, Bits]:
    """For each row of `valid`: whether it has a 1, and a one-hot vector at one of them.

    Entries meet in pairs. A valid one beats an invalid one, and between two valid ones a shared coin decides.
    """
    nodes, laters, ties = len(valid), [], []
    while valid.shape[1] > 1:
        paired = valid.shape[1] // 2 * 2
        earlier, later = valid[:, 0:paired:2], valid[:, 1:paired:2]
        laters.append(later)
        ties.append(await both(engine, earlier, later))
        valid = Bits.concatenate([earlier ^ later ^ ties[-1], valid[:, paired:]], axis=1)
    won = valid
    if ties:
        tied = Bits.concatenate(ties, axis=1)
        yielded = await both(engine, tied, engine.shared_bits(coins.read(tied.size).reshape(tied.shape) & 1))
    for later in reversed(laters):
        pairs = later.shape[1]
        to_later = await both(engine, won[:, :pairs], later ^ yielded[:, -pairs:])
        yielded = yielded[:, :-pairs]
        finalists = Bits.stack([won[:, :pairs] ^ to_later, to_later], axis=2).reshape(nodes, 2 * pairs)
        won = Bits.concatenate([finalists, won[:, pairs:]], axis=1)
    return valid[:, 0], won


async def hide_reasons(engine: Engine, ranking: Ranking, inherited: Bits, coins: Stream) -> Verdicts:
    """Only a node with no valid cut shows as a leaf. One that stops for its labels' sake splits on a valid decoy."""
    assert ranking.valid is not None
    any_valid, decoys = await draw_decoys(engine, ranking.valid, coins)
    stopped, winners = await _either(engine, inherited, ranking.winners[:, 0]), ranking.winners[:, 1:]
    return Verdicts(~any_valid, stopped, winners ^ await _where(engine, stopped, winners ^ decoys))


async def hide_stops(engine: Engine, ranking: Ranking, inherited: Bits) -> Verdicts:
    """No node shows as a leaf. One that has stopped has no split, which sends every row right."""
    winners = await _where(engine, ~inherited, ranking.winners)
    return Verdicts(engine.shared_bits(np.zeros(len(inherited), np.uint8)), inherited ^ winners[:, 0], winners[:, 1:])
