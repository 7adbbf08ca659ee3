"""Correlated rows and OTs from a seeded dealer, for tests of what is built on them."""

import numpy as np

from pivot_actors.crypto.ot.pads import ReceivedOts, RowRun, SentOts


def dealt_rows(count, seed=0):
    """The sender's delta, the sender's rows and the receiver's."""
    rows = np.random.default_rng(seed).integers(1 << 64, size=(count + 1, 2), dtype=np.uint64)
    delta, received = rows[0] | np.array([1, 0], np.uint64), rows[1:]
    return delta, received ^ delta * (received[:, :1] & 1), received


def dealt_ots(count, key=bytes(16), index=0):
    """Both ends of the same OTs, at every call."""
    delta, sent, received = dealt_rows(count)
    return SentOts(key, index, [RowRun(sent, 0, count)], delta.tobytes()), ReceivedOts(
        key, index, [RowRun(received, 0, count)]
    )
