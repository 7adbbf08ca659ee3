"""A batched oblivious PRF from 512 random OTs.

It is the OT extension of Kolesnikov et al., CCS 2016, run over a key-value store as in Pinkas et al., EUROCRYPT 2020,
so that one key serves every item. The asker stores each item's random codeword C(x) in a table D. The extension gives
it a table T, and gives the key holder Q = T ^ (D & s), where s is the holder's OT choices. Then
F(x) = hash(x, Q[x] ^ (C(x) & s)) equals hash(x, T[x]) for the asker's items. For any other item it hides at least
128 bits of s, except with probability 2**-100.
"""

import hashlib

import numpy as np
from numpy.typing import NDArray

from pivot_actors.crypto.backend import transpose_bits
from pivot_actors.crypto.bitstream import to_flags
from pivot_actors.crypto.ot.pads import ReceivedOts, SentOts
from pivot_actors.crypto.sets.okvs import KEY_WORDS, Placement, Words

TRANSFERS = 512
OUTPUT_WORDS = 2
_CODE_WORDS = TRANSFERS // 64


class Items:
    """Distinct (count, 16) random-looking names, with their codewords and their places in tables."""

    def __init__(self, names: NDArray[np.uint8]) -> None:
        self.names = names
        size = 8 * (KEY_WORDS + _CODE_WORDS)
        expanded = b"".join([hashlib.shake_128(name).digest(size) for name in _rows(names)])
        words = np.frombuffer(expanded, "<u8").reshape(len(names), KEY_WORDS + _CODE_WORDS)
        self._keys, self.codewords = words[:, :KEY_WORDS], np.ascontiguousarray(words[:, KEY_WORDS:])
        self._placements: dict[int, Placement] = {}

    def placement(self, cells: int) -> Placement:
        if cells not in self._placements:
            self._placements[cells] = Placement(self._keys, cells)
        return self._placements[cells]


class Asker:
    """Learns F on its own items only, under the key of each holder that it asks."""

    def __init__(self, items: Items, cells: int) -> None:
        self._items = items
        self._placement = items.placement(cells)
        self._columns = transpose_bits(self._placement.encode(items.codewords).view(np.uint8))

    def ask(self, ots: SentOts) -> tuple[bytes, Words]:
        """The message for one holder, and F of each item. Takes the sending end of TRANSFERS unused OTs."""
        pads, others = (stream.reshape(TRANSFERS, -1) for stream in ots.pads(8 * self._columns.shape[1]))
        question = pads ^ others ^ self._columns
        return question.tobytes(), _hash(self._items, self._placement.decode(_as_table(pads)))


def evaluate(items: Items, question: bytes, ots: ReceivedOts) -> Words:
    """F of the key holder's own items. Takes the receiving end of the OTs that the question was made with."""
    columns = np.frombuffer(question, np.uint8).reshape(TRANSFERS, -1)
    choices, pads = ots.pads(8 * columns.shape[1])
    table = _as_table(pads.reshape(columns.shape) ^ columns * to_flags(choices, TRANSFERS)[:, None])
    secret = choices.view(np.uint64)
    return _hash(items, items.placement(len(table)).decode(table) ^ (items.codewords & secret))


def _as_table(columns: NDArray[np.uint8]) -> Words:
    return np.ascontiguousarray(transpose_bits(columns)).view(np.uint64)


def _hash(items: Items, rows: Words) -> Words:
    digests = [hashlib.sha256(row).digest() for row in _rows(np.hstack([items.names, rows.view(np.uint8)]))]
    return np.frombuffer(b"".join(digests), np.uint64).reshape(-1, 4)[:, :OUTPUT_WORDS]


def _rows(matrix: NDArray[np.uint8]) -> list[bytes]:
    rows: list[bytes] = np.ascontiguousarray(matrix).view(f"V{matrix.shape[1]}").ravel().tolist()
    return rows
