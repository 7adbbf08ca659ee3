"""Ids as the fixed-length names that the set protocols work on."""

import hashlib
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pivot_actors.errors import InputError
from pivot_actors.mpc.intersection import NAME_BYTES, Names

IDS_AT_ONCE = 1 << 16


def sorted_names(ids: Sequence[str], attempt: bytes) -> tuple[Names, NDArray[np.intp]]:
    """A fixed-length name for each id, new in every attempt, in ascending order; and the row of each."""
    salt = hashlib.sha256(b"pivot align" + attempt).digest()
    names = np.empty(len(ids), f"S{NAME_BYTES}")
    for start in range(0, len(ids), IDS_AT_ONCE):
        hashes = [hashlib.sha256(salt + utf8(text)).digest() for text in ids[start : start + IDS_AT_ONCE]]
        names[start : start + IDS_AT_ONCE] = np.frombuffer(b"".join(hashes), names.dtype).reshape(len(hashes), -1)[:, 0]
    rows = np.argsort(names)
    names = names[rows]
    if len(repeats := np.flatnonzero(names[1:] == names[:-1])):
        example = ids[rows[repeats[0]]]
        raise InputError(f"ids must be unique, but {len(repeats):,} of {len(ids):,} repeat another, like {example!r}")
    return names, rows


def utf8(text: str) -> bytes:
    return text.encode("utf-8", "surrogatepass")
