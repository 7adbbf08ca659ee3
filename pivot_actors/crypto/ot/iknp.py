"""Correlated oblivious transfer: the IKNP extension of 128 base OTs.

Each OT is a *row* of 128 bits at each end. The receiver's row is the sender's if its random choice is 0, and else
differs from it by the sender's secret *delta*. The lowest bit of delta is 1 and that of a sender's row is 0, so the
lowest bit of a receiver's row is its choice. Rows are never used as they are: pads.py hashes them.
"""

import numpy as np

from pivot_actors.crypto.backend import transpose_bits
from pivot_actors.crypto.bitstream import Bytes
from pivot_actors.crypto.ot.permutation import Blocks
from pivot_actors.crypto.random import KEY_BYTES, Stream, random_bytes

# An extension is a whole number of these.
GRANULE = 128


def _streams(keys: Bytes) -> list[Stream]:
    """One for each bit of delta but the lowest."""
    return [Stream(key.tobytes()) for key in keys.reshape(-1, KEY_BYTES)[1:]]


def _next_columns(streams: list[Stream], count: int) -> Bytes:
    columns = np.empty((len(streams), count // 8), np.uint8)
    for stream, column in zip(streams, columns, strict=True):
        stream.fill(column)
    return columns


def _rows(choices: Bytes, columns: Bytes) -> Blocks:
    return transpose_bits(np.vstack([choices, columns])).view(np.uint64)


class OtReceiver:
    """The receiving end of one ordered pair. It has both keys of each base OT."""

    def __init__(self, zero: Bytes, one: Bytes) -> None:
        self._zero, self._one = _streams(zero), _streams(one)

    def extend(self, count: int) -> tuple[Blocks, bytes]:
        """That many new rows, and the message for the sender."""
        choices, columns = random_bytes(count // 8), _next_columns(self._zero, count)
        return _rows(choices, columns), (_next_columns(self._one, count) ^ columns ^ choices).tobytes()


class OtSender:
    """The sending end of one ordered pair. Its random choices in the base OTs become delta."""

    def __init__(self, choices: Bytes, keys: Bytes) -> None:
        self.delta: Blocks = choices.view(np.uint64) | np.array([1, 0], np.uint64)
        self._delta_columns = (np.unpackbits(choices, bitorder="little")[1:] * np.uint8(255))[:, None]
        self._streams = _streams(keys)

    def extend(self, count: int, message: bytes) -> Blocks:
        """The other end of the rows that `message` made."""
        padded = np.frombuffer(message, np.uint8).reshape(len(self._streams), count // 8)
        return _rows(np.zeros(count // 8, np.uint8), _next_columns(self._streams, count) ^ padded & self._delta_columns)
