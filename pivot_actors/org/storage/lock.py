"""A lock on a file, between processes. The operating system frees it when its holder dies."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from pivot_actors.errors import InputError
from pivot_actors.org.files import writing

_PATIENCE_SECONDS = 0.2  # `is_locked` holds the lock for an instant


@contextmanager
def hold_lock(path: Path, if_taken: str) -> Iterator[None]:
    lock = FileLock(path, mode=0o600, thread_local=False)
    with writing(path):
        try:
            lock.acquire(timeout=_PATIENCE_SECONDS, poll_interval=0.01)
        except Timeout:
            raise InputError(if_taken) from None
    try:
        yield
    finally:
        lock.release()


def is_locked(path: Path) -> bool:
    if not path.exists():
        return False
    lock = FileLock(path, mode=0o600, thread_local=False)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        return True
    lock.release()
    return False
