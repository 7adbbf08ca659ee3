"""Words with a meaning: blanks and booleans."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pivot_actors.data.sheet import Cells, Column, Flags, Floats, distinct, flags, without
from pivot_actors.models.columns import Spelling

# All are compared in lower case. Among numbers, dates or booleans each is a blank; among other text, see `literals`.
_ALSO_WORDS = frozenset({"none", "nil", "missing", "nat"})
BLANKS = _ALSO_WORDS | {
    *("na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "null", "(null)", "<null>", "#null!", "\\n"),
    *("(blank)", "?", ".", "-", "--", "---", "\N{EN DASH}", "\N{EM DASH}"),
}
# Stata and SAS say with a letter why a number is missing. Among other text, `.c` is a value.
LETTERED_BLANKS = frozenset(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz_")
_FIRST_PAIRS = (("false", "true"), ("no", "yes"), ("n", "y"), ("f", "t"), ("falsch", "wahr"), ("faux", "vrai"))
_PAIRS = (
    *_FIRST_PAIRS,
    *(("nein", "ja"), ("nee", "ja"), ("nej", "ja"), ("non", "oui"), ("no", "sí"), ("no", "sì"), ("não", "sim")),
    *(("falso", "verdadero"), ("falso", "vero"), ("falso", "verdadeiro"), ("onwaar", "waar")),
)
_TRUTH = {word: float(truth) for pair in (*_PAIRS, ("0", "1")) for truth, word in enumerate(pair)}
# A model of the first release reads any other word as a blank, and must go on doing so.
_FIRST_WORDS = frozenset(word for pair in (*_FIRST_PAIRS, ("0", "1")) for word in pair)


def is_blank(value: str) -> bool:
    return not value or value.lower() in BLANKS


def filled_text(column: Column, literal: Sequence[str] = ()) -> Cells:
    """The column's text with null for every blank. A `blanks` setting was applied on reading, and is the whole list."""
    text = column.text
    if column.sheet.settings.blanks is not None:
        return text
    blank = _usual_blanks(text)
    if literal:
        blank = pc.and_not(blank, pc.is_in(text, value_set=pa.array(literal, pa.string())))
    return without(text, blank)


def number_text(column: Column) -> Cells:
    """Like `filled_text`. Among numbers, `NA` can be nothing but a blank, even if the `blanks` setting omits it."""
    return without(column.text, _usual_blanks(column.text, LETTERED_BLANKS))


def unlisted_blanks(column: Column) -> list[str]:
    """The usual spellings of a blank that the column has, though the `blanks` setting omits them."""
    if column.sheet.settings.blanks is None or not column.is_text:
        return []
    return sorted(column.text.filter(flags(_usual_blanks(column.text, LETTERED_BLANKS))).unique().to_pylist())


def _usual_blanks(text: Cells, further: frozenset[str] = frozenset()) -> Cells:
    return pc.is_in(pc.ascii_lower(text), value_set=pa.array(sorted(BLANKS | further)))


def are_lettered_blanks(text: Cells) -> Flags:
    return flags(pc.is_in(pc.ascii_lower(text), value_set=pa.array(sorted(LETTERED_BLANKS))))


def literals(column: Column) -> tuple[str, ...]:
    """The spellings of a blank that are values in this text column: `None`, `NA` beside `EU`, `-` beside `+`."""
    values = pc.unique(column.text).drop_null().to_pylist()
    suspects = {value for value in values if is_blank(value)}
    if column.sheet.settings.blanks is not None:
        return tuple(sorted(suspects))
    kept = {value for value in suspects if value.lower() in _ALSO_WORDS or value in ("Na", "Nan")} - {"NaT"}
    if "NA" in suspects and any(re.fullmatch("[A-Z]{2,5}", value) for value in values if value not in suspects):
        kept.add("NA")
    if "+" in values:
        kept |= suspects & {"-", "--"}
    return tuple(sorted(kept))


def are_booleans(values: Sequence[str]) -> bool:
    words = {value.lower() for value in values}
    # A lone `F`, `N` or `JA` is more likely a code.
    return words in map(set, _PAIRS) or any(words < set(pair) and len(pair[0]) > 1 for pair in _FIRST_PAIRS)


def plain_word(value: str) -> str:
    """One spelling for what programs save differently: `1.0` and `1`, `TRUE` and `True`."""
    if value.lower() in ("true", "false"):
        return value.lower()
    return re.sub(r"^(-?\d+)\.0+$", r"\1", value)


def loose_word(value: str) -> str:
    """One spelling for what is plainly the same value: in any case, with any spacing, with or without leading zeros."""
    words = unicodedata.normalize("NFKC", value).casefold().split()
    return re.sub(r"^0+(?=\d+$)", "", plain_word(" ".join(words)))


def truth(value: str) -> float | None:
    return _TRUTH.get(plain_word(value).lower())


def parse_booleans(column: Column, trained: Spelling | None = None) -> Floats:
    """After training, any other word is like an unseen category, and is read as a blank."""
    values, codes = distinct(filled_text(column))
    every_language = trained is None or trained.loose
    truths = (truth(value) if every_language or plain_word(value).lower() in _FIRST_WORDS else None for value in values)
    parsed = np.array([*truths, None], dtype=np.float64)[codes]
    if trained is None:
        column.refuse_strays(np.isnan(parsed) & (codes >= 0), "is neither true nor false", or_category=False)
    return parsed
