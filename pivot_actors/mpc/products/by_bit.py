"""Products with a shared bit.

In every function the first operand's shape is a prefix of the second's, and one OT carries all that lies behind it.
"""

import math
from typing import NamedTuple

import numpy as np

from pivot_actors.mpc.engine import Engine
from pivot_actors.mpc.lockstep import in_step
from pivot_actors.mpc.products import bit_triples
from pivot_actors.mpc.products.cross_terms import CrossSum, Pairs, ring_products, xor_products
from pivot_actors.mpc.ring import Array
from pivot_actors.mpc.shares import Bits, Shared
from pivot_actors.mpc.work import pieces

# From here on, a conversion's time goes to its traffic.
_EVEN_TRAFFIC_BITS = 1 << 21


class _Turn(NamedTuple):
    """One round of a selection: those who apply their share of the bit to their own values, then the cross terms."""

    alone: frozenset[int]
    pairs: Pairs


def _flatten(bits: Bits, operands: Array) -> tuple[Array, Array]:
    """As (count,) and (count, length)."""
    if operands.shape[: len(bits.shape)] != bits.shape:
        raise ValueError(f"{bits.shape} is not a prefix of {operands.shape}")
    return bits.share.reshape(-1), operands.reshape(bits.size, math.prod(operands.shape[len(bits.shape) :]))


async def and_(engine: Engine, bits: Bits, words: Bits, width: int | None = None) -> Bits:
    """The low `width` bits (default: all) of `words` where the bit is 1, else 0. One round."""
    factors, operands = _flatten(bits, words.share)
    word_bits = 8 * operands.itemsize
    width = word_bits if width is None else width
    if not 1 <= width <= word_bits:
        raise ValueError(f"cannot take {width} bits of words of {word_bits}")
    pairs = {(chooser, sender) for chooser in bits.holders for sender in words.holders if chooser != sender}
    if pairs and operands.size:
        product = await xor_products(engine, factors, operands, width, pairs, engine.me in words.holders)
    else:
        product = operands * factors[:, None] & operands.dtype.type((1 << width) - 1)
    return Bits(product.reshape(words.shape), bits.holders | words.holders, engine.me)


async def both(engine: Engine, first: Bits, second: Bits) -> Bits:
    """The AND of single bits. One round."""
    return await and_(engine, first, second, 1)


def _routes(choosers: frozenset[int], senders: frozenset[int]) -> dict[frozenset[int], list[_Turn]]:
    """Groups of senders, and the turns in which the sum of each group's values meets every share of the bit once."""
    if choosers == senders and len(senders) in (2, 3):
        # A party's own share of the bit needs no OT. To start with it saves a round, for one OT more among three.
        a, b, *third = sorted(senders)
        two = frozenset([a, b])
        routes = {two: [_Turn(two, {(a, b), (b, a)})]}
        for c in third:
            routes[two].append(_Turn(frozenset(), {(c, a), (c, b)}))
            routes[senders - two] = [_Turn(senders - two, {(a, c)}), _Turn(frozenset(), {(b, a), (b, c)})]
        return routes
    turns, holding = [], set(senders)
    for party in sorted(choosers, key=lambda party: (party not in senders, party < min(senders), party)):
        turns.append(_Turn(frozenset([party]), {(party, sender) for sender in holding - {party}}))
        holding.add(party)
    return {senders: turns}


async def select(engine: Engine, bits: Bits, values: Shared, holders: frozenset[int] | None = None) -> Shared:
    """`values` where the bit is 1, else 0. `holders` may name the only parties whose share of `values` is not zero.

    Two rounds if three parties hold both. Among more, one round, or one for each if the array is large.
    """
    factors, operands = _flatten(bits, values.share)
    if len(bits.holders) > 3 and bit_triples.are_cheaper(engine, values):
        each = np.repeat(factors, operands.shape[1])
        return (await bit_triples.select(engine, each, values.reshape(-1), _select_in_turns)).reshape(*values.shape)
    return await _select_in_turns(engine, bits, values, holders)


async def _select_in_turns(engine: Engine, bits: Bits, values: Shared, holders: frozenset[int] | None = None) -> Shared:
    factors, operands = _flatten(bits, values.share)
    routes = _routes(bits.holders, engine.everyone if holders is None else holders)
    zeros = np.zeros_like(operands)
    parts = [operands if engine.me in group else zeros for group in routes]
    kept = [zeros] * len(parts)
    for turns in zip(*routes.values(), strict=True):
        # A share of the bit swaps what is kept with the rest.
        for number, turn in enumerate(turns):
            if engine.me in turn.alone:
                kept[number] = kept[number] + (parts[number] - 2 * kept[number]) * factors[:, None]
        swaps = [CrossSum(part - 2 * so_far, turn.pairs) for part, so_far, turn in zip(parts, kept, turns, strict=True)]
        changes = await ring_products(engine, factors, 1, swaps, values.bits)
        kept = [so_far + change for so_far, change in zip(kept, changes, strict=True)]
    return values.holding(sum(kept[1:], kept[0]).reshape(values.shape))


async def to_ring(engine: Engine, bits: Bits, ring_bits: int) -> Shared:
    """Single bits as additive shares."""

    async def starting_at(first: int, some: Bits) -> Shared:
        ones = engine.shared(np.full(some.shape, engine.me == first), ring_bits)
        return await select(engine, some, ones, frozenset([first]))

    holders, flat = sorted(bits.holders), bits.reshape(-1)
    if bits.size * ring_bits < _EVEN_TRAFFIC_BITS:
        return await starting_at(holders[0], bits)
    # Whoever has the last turn receives the most, so each holder has it for a part.
    parts = (flat[part] for part in pieces(bits.size, -(-bits.size // len(holders))))
    return Shared.concatenate(await in_step(engine, *map(starting_at, holders, parts))).reshape(*bits.shape)
