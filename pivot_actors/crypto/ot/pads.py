"""Random OTs, from correlated rows: the sender gets two pads, the receiver a random bit and the pad that it picks.

Block j of the pad from row x is pi(pi(x) ^ (i, j)) ^ pi(x), where i numbers all OTs of one ordered pair and pi is
keyed by that pair and the attempt. Every length of pad comes straight from the row, so no pad is ever stretched.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pivot_actors.crypto import bitstream
from pivot_actors.crypto.backend import compiled
from pivot_actors.crypto.bitstream import Bytes
from pivot_actors.crypto.ot.permutation import Blocks, permute
from pivot_actors.crypto.ot.silent_ot import SilentBatch
from pivot_actors.crypto.rows import on_every_core

_BLOCK_BITS = 128
_THREAD_BLOCKS = 1 << 17  # blocks of pad that repay starting a thread
_PORTABLE_BLOCKS = 1 << 15  # blocks of pad that numpy works through in cache


class RowRun(NamedTuple):
    """`size` rows of a source, from `start` on."""

    source: Blocks | SilentBatch
    start: int
    size: int

    def __repr__(self) -> str:
        return f"RowRun(size={self.size})"

    def rows(self) -> Blocks:
        if isinstance(self.source, SilentBatch):
            return self.source.rows(self.start, self.size)
        return self.source[self.start : self.start + self.size]


class _Ots:
    """Consecutive OTs of one ordered pair, the first of which has the number `index`. They give pads once."""

    def __init__(self, key: bytes, index: int, runs: Sequence[RowRun], delta: bytes = b"") -> None:
        self.count = sum(run.size for run in runs)
        self._key, self._index, self._delta = key, index, delta
        self._runs: Sequence[RowRun] | None = runs

    def _hash(self, bits: int) -> tuple[Bytes, Bytes]:
        runs, self._runs = self._runs, None
        if runs is None:
            raise RuntimeError("these OTs have been used")
        second_bits = bits if self._delta else 1
        first, second = bitstream.empty(self.count * bits), bitstream.empty(self.count * second_bits)
        fill, blocks = self._fill if compiled("ot") else self._fill_portably, -(-bits // _BLOCK_BITS)

        def work(part: slice) -> None:
            fill(runs, part, bits, bitstream.cut(first, part, bits), bitstream.cut(second, part, second_bits))

        on_every_core(work, self.count, max(_THREAD_BLOCKS // blocks, 8))
        return first, second

    def _fill(self, runs: Sequence[RowRun], part: slice, bits: int, first: Bytes, second: Bytes) -> None:
        kernel, done = compiled("ot"), 0
        assert kernel
        for run in _within(runs, part):
            sink = (self._key, self._delta, first, second, bits, done, self._index + part.start + done)
            if isinstance(batch := run.source, SilentBatch):
                kernel.silent_pads(batch.keys, batch.secret, batch.trees, batch.holes, run.start, run.size, *sink)
            else:
                kernel.row_pads(run.rows(), *sink)
            done += run.size

    def _fill_portably(self, runs: Sequence[RowRun], part: slice, bits: int, first: Bytes, second: Bytes) -> None:
        step = max(_PORTABLE_BLOCKS // -(-bits // _BLOCK_BITS) // 8, 1) * 8
        for start in range(part.start, part.stop, step):
            piece = slice(start, min(start + step, part.stop))
            rows = np.concatenate([run.rows() for run in _within(runs, piece)])
            place = slice(piece.start - part.start, piece.stop - part.start)
            bitstream.cut(first, place, bits)[:] = self._pads_of(rows, start, bits)
            if self._delta:
                others = rows ^ np.frombuffer(self._delta, np.uint64)
                bitstream.cut(second, place, bits)[:] = self._pads_of(others, start, bits)
            else:
                bitstream.cut(second, place, 1)[:] = bitstream.pack(rows, 1)

    def _pads_of(self, rows: Blocks, start: int, bits: int) -> Bytes:
        blocks = -(-bits // _BLOCK_BITS)
        once = permute(self._key, rows)[:, None]
        tweaked = np.repeat(once, blocks, axis=1)
        tweaked[:, :, 0] ^= np.arange(self._index + start, self._index + start + len(rows), dtype=np.uint64)[:, None]
        tweaked[:, :, 1] ^= np.arange(blocks, dtype=np.uint64)
        return bitstream.pack((permute(self._key, tweaked) ^ once).reshape(len(rows), -1), bits)


class SentOts(_Ots):
    def pads(self, bits: int) -> tuple[Bytes, Bytes]:
        """Two streams of `bits` for each OT: the pads that a choice of 0 picks, and those that a 1 picks."""
        return self._hash(bits)


class ReceivedOts(_Ots):
    def pads(self, bits: int) -> tuple[Bytes, Bytes]:
        """A stream of one choice for each OT, and a stream of the `bits` of pad that each picked."""
        chosen, choices = self._hash(bits)
        return choices, chosen


def _within(runs: Sequence[RowRun], part: slice) -> Iterator[RowRun]:
    offset = 0
    for source, start, size in runs:
        low, high = max(part.start - offset, 0), min(part.stop - offset, size)
        if low < high:
            yield RowRun(source, start + low, high - low)
        offset += size
