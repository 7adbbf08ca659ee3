"""From a path to bytes, unpacked if they are compressed, whatever the name says."""

import bz2
import gzip
import io
import lzma
import re
import stat
import zlib
from collections.abc import Callable, Generator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, Self

import pyarrow as pa

from pivot_actors.data.sheet import over_limit, unreadable
from pivot_actors.models import limits

_COMPRESSIONS: tuple[tuple[bytes, str, Callable[[BinaryIO], Any]], ...] = (
    (rb"\x1f\x8b", "gzip", gzip.open),
    (rb"BZh[1-9]1AY&SY", "bzip2", bz2.open),
    (rb"\xfd7zXZ\x00", "xz", lzma.open),
    (rb"\x28\xb5\x2f\xfd", "zstd", partial(pa.CompressedInputStream, compression="zstd")),
)
BLOCK_BYTES = 2**22


def check_expansion(origin: str, packed: int | None, unpacked: int) -> None:
    if unpacked > limits.MAX_FILE_BYTES:
        raise over_limit(origin, f"more than the limit of {limits.MAX_FILE_BYTES:,} bytes")
    if packed is not None and unpacked > max(limits.FREE_EXPANSION_BYTES, limits.MAX_EXPANSION * packed):
        raise over_limit(
            origin,
            f"contents that unpack to more than the limit of {limits.MAX_EXPANSION} times its size",
            "; if it is genuine, save it uncompressed",
        )


class Contents:
    """Bytes that can be read more than once. `head` is their first block, and all of them if `is_small`."""

    def __init__(self, blocks: Callable[[], Generator[bytes, None, None]]) -> None:
        self.blocks = blocks
        with closing(blocks()) as first:
            self.head = next(first, b"")
            self.is_small = next(first, None) is None

    @classmethod
    def of_file(cls, path: Path) -> Self:
        return cls(partial(_file_blocks, path))

    @classmethod
    def of_bytes(cls, data: bytes) -> Self:
        return cls(lambda: (data[start : start + BLOCK_BYTES] for start in range(0, len(data), BLOCK_BYTES)))

    def whole(self) -> bytes:
        if self.is_small:
            return self.head
        joined = io.BytesIO()
        joined.writelines(self.blocks())
        return joined.getvalue()


def _file_blocks(path: Path) -> Generator[bytes, None, None]:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):  # a pipe could block for ever, and cannot be read again
            raise unreadable(f"cannot read {path}: it is not a regular file")
        check_expansion(str(path), None, status.st_size)
        with path.open("rb") as file:
            start = file.peek(16)
            for magic, name, opener in _COMPRESSIONS:
                if re.match(magic, start):
                    yield from _unpacked_blocks(str(path), file, name, opener)
                    return
            yield from iter(partial(file.read, BLOCK_BYTES), b"")
    except OSError as error:
        raise unreadable(f"cannot read {path}: {error.strerror}") from None


def _unpacked_blocks(
    origin: str, packed: BinaryIO, name: str, opener: Callable[[BinaryIO], Any]
) -> Generator[bytes, None, None]:
    """The limit holds for what has been read so far, so that a large bomb is refused as soon as a small one."""
    size = 0
    try:
        with opener(packed) as stream:
            while block := stream.read(BLOCK_BYTES):
                size += len(block)
                check_expansion(origin, packed.tell(), size)
                yield block
    except (OSError, EOFError, zlib.error, lzma.LZMAError):
        raise unreadable(f"{origin} is a truncated or damaged {name} file; copy it again") from None
