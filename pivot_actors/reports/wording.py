"""How values and users' text are put into words, alike on a terminal and on a page."""

import unicodedata
from collections.abc import Iterable
from datetime import datetime

# Controls, format characters (which can reverse a line), surrogates, and line and paragraph separators.
_UNSAFE_CATEGORIES = frozenset({"Cc", "Cf", "Cs", "Zl", "Zp"})
_JOINERS = "\u200c\u200d"  # Format characters too, but Persian and emoji are spelt with them.


def harmless(text: str) -> str:
    """The text with every character that could steer a terminal written as its escape."""
    if text.isprintable():
        return text
    return "".join(
        character.encode("unicode_escape").decode()
        if unicodedata.category(character) in _UNSAFE_CATEGORIES and character not in _JOINERS
        else character
        for character in text
    )


def exact_number(value: float) -> str:
    """The shortest text that reads back as this very number."""
    return repr(float(value)).removesuffix(".0")


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def moment(stamp: str) -> str:
    """A time in ISO 8601 and UTC, to the minute."""
    return f"{datetime.fromisoformat(stamp):%Y-%m-%d %H:%M} UTC"


def byte_size(count: float) -> str:
    for unit in ("B", "KiB", "MiB"):
        if count < 1024:
            return f"{count:.0f} {unit}" if unit == "B" else f"{count:.1f} {unit}"
        count /= 1024
    return f"{count:.2f} GiB"


def audience(recipients: Iterable[str], parties: Iterable[str]) -> str:
    names = list(recipients)
    return "everyone" if set(names) >= set(parties) else ", ".join(names)
