"""Correlated OTs from SoftSpokenOT (Roy, Crypto 2022), with 4-bit fields and the repetition code.

The bit holder gets a MAC for each of its bits, and the key holder a key, with MAC = key ^ bit * delta.

1. Once: for each 4 bits of delta, the bit holder grows a tree of 16 seeds. Base OTs give the key holder every seed but
   the one that those bits number. A hash of all leaves proves that the tree is the same whichever is left out.
2. For each batch, both expand the seeds to columns. The bit holder sends how each group's sum differs from its bits.
3. Under a hash that is drawn afterwards, the bit holder sends the hash of its bits, and a digest of its columns'
   hashes. The last tile pads those hashes, and is thrown away.
"""

import hashlib
import os
from collections.abc import Sequence
from functools import reduce

import numpy as np

from pivot_actors.crypto.ot import blocks
from pivot_actors.crypto.ot.blocks import BLOCK, BLOCK_BITS, BLOCK_BYTES, GROUP_BITS, GROUPS, Blocks, Flags

_DIGEST_BYTES = 32
_LEVEL_BYTES = 2 * BLOCK_BYTES
_TREE_BYTES = GROUP_BITS * _LEVEL_BYTES + 2 * _DIGEST_BYTES
_UNKNOWN = bytes(BLOCK_BYTES)


def _sum(strings: Sequence[bytes]) -> bytes:
    return reduce(int.__xor__, map(int.from_bytes, strings)).to_bytes(len(strings[0]))


def _next_level(context: bytes, nodes: Sequence[bytes]) -> list[bytes]:
    """The children of node x are x and x + len(nodes), so level b settles bit b of a leaf's number."""
    pairs = [hashlib.sha256(b"pivot seed tree" + node + context).digest() for node in nodes]
    return [pair[:BLOCK_BYTES] for pair in pairs] + [pair[BLOCK_BYTES:] for pair in pairs]


def _seeds_and_proofs(context: bytes, leaves: Sequence[bytes]) -> tuple[list[bytes], list[bytes]]:
    digests = [hashlib.sha384(b"pivot seed leaf" + leaf + context).digest() for leaf in leaves]
    return [digest[:BLOCK_BYTES] for digest in digests], [digest[BLOCK_BYTES:] for digest in digests]


def _digest(strings: Sequence[bytes]) -> bytes:
    return hashlib.sha256(b"".join(strings)).digest()


def base_choices(delta: bytes) -> list[int]:
    """At each level the key holder asks for the side that its path does not take."""
    return [1 - int(bit) for bit in blocks.unpack_flags(delta)]


def hash_weights(seed: bytes, tiles: int) -> Blocks:
    weights = blocks.expanded(seed, tiles)
    weights[-1] = (1).to_bytes(BLOCK_BYTES, "little")
    return weights


def macs_of(tiles: Blocks) -> Blocks:
    """A MAC or key for each bit, once the columns are checked. Uses up `tiles`."""
    blocks.transpose_tiles(tiles)
    return tiles[:-1].reshape(-1)


class BitHolder:
    def __init__(self, context: bytes, base_keys: Sequence[tuple[bytes, bytes]]) -> None:
        message, seeds = [], []
        for group in range(GROUPS):
            nodes = [os.urandom(BLOCK_BYTES)]
            for keys in base_keys[group * GROUP_BITS : (group + 1) * GROUP_BITS]:
                half, nodes = len(nodes), _next_level(context, nodes)
                message += [_sum([keys[0], *nodes[:half]]), _sum([keys[1], *nodes[half:]])]
            own, proofs = _seeds_and_proofs(context, nodes)
            message += [_sum(proofs), _digest(proofs)]
            seeds += own
        self.trees = b"".join(message)
        self._seeds = blocks.blocks_of(b"".join(seeds)).reshape(GROUPS, -1)
        self._used = 0

    def extend(self, bits: Blocks) -> tuple[Blocks, bytes]:
        """The columns for 128 bits a block, and the corrections for the key holder."""
        sums = np.repeat(bits, GROUPS).reshape(-1, GROUPS)
        tiles = blocks.expand_seeds(self._seeds, self._used, sums, bytes(BLOCK_BYTES))
        self._used += len(bits)
        return tiles, sums.tobytes()

    @staticmethod
    def proof(tiles: Blocks, weights: Blocks) -> bytes:
        return hashlib.sha256(blocks.weighted_sums(tiles, weights).tobytes()).digest()


class KeyHolder:
    def __init__(self, context: bytes, delta: bytes, base_keys: Sequence[bytes], trees: bytes) -> None:
        self._delta, self._used = delta, 0
        self._delta_bits: Flags = blocks.unpack_flags(delta)
        seeds, wrong = [], 0
        for group in range(GROUPS):
            tree = trees[group * _TREE_BYTES : (group + 1) * _TREE_BYTES]
            own = slice(group * GROUP_BITS, (group + 1) * GROUP_BITS)
            leaves, missing = _all_but_one(context, tree, self._delta_bits[own].tolist(), base_keys[own])
            known, proofs = _seeds_and_proofs(context, leaves)
            proofs[missing] = _sum([*proofs, proofs[missing], tree[-2 * _DIGEST_BYTES : -_DIGEST_BYTES]])
            wrong += _digest(proofs) != tree[-_DIGEST_BYTES:]
            # Numbered from the missing seed, which then is number 0 and part of no column.
            seeds += [known[place ^ missing] for place in range(len(known))]
        self.trees_hold = not wrong
        self._seeds = blocks.blocks_of(b"".join(seeds)).reshape(GROUPS, -1)

    def extend(self, corrections: bytes) -> Blocks:
        sums = blocks.blocks_of(corrections).reshape(-1, GROUPS).copy()
        tiles = blocks.expand_seeds(self._seeds, self._used, sums, self._delta)
        self._used += len(sums)
        return tiles

    def expected_proof(self, tiles: Blocks, weights: Blocks, hashed_bits: bytes) -> bytes:
        hashes = np.empty(BLOCK_BITS, BLOCK)
        hashes[:] = blocks.weighted_sums(tiles, weights)
        blocks.add_where(hashes, blocks.blocks_of(hashed_bits), self._delta_bits)
        return hashlib.sha256(hashes.tobytes()).digest()


def _all_but_one(context: bytes, tree: bytes, path: Sequence[int], keys: Sequence[bytes]) -> tuple[list[bytes], int]:
    """A tree's leaves, and the number of the one that is wrong."""
    nodes, missing = [_UNKNOWN], 0
    for level, (bit, key) in enumerate(zip(path, keys, strict=True)):
        half, nodes = len(nodes), _next_level(context, nodes)
        side = 1 - bit
        start, sibling = level * _LEVEL_BYTES + side * BLOCK_BYTES, side * half + missing
        nodes[sibling] = _UNKNOWN
        nodes[sibling] = _sum([key, tree[start : start + BLOCK_BYTES], *nodes[side * half : (side + 1) * half]])
        missing += bit * half
    return nodes, missing
