"""How training treated a column. It stays with the column's owner, who applies it again at prediction."""

from typing import Literal

from pydantic import Field

from pivot_actors.models.base import ColumnKind, Record

DecimalMark = Literal[".", ","]
DateOrder = Literal["dmy", "mdy", "ymd"]


class Spelling(Record):
    """How training's file wrote a column. It settles `1,234` or `01/02/2024` in a file too short to show that itself.

    `separator` is None for anything but delimited text. `literal` lists the usual spellings of a blank that were
    values here, such as the region `NA`. With `fixed`, no row may influence how another is read.

    `unit` is the numbers' currency or per cent sign: "" for none, and None if that is not known; times have one
    of their own. With `loose`, a category matches in any case, and booleans may be in more languages; models of the
    first release lack it. `century_start` is the training dataset's setting.
    """

    separator: str | None = None
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    literal: tuple[str, ...] = ()
    fixed: bool = False
    unit: str | None = None
    loose: bool = False
    century_start: int | None = None


class Profile(Record):
    """What training saw of a column: the share of blanks and, of numbers, the ends, the 5% and 95% quantiles, and
    the median size of those that are not zero. A column with public bounds has none."""

    blanks: float
    lowest: float = 0.0
    low: float = 0.0
    high: float = 0.0
    highest: float = 0.0
    typical: float = 0.0


class ColumnCuts(Record):
    """An ordered column offers `value <= threshold`; a category column offers `value == category`.

    `grouped` has the values that a split on a set of categories may name. It and `categories` start alike.
    `other_values` has those that are in neither.
    """

    name: str
    kind: ColumnKind
    thresholds: tuple[float, ...] = Field(default=(), repr=False)
    categories: tuple[str, ...] = Field(default=(), repr=False)
    grouped: tuple[str, ...] = Field(default=(), repr=False)
    other_values: tuple[str, ...] = Field(default=(), repr=False)
    has_blanks: bool = False
    spelling: Spelling = Field(default=Spelling(), repr=False)
    profile: Profile | None = Field(default=None, repr=False)

    @property
    def cuts(self) -> int:
        return len(self.thresholds) + len(self.categories)
