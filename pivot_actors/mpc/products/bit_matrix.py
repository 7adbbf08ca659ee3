"""Products over GF(2) of shared bits with bits that one party holds."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from pivot_actors.mpc.engine import Engine
from pivot_actors.mpc.products.by_bit import and_
from pivot_actors.mpc.ring import Array
from pivot_actors.mpc.shares import Bits
from pivot_actors.mpc.work import pieces

_BYTES_AT_ONCE = 1 << 24


def pack(bits: Bits) -> Bits:
    """The last axis, eight bits to a byte."""
    return bits.arrange(lambda share: np.packbits(share, axis=-1))


def unpack(packed: Bits, count: int) -> Bits:
    return packed.arrange(lambda share: np.unpackbits(share, axis=-1, count=count))


async def _sum_of_rows(engine: Engine, picks: Bits, packed: Bits) -> Bits:
    """(a, k) bits by (k, bytes), with one set of OTs for each pick."""
    sums = []
    for piece in pieces(len(picks), _BYTES_AT_ONCE // packed.size):
        offered = packed.arrange(partial(np.broadcast_to, shape=(piece.stop - piece.start, *packed.shape)))
        sums.append((await and_(engine, picks[piece], offered)).parity(1))
    return Bits.concatenate(sums)


async def times_packed(engine: Engine, bits: Bits, owner: int, packed: Array) -> Bits:
    """(a, k) bits times the owner's (k, bytes) matrix, of which other parties give the shape."""
    rows = packed if engine.me == owner else np.broadcast_to(np.uint8(0), packed.shape)
    return await _sum_of_rows(engine, bits, Bits(rows, frozenset([owner]), engine.me))


async def times_private(engine: Engine, bits: Bits, owner: int, matrix: Array) -> Bits:
    """The same for a (k, b) matrix of single bits. The smaller side picks."""
    rows, columns = matrix.shape
    if len(bits) <= columns:
        packed = np.packbits(matrix, axis=1) if engine.me == owner else np.empty((rows, -(-columns // 8)), np.uint8)
        return unpack(await times_packed(engine, bits, owner, packed), columns)
    product = await _sum_of_rows(engine, engine.private_bits(owner, matrix.T), pack(bits.arrange(np.transpose)))
    return unpack(product, len(bits)).arrange(np.transpose)


async def shuffled(engine: Engine, pattern: Array, orders: Array) -> Bits:
    """The public `pattern` of bits, moved by every party's private order in turn: one result for each row of `orders`.

    An order sends entry i to place order[i]. If any one party's is uniform, so is the result.
    """
    count, size = orders.shape
    first = np.zeros((count, size), np.uint8)
    np.put_along_axis(first, orders, pattern[None], axis=1)
    moves, results = np.packbits(np.eye(size, dtype=np.uint8), axis=1), []
    for piece in pieces(count, _BYTES_AT_ONCE // moves.size):
        bits = engine.private_bits(0, first[piece])
        for party in range(1, engine.size):
            moved = await and_(engine, bits, engine.private_bits(party, moves[orders[piece]]))
            bits = unpack(moved.parity(1), size)
        results.append(bits)
    return Bits.concatenate(results)


def spread(bits: Bits, places: Array | Sequence[int], length: int) -> Bits:
    """Entry i of the first axis at `places[i]`, with zeros between."""

    def move(share: Array) -> Array:
        wide = np.zeros((length, *share.shape[1:]), share.dtype)
        wide[places] = share
        return wide

    return bits.arrange(move)
