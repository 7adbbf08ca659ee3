"""Every party's digests, in memory while they are few and else in a temporary file. They are public."""

import io
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

import numpy as np
from numpy.typing import NDArray

from pivot_actors.crypto.lattice.residues import Modulus, Residues
from pivot_actors.crypto.lattice.ring_lwe import DEGREE
from pivot_actors.errors import JobError
from pivot_actors.models.sizes import size_text

MOST_BYTES_IN_MEMORY = 384 << 20


def digest_bytes(candidates: int, modulus: Modulus) -> int:
    return candidates * len(modulus.lane_bits) * DEGREE * 8


class DigestStore:
    """`copies` is how many stores of this size the job may keep at once."""

    def __init__(self, candidates: int, modulus: Modulus, copies: int) -> None:
        self.modulus, self._size = modulus, digest_bytes(candidates, modulus)
        self._row_bytes = digest_bytes(1, modulus)
        with self._naming_the_folder():
            # Not a mapped file, whose pages would count towards this process's memory.
            fits = copies * self._size <= MOST_BYTES_IN_MEMORY
            self._file: io.BytesIO | IO[bytes] = io.BytesIO() if fits else tempfile.TemporaryFile()  # noqa: SIM115
            weakref.finalize(self, self._file.close)
            # A buffer that grew as it was written would be copied again and again.
            self._file.seek(self._size)
            self._file.write(b"\0")

    def write(self, first: int, digests: Residues) -> None:
        """(count, N) digests, from candidate `first` on."""
        with self._naming_the_folder():
            self._file.seek(first * self._row_bytes)
            self._file.write(np.ascontiguousarray(digests.swapaxes(0, 1)).data)
            self._file.flush()

    def read(self, candidates: NDArray[np.intp]) -> Residues:
        rows = np.empty((len(candidates), len(self.modulus.lane_bits), DEGREE), np.uint64)
        for candidate, row in zip(candidates.tolist(), rows, strict=True):
            self._file.seek(candidate * self._row_bytes)
            self._file.readinto(row.data)  # type: ignore[union-attr]
        return rows.swapaxes(0, 1)

    @contextmanager
    def _naming_the_folder(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise JobError(
                f"cannot keep {size_text(self._size)} of digests in the temporary folder: {error}. "
                "Make room there, or point TMPDIR at a larger disk",
                public="it has no room on disk for the digests",
            ) from None
