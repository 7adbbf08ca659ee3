"""Silent OT: Ferret (Yang, Weng, Lan, Zhang and Wang, CCS 2020) on half-trees (Guo et al., Eurocrypt 2023).

A batch turns SEED_ROWS correlated rows, as ot.py defines them, into BATCH_ROWS under the same delta. The steps are
numbered as in protocol_specs/ot.md:

1. The sender grows TREES trees, and sends each level's sum padded by one row of the seed.
2. The receiver removes its rows. It can now grow the same leaves, but for one *hole* a tree, which differs by delta.
3. Each end adds to each leaf the TAPS rows of the seed's secret that a public matrix names.
4. The first SEED_ROWS rows are the next batch's seed, and serve nothing else.

Rows are computed when they are asked for, so a batch in stock is hardly more than its secret.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from pivot_actors.crypto.backend import compiled
from pivot_actors.crypto.ot.permutation import Blocks, permute, public_key
from pivot_actors.crypto.random import KEY_BYTES, random_words

# kernel/ot/ot.h has the same numbers.
TREES, DEPTH, SECRET, TAPS = 850, 10, 1 << 16, 10
LEAVES = 1 << DEPTH
BATCH_ROWS = TREES * LEAVES
SEED_ROWS = SECRET + TREES * DEPTH
_TAPS_A_BLOCK = 8


@dataclass(frozen=True, eq=False)
class SilentBatch:
    """One end of a batch.

    `keys`: the public keys of the trees' hash and of the taps. `secret`: SECRET rows.
    `trees`: at the sender each tree's top two nodes, and at the receiver the sums of its DEPTH levels.
    `holes`: at the receiver each tree's hole, and at the sender empty.
    """

    keys: bytes
    secret: Blocks = field(repr=False)
    trees: Blocks = field(repr=False)
    holes: NDArray[np.uint16] = field(repr=False)

    def rows(self, start: int, count: int) -> Blocks:
        if kernel := compiled("ot"):
            rows = np.empty((count, 2), np.uint64)
            kernel.silent_rows(self.keys, self.secret, self.trees, self.holes, start, count, rows)
            return rows
        leaves = self._leaves(slice(start // LEAVES, -(-(start + count) // LEAVES)))
        rows = leaves.reshape(-1, 2)[start % LEAVES :][:count]
        for taps in self._taps(start, count).T:
            rows ^= self.secret.take(taps, axis=0)
        return rows

    def next_seed(self) -> Blocks:
        return self.rows(0, SEED_ROWS)

    def _leaves(self, trees: slice) -> Blocks:
        given, holes = self.trees[trees], self.holes[trees]
        each = np.arange(len(holes))
        nodes = given[:, [0, 0]] if len(holes) else given
        for level in range(1, DEPTH):
            first = _first_children(self.keys[:KEY_BYTES], nodes)
            if len(holes):
                first[each, holes % (1 << level)] ^= _sum(first) ^ given[:, level]
            nodes = np.concatenate([first, nodes ^ first], axis=1)
        nodes[:, :, 0] &= ~np.uint64(1)
        nodes[each, holes, 0] |= np.uint64(1)
        return nodes

    def _taps(self, start: int, count: int) -> NDArray[np.uint16]:
        first, skipped = divmod(start * TAPS, _TAPS_A_BLOCK)
        counters = np.zeros((-(-(skipped + count * TAPS) // _TAPS_A_BLOCK), 2), np.uint64)
        counters[:, 0] = np.arange(first, first + len(counters))
        taps = permute(self.keys[KEY_BYTES:], counters).view(np.uint16).reshape(-1)
        return taps[skipped:][: count * TAPS].reshape(count, TAPS)


def send_batch(context: bytes, number: int, seed: Blocks, delta: Blocks) -> tuple[SilentBatch, bytes]:
    """The sender's end of the pair's batch of that number, and the message for the receiver."""
    keys, roots = _keys(context, number), random_words((TREES, 2), np.uint64)
    tops = np.stack([roots, roots ^ delta], axis=1)
    sums = level_sums(keys[:KEY_BYTES], tops) ^ seed[SECRET:].reshape(TREES, DEPTH, 2)
    return SilentBatch(keys, seed[:SECRET], tops, np.empty(0, np.uint16)), sums.tobytes()


def receive_batch(context: bytes, number: int, seed: Blocks, message: bytes) -> SilentBatch:
    pads = seed[SECRET:].reshape(TREES, DEPTH, 2)
    sums = np.frombuffer(message, np.uint64).reshape(pads.shape) ^ pads
    # At each level the receiver learns the side that its choice picks, so the hole lies on the other.
    holes = ((~pads[:, :, 0] & np.uint64(1)) << np.arange(DEPTH, dtype=np.uint64)).sum(axis=1)
    return SilentBatch(_keys(context, number), seed[:SECRET], sums, holes.astype(np.uint16))


def level_sums(key: bytes, tops: Blocks) -> Blocks:
    """For each tree and level, the XOR of all first children. That of the second children differs by delta."""
    sums = np.empty((TREES, DEPTH, 2), np.uint64)
    if kernel := compiled("ot"):
        kernel.level_sums(sums, key, tops)
        return sums
    nodes, sums[:, 0] = tops, tops[:, 0]
    for level in range(1, DEPTH):
        first = _first_children(key, nodes)
        nodes, sums[:, level] = np.concatenate([first, nodes ^ first], axis=1), _sum(first)
    return sums


def _keys(context: bytes, number: int) -> bytes:
    return public_key(f"trees {number}", context) + public_key(f"taps {number}", context)


def _first_children(key: bytes, nodes: Blocks) -> Blocks:
    """pi(sigma(x)) ^ sigma(x). Without the orthomorphism sigma, the hash would not be circular correlation robust."""
    sigma = np.stack([nodes[..., 0] ^ nodes[..., 1], nodes[..., 0]], axis=-1)
    return permute(key, sigma) ^ sigma


def _sum(nodes: Blocks) -> Blocks:
    return np.stack([np.bitwise_xor.reduce(nodes[:, :, word], axis=1) for word in range(2)], axis=-1)
