"""Adds the parties' shares up bit by bit, which gives signs, bits, exact truncation and wider rings."""

from collections.abc import Sequence

import numpy as np

from pivot_actors.mpc import ring
from pivot_actors.mpc.arithmetic.planes import gate, pad_planes
from pivot_actors.mpc.arithmetic.spans import carries_of, in_blocks, join, join_all, passes_of
from pivot_actors.mpc.engine import Engine
from pivot_actors.mpc.lockstep import in_step
from pivot_actors.mpc.products import chains
from pivot_actors.mpc.products.by_bit import both, to_ring
from pivot_actors.mpc.shares import Bits, Shared
from pivot_actors.mpc.work import ANDS_A_ROUND

_LONGEST_RIPPLE = 8


async def _carry_save(engine: Engine, first: Bits, second: Bits, third: Bits) -> tuple[Bits, Bits]:
    """The sum and carry bits of three addends. Of three parties' own shares, that takes three OTs a bit."""
    return first ^ second ^ third, await both(engine, first ^ third, second ^ third) ^ third


async def _two_addends(engine: Engine, addends: Sequence[Bits]) -> tuple[Bits, Bits, list[Bits]]:
    """Two addends with the same sum, and the carries that fell off the top meanwhile.

    Each round makes two of every three. Neighbours go together, so that few parties hold each result.
    """
    lost = []
    while len(addends) > 2:
        grouped = len(addends) // 3 * 3
        layer = await in_step(engine, *(_carry_save(engine, *addends[at : at + 3]) for at in range(0, grouped, 3)))
        lost += [carries[-1] for _, carries in layer]
        halves = [half for sums, carries in layer for half in (sums, pad_planes(carries[:-1], 1, 0))]
        addends = [*halves, *addends[grouped:]]
    return addends[0], addends[1], lost


def _shares_as_addends(engine: Engine, values: Shared) -> list[Bits]:
    planes = ring.bit_planes(values.share, values.bits)
    return [engine.private_bits(party, planes) for party in range(engine.size)]


def _spans(first: Bits, second: Bits, after_carry_save: bool) -> Bits:
    """One span a position, the lowest of which passes nothing on. Bit 0 of a span that passes is not its carry.

    A carry-save layer leaves `second` even, so that the lowest position has no carry. Otherwise a span is added below.
    """
    spans = (first ^ second).arrange(lambda passes: passes + passes) ^ first
    return pad_planes(spans[1:] if after_carry_save else spans, 1, 0)


async def _carry_out(engine: Engine, spans: Bits) -> Bits:
    return carries_of(await join_all(engine, spans))


async def _merge_blocks(engine: Engine, passes: Bits, carries: Bits) -> tuple[Bits, Bits]:
    """One level of Sklansky's adder, on (positions, blocks, count) bits of spans that start where their block does.

    One AND carries a word, so two of them join a block to all the positions of the block above it.
    """
    size, pairs = len(passes), passes.shape[1] // 2
    low, high, odd = slice(0, 2 * pairs, 2), slice(1, None, 2), slice(2 * pairs, None)
    # The lowest block is known to pass nothing on.
    selectors = Bits.concatenate([carries[-1, low] ^ carries[0, high], passes[-1, low][1:]])
    changes = await gate(engine, selectors, Bits.concatenate([passes[:, high], passes[:, high][:, 1:]], axis=1))
    still_passes = changes[:, pairs:].arrange(lambda share: np.pad(share, [(0, 0), (1, 0), (0, 0)]))

    def merged(old: Bits, upper: Bits) -> Bits:
        return Bits.concatenate([Bits.concatenate([old[:, low], upper]), pad_planes(old[:, odd], 0, size)], axis=1)

    return merged(passes, still_passes), merged(carries, carries[:, high] ^ changes[:, :pairs])


def _ripple_length(positions: int, count: int) -> int:
    """Longer ripples take fewer ANDs and more rounds."""

    def cost(size: int) -> int:
        blocks = -(-positions // size)
        merges = (blocks - 1).bit_length()
        return (size - 1 + merges) * ANDS_A_ROUND + (blocks * (size + 1) - merges) * count

    return min(range(1, _LONGEST_RIPPLE + 1), key=cost)


async def _ripple(engine: Engine, spans: Bits) -> Bits:
    """(size, blocks, count): each of the (positions, count) spans, joined with those below it in its block."""
    if len(spans) > 2 and (stock := chains.take(engine, -(-len(spans) // 4) * spans.shape[1])) is not None:
        blocks = in_blocks(spans, 4)
        above = await chains.restocking(engine, chains.join_fours(engine, blocks, stock, slice(None)))
        return Bits.concatenate([blocks[:1], above])
    blocks = in_blocks(spans, _ripple_length(*spans.shape))
    rippled = [blocks[0]]
    for place in range(1, len(blocks)):
        rippled.append(await join(engine, rippled[-1], blocks[place]))
    return Bits.stack(rippled)


async def _all_carries(engine: Engine, spans: Bits) -> Bits:
    """The carry out of each span, with all below it."""
    rippled = await _ripple(engine, spans.reshape(len(spans), spans[0].size))
    passes, carries = passes_of(rippled), carries_of(rippled)
    while carries.shape[1] > 1:
        passes, carries = await _merge_blocks(engine, passes, carries)
    return carries[: len(spans)].reshape(*spans.shape)


async def add_planes(engine: Engine, addends: Sequence[Bits]) -> Bits:
    """The sum of integers that have equally many planes, in that many."""
    first, second, lost = await _two_addends(engine, addends)
    carries = await _all_carries(engine, _spans(first[:-1], second[:-1], bool(lost)))
    return first ^ second ^ pad_planes(carries, len(first) - len(carries), 0)


async def exceeds(engine: Engine, first: Bits, second: Bits) -> Bits:
    """Whether one unsigned integer is larger than another, both as planes."""
    return await _carry_out(engine, _spans(first, ~second, False))


async def _wraps(engine: Engine, values: Shared) -> Bits:
    """Bits along a new first axis, with a 1 for each time that the sum of the shares wraps around their ring."""
    first, second, lost = await _two_addends(engine, _shares_as_addends(engine, values))
    return Bits.stack([*lost, await _carry_out(engine, _spans(first, second, bool(lost)))])


async def is_negative(engine: Engine, values: Shared) -> Bits:
    """The top bit. `is_negative(a - b)` is a < b whenever both fit the ring."""
    first, second, lost = await _two_addends(engine, _shares_as_addends(engine, values))
    return first[-1] ^ second[-1] ^ await _carry_out(engine, _spans(first[:-1], second[:-1], bool(lost)))


async def to_bits(engine: Engine, values: Shared) -> Bits:
    """All bits, in two's complement, on a new first axis, the lowest first."""
    return await add_planes(engine, _shares_as_addends(engine, values))


async def truncate(engine: Engine, values: Shared, places: int) -> Shared:
    """Exactly floor(values / 2**places), in a ring that much narrower."""
    bits = values.bits - places
    carried = await to_ring(engine, await _wraps(engine, values.narrow(places)), bits)
    return engine.shared(values.share >> places, bits) + carried.sum(0)


def _top_bits(engine: Engine) -> int:
    return (engine.size - 2).bit_length() + 1


def lift_for(engine: Engine, values: Shared) -> int:
    """Lifted by this, clear of both ends of the ring, the shares' top bits alone decide how often their sum wraps."""
    return (1 << (values.bits - 2)) + ((engine.size - 1) << (values.bits - _top_bits(engine)))


async def lift_and_wraps(engine: Engine, values: Shared) -> tuple[int, Bits]:
    """A public lift, and bits along a new first axis that count how often the shares of `values + lift` wrap.

    The values must fit their ring: -2**(b-2) <= value < 2**(b-2).
    """
    top, lift = _top_bits(engine), lift_for(engine, values)
    return lift, await _wraps(engine, engine.shared((values + lift).share >> (values.bits - top), top))


async def resize(engine: Engine, values: Shared, bits: int) -> Shared:
    """The same values in another ring. To widen, they must fit the old one."""
    if bits <= values.bits:
        return values.narrow(bits)
    lift, wraps = await lift_and_wraps(engine, values)
    excess = (await to_ring(engine, wraps, bits - values.bits)).sum(0).shift_up(values.bits)
    return engine.shared((values + lift).share, bits) - excess - lift
