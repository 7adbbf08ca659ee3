"""From a text file's bytes to UTF-8."""

import codecs
import re
from collections.abc import Iterable, Iterator

import numpy as np

from pivot_actors.data.sheet import quote, unreadable

# UTF-32's mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WESTERN = "cp1252"


def _encoding_of(origin: str, head: bytes, setting: str | None) -> tuple[str, bool]:
    """The encoding, and whether it is only the default."""
    known = (
        next((name for mark, name in _MARKS if head.startswith(mark)), None) or setting or _wide_encoding(head[:4096])
    )
    if not (known or "").startswith(("utf-16", "utf-32")) and len(re.findall(rb"[\0-\x08]", head[:1024])) > 8:
        raise unreadable(f"{origin} is not CSV, Parquet or Excel: it holds binary data, or needs an `encoding` setting")
    return known or "utf-8", known is None


class BlockDecoder:
    """What `to_utf8` gives, a block at a time. Raises UnicodeError wherever that needs to see the whole text."""

    def __init__(self, origin: str, head: bytes, setting: str | None) -> None:
        self._encoding, self._may_guess = _encoding_of(origin, head, setting)
        self._decoder = codecs.getincrementaldecoder(self._encoding)()
        self.guess: str | None = None

    def decode(self, blocks: Iterable[bytes]) -> Iterator[bytes]:
        for number, block in enumerate(blocks):
            text = self._decode(block)
            while not number and text.startswith(codecs.BOM_UTF8):
                text = text[len(codecs.BOM_UTF8) :]
            if b"\0" in text:
                raise UnicodeError
            yield text
        if self._decoder.decode(b"", final=True):
            raise UnicodeError

    def _decode(self, block: bytes) -> bytes:
        if self._encoding == "utf-8" and not self._decoder.getstate()[0] and block.isascii():
            return block
        if self.guess is None:
            may_guess, self._may_guess = self._may_guess, False
            try:
                return self._decoder.decode(block).encode()
            except UnicodeDecodeError:
                if not may_guess:
                    raise
        if not _looks_western(block):
            raise UnicodeError
        self.guess = _WESTERN
        return block.decode(_WESTERN).encode()


def to_utf8(origin: str, data: bytes, setting: str | None) -> tuple[bytes, str | None]:
    """The text, and its code page if that is a guess. A byte-order mark outranks the setting."""
    guess = None
    encoding, may_guess = _encoding_of(origin, data, setting)
    if encoding != "utf-8" or not data.isascii():
        try:
            data = data.decode(encoding).encode()
        except UnicodeDecodeError as error:
            if not may_guess or not _looks_western(data):
                raise _undecodable(origin, data, encoding, error.start) from None
            data, guess = data.decode(_WESTERN).encode(), _WESTERN
        except UnicodeError:
            raise _undecodable(origin, data, "utf-8", 0) from None
    while data.startswith(codecs.BOM_UTF8):
        data = data[len(codecs.BOM_UTF8) :]
    data = data.removesuffix(b"\x1a")  # the end-of-file mark of DOS
    if (position := data.find(b"\0")) >= 0:
        line = len(data[: position + 1].splitlines())
        raise unreadable(f"{origin}, line {line}: it has a NUL character, so the file is damaged or is not text")
    return data, guess


def _looks_western(data: bytes) -> bool:
    """Any code page decodes almost any bytes, but Western text has its accents among plain letters."""
    if re.search(rb"[\x81\x8d\x8f\x90\x9d]", data):  # cp1252 has no such characters
        return False
    if not data.decode(errors="ignore").isascii():  # Some of it is UTF-8, so the rest is damaged or pasted in.
        return False
    # The words of other scripts have no plain letters.
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", data)))
    return 4 * in_runs < int(np.count_nonzero(np.frombuffer(data, np.int8) < 0))


def _wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark: separators and digits leave zero bytes at telling places."""
    zeros = [head[start::4].count(0) / max(1, len(head[start::4])) for start in range(4)]
    if min(zeros[2:]) > 0.9 > zeros[0]:
        return "utf-32-le"
    if min(zeros[:2]) > 0.9 > zeros[3]:
        return "utf-32-be"
    even, odd = zeros[0] + zeros[2], zeros[1] + zeros[3]
    return "utf-16-le" if odd > 0.4 + 4 * even else "utf-16-be" if even > 0.4 + 4 * odd else None


def _undecodable(origin: str, data: bytes, encoding: str, position: int) -> Exception:
    line = len((data[:position].decode(encoding, "replace") + "x").encode().splitlines())
    if encoding != "utf-8":
        return unreadable(
            f"{origin}, line {line}: the text is not {encoding}; "
            "the file is cut short, or needs another `encoding` setting"
        )
    before = re.split(rb'[,;\t|"\r\n]', data[max(0, position - 25) : position])[-1]
    after = re.split(rb'[,;\t|"\r\n]', data[position : position + 25])[0]
    return unreadable(
        f"{origin}, line {line}: the text is not UTF-8, and does not look like Western Windows either, where the value "
        f"there would read {quote((before + after).decode(_WESTERN, 'replace'))}. Save it as UTF-8, or name its code "
        "page in the dataset's `encoding` setting, such as cp1251, cp932 or cp1252"
    )
