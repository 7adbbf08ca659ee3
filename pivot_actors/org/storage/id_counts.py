"""How often one partner has asked about each id. The disk holds 64 bits of a keyed hash, and never the id.

Two ids with one hash share a count, which errs on the owner's side. The client and `pivot serve` may both be counting.
"""

import hashlib
import sqlite3
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pivot_actors.errors import InputError
from pivot_actors.org.files import FORMAT, StorageError, writing

SUFFIX = ".sqlite"
# Counting a batch of ten million ids holds the file for about half a minute.
_PATIENCE_SECONDS = 100.0
_IDS_A_QUERY = 900
_TABLES = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS ids (hash INTEGER PRIMARY KEY, times INTEGER NOT NULL);
CREATE TABLE IF NOT EXISTS jobs (id TEXT PRIMARY KEY) WITHOUT ROWID;
PRAGMA user_version = {FORMAT};
COMMIT;
"""


@dataclass(frozen=True, repr=False)
class HashedIds:
    """In ascending order, with the number of times that each is asked about."""

    hashes: NDArray[np.int64]
    times: NDArray[np.int64]


class IdCounts:
    """Its methods block. They may be called from any thread."""

    def __init__(self, path: Path, key: bytes) -> None:
        self._path = path
        self._lock = threading.RLock()
        # The file's name is hashed too, so that two partners' files cannot be matched.
        self._keyed = hashlib.blake2b(path.name.encode() + b"\0", key=key, digest_size=8)
        if not path.exists():  # Closing any handle on the file would drop this process's locks on it.
            with writing(path):
                path.touch(mode=0o600)
        with _explained(path):
            self._database = sqlite3.connect(path, _PATIENCE_SECONDS, isolation_level=None, check_same_thread=False)
            weakref.finalize(self, self._database.close)
            (version,) = self._database.execute("PRAGMA user_version").fetchone()
            if version > FORMAT:
                message = f"{path} has format {version}, but this release reads format {FORMAT}"
                raise InputError(message, public="its counts of ids come from a newer release")
            self._database.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;")
            if version < FORMAT:
                self._database.executescript(_TABLES)

    def hashed(self, ids: Iterable[str]) -> HashedIds:
        digests = bytearray()
        for text in ids:
            state = self._keyed.copy()
            state.update(text.encode(errors="surrogatepass"))
            digests += state.digest()
        return HashedIds(*np.unique(np.frombuffer(digests, "<i8"), return_counts=True))

    def highest(self, ids: HashedIds, job_id: str | None) -> int:
        """The highest count that any of these ids has once they are added, which a job's are only once."""
        with self._lock, _explained(self._path):
            new = ids.times * (not self._has(job_id))
            for start in range(0, len(new), _IDS_A_QUERY):
                run = ids.hashes[start : start + _IDS_A_QUERY].tolist()
                query = f"SELECT hash, times FROM ids WHERE hash IN ({','.join('?' * len(run))})"
                known = np.array(self._database.execute(query, run).fetchall(), np.int64).reshape(-1, 2)
                new[np.searchsorted(ids.hashes, known[:, 0])] += known[:, 1]
        return int(new.max(initial=0))

    def add(self, ids: HashedIds, job_id: str | None, check: Callable[[int], None]) -> None:
        """All or none, and on disk when it returns. `check` gets what `highest` gives, and may raise."""
        with self._lock, _explained(self._path), self._database as database:
            database.execute("BEGIN IMMEDIATE")
            check(self.highest(ids, job_id))
            if self._has(job_id):
                return
            database.executemany(
                "INSERT INTO ids VALUES (?, ?) ON CONFLICT (hash) DO UPDATE SET times = times + excluded.times",
                zip(map(int, ids.hashes), map(int, ids.times), strict=True),
            )
            if job_id is not None:
                database.execute("INSERT INTO jobs VALUES (?)", [job_id])

    def _has(self, job_id: str | None) -> bool:
        return bool(self._database.execute("SELECT 1 FROM jobs WHERE id = ?", [job_id]).fetchall())


def snapshot(path: Path) -> bytes:
    """The whole of such a file at one moment, which a copy of it would not be."""
    with _explained(path), closing(sqlite3.connect(path, _PATIENCE_SECONDS)) as database:
        return database.serialize() if database.execute("PRAGMA page_count").fetchone()[0] else b""


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.OperationalError as error:
        raise StorageError(f"cannot use {path}: {error}", public="it cannot write to its disk") from None
    except sqlite3.DatabaseError:
        message = f"{path} is damaged; restore it from a back-up"
        raise InputError(message, public="its counts of ids are damaged") from None
