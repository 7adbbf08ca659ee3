"""Text that is kept compressed, so that a big table takes about half the size of its file."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from pivot_actors.data.sheet import text_ends

_CODEC = pa.Codec("zstd", 1)


def _compressed(data: Any) -> bytes:
    return bytes(_CODEC.compress(data, asbytes=True))


class PackedChunk:
    """A chunk of clean text, in which only a null is empty."""

    type = pa.string()

    def __init__(self, text: pa.Array) -> None:
        text = text.fill_null("") if text.null_count else text
        ends = text_ends(text)
        lengths = np.diff(ends)
        self._rows, self._size = len(text), int(ends[-1] - ends[0])
        self.null_count, self.longest = int((lengths == 0).sum()), int(lengths.max(initial=0))
        self._length_type = np.min_scalar_type(self.longest)
        self._lengths = _compressed(lengths.astype(self._length_type).tobytes())
        self._data = _compressed(memoryview(text.buffers()[2] or b"")[ends[0] : ends[-1]])

    def __len__(self) -> int:
        return self._rows

    @property
    def nbytes(self) -> int:
        return len(self._lengths) + len(self._data)

    def unpack(self) -> pa.Array:
        stored = _CODEC.decompress(self._lengths, self._rows * self._length_type.itemsize)
        lengths = np.frombuffer(stored, self._length_type)
        ends = np.zeros(self._rows + 1, np.int32)
        np.cumsum(lengths, dtype=np.int32, out=ends[1:])
        filled = pa.py_buffer(np.packbits(lengths > 0, bitorder="little")) if self.null_count else None
        buffers = [filled, pa.py_buffer(ends), _CODEC.decompress(self._data, self._size)]
        return pa.Array.from_buffers(self.type, self._rows, buffers, self.null_count)


class PackedText:
    """Stands in for a chunked array of text. `slice` is the way to its cells, and unpacks only what it needs."""

    type = pa.string()

    def __init__(self, chunks: Sequence[PackedChunk]) -> None:
        self.chunks = list(chunks)
        self.null_count = sum(chunk.null_count for chunk in chunks)
        self.nbytes = sum(chunk.nbytes for chunk in chunks)
        self.longest = max(chunk.longest for chunk in chunks)
        self._starts = np.cumsum([0, *map(len, chunks)])

    def __len__(self) -> int:
        return int(self._starts[-1])

    def slice(self, start: int = 0, length: int | None = None) -> pa.ChunkedArray:
        first = int(np.searchsorted(self._starts, start, "right")) - 1
        stop = None if length is None else int(np.searchsorted(self._starts, start + length))
        cells = pa.chunked_array([chunk.unpack() for chunk in self.chunks[first:stop]], self.type)
        return cells.slice(start - int(self._starts[first]), length)
