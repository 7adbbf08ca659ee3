"""Writes that survive a crash, and reads that say what is wrong with a file."""

import errno
import json
import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from pydantic import BaseModel, ValidationError

from pivot_actors.errors import InputError, JobError

R = TypeVar("R", bound=BaseModel)

FORMAT = 1
UNFINISHED = ".unfinished"


class StorageError(JobError):
    """The state directory cannot be written."""


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            message = f"cannot write {path}: the disk is full; free some space and try again"
            raise StorageError(message, public="its disk is full") from None
        raise StorageError(f"cannot write {path}: {error.strerror}", public="it cannot write to its disk") from None


def make_folder(path: Path) -> None:
    """Create `path` and any missing parents for their owner only."""
    if not path.is_dir():
        make_folder(path.parent)
        with writing(path):
            path.mkdir(mode=0o700, exist_ok=True)
            _sync_folder(path.parent)


def write_file(path: Path, content: bytes, *, mode: int = 0o600, replace: bool = True, durable: bool = True) -> None:
    with new_file(path, mode=mode, replace=replace, durable=durable) as file:
        file.write(content)


@contextmanager
def new_file(path: Path, *, mode: int = 0o600, replace: bool = True, durable: bool = True) -> Iterator[BinaryIO]:
    """Readers see the old content or the new, never a part. Without `replace`, an existing file is an error."""
    draft = path.with_name(f".{secrets.token_hex(8)}{UNFINISHED}")
    with writing(path):
        try:
            with open(draft, "xb", opener=partial(os.open, mode=mode)) as file:
                yield file
                file.flush()
                if durable:
                    os.fsync(file.fileno())
            if not replace:
                # A link cannot overwrite, but some file systems have none.
                try:
                    os.link(draft, path)
                except OSError:
                    if os.path.lexists(path):
                        raise InputError(f"{path} already exists, and is never overwritten") from None
                    draft.replace(path)
            else:
                draft.replace(path)
            if durable:
                _sync_folder(path.parent)
        finally:
            with suppress(OSError):
                draft.unlink()


def rewrite_file(path: Path, content: bytes) -> None:
    """Replace the content of a file that its user looks after: its mode stays, and so does a link to it."""
    with writing(path):
        target = path.resolve()
        write_file(target, content, mode=stat.S_IMODE(target.stat().st_mode))


def move(source: Path, target: Path) -> None:
    with writing(target):
        source.replace(target)
        _sync_folder(target.parent)


def append_line(path: Path, line: bytes) -> None:
    with writing(path), open(path, "a+b", opener=partial(os.open, mode=0o600)) as file:
        file.seek(max(file.seek(0, os.SEEK_END) - 1, 0))
        # A crash may have cut the last line short; it must not swallow this one.
        cut_short = file.read(1) not in (b"", b"\n")
        file.write(b"\n" * cut_short + line + b"\n")
        file.flush()
        os.fsync(file.fileno())


def _sync_folder(path: Path) -> None:
    if not hasattr(os, "O_DIRECTORY"):  # Windows cannot open a folder.
        return
    descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def read_file(path: Path, what: str) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the {what} {path}: {error.strerror}") from None


def parse_json(content: bytes, where: str) -> Any:
    try:
        return json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{where} is not JSON: {error}") from None


def parse_record(content: bytes, kind: type[R], where: str) -> R:
    return validate(kind, parse_json(content, where), where)


def read_record(path: Path, kind: type[R], what: str) -> R:
    return parse_record(read_file(path, what), kind, f"the {what} {path}")


def write_record(
    path: Path, record: BaseModel, *, mode: int = 0o600, replace: bool = True, durable: bool = True
) -> None:
    write_file(path, record.model_dump_json(indent=1).encode() + b"\n", mode=mode, replace=replace, durable=durable)


def validate(kind: type[R], fields: Any, where: str) -> R:
    if isinstance(fields, dict) and fields.get("format", FORMAT) != FORMAT:
        raise InputError(f"{where} has format {fields['format']!r}, but this release reads format {FORMAT}")
    try:
        return kind.model_validate(fields)
    except ValidationError as error:
        raise InputError(f"{where}: {describe_problems(error)}") from None


def describe_problems(error: ValidationError) -> str:
    problems = []
    for problem in error.errors()[:5]:
        where = ".".join(map(str, problem["loc"]))
        what = "unknown setting" if problem["type"] == "extra_forbidden" else problem["msg"]
        problems.append(f"{where}: " * bool(where) + what.removeprefix("Value error, "))
    return "; ".join(problems)
