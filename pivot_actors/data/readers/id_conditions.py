"""SQL conditions that hold for every row whose id reads as one of some keys. They may hold for other rows too."""

import datetime
import decimal
import itertools
import json
import math
import re
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import sqlalchemy as sql
from sqlalchemy.dialects import mysql

from pivot_actors.data.ids import NUMBER
from pivot_actors.data.source import IdMatch

MYSQL = ("mysql", "mariadb")
_MOST_DIGITS = 200
_MOST_SPELLINGS = 32
_FOLDED_TO_TWO = {"ss": "ß", "i\N{COMBINING DOT ABOVE}": "İi"}
_UNTYPED = sql.types.NullType()
_WIDEST_DECIMAL = mysql.DECIMAL(65, 20)


@dataclass(frozen=True)
class IdColumn:
    """`example` is one of its values. `as_text` if the database would refuse to compare it with just any text."""

    name: str
    example: object
    as_text: bool
    match: IdMatch
    dialect: sql.Dialect
    # PostgreSQL's cast fails at the first id that is no number. A test before it avoids that, and any index too.
    only_numbers: bool = True

    def holds_any(self, keys: Sequence[str]) -> Any:
        # Oracle reports ID as id, which must then not be quoted.
        column: Any = sql.column(sql.quoted_name(self.name, None if self.dialect.requires_name_normalize else True))
        keys = [key for key in keys if "\0" not in key]
        if self.dialect.name == "sqlite":
            # Each cell has a type of its own. Texts sort after all numbers, so an index finds them.
            texts = self._among_texts(column, keys)
            texts = texts if self.match == "exact" else sql.and_(column >= _bound(""), texts)
            return sql.or_(_among(column, _converted(keys, self._sqlite_number)), texts)
        if self.as_text or (convert := self._conversion()) is None:
            # JSON writes its texts in quotes, and true in lower case.
            keys += [form for key in keys for form in (json.dumps(key, ensure_ascii=False), key.lower())]
            return self._among_texts(sql.cast(column, sql.String), keys)
        if isinstance(self.example, str):
            return self._among_texts(column, keys)
        return _among(column, _converted(keys, convert))

    def _conversion(self) -> Callable[[str], Sequence[Any]] | None:
        """From a key to the values of the column's own type that read as it, so that an index serves."""
        conversions: dict[type, Callable[[str], Sequence[Any]]] = {
            str: lambda key: [key],
            bool: lambda key: [{"true": True, "false": False}[key.lower()]],
            int: self._integer,
            float: _floats,
            decimal.Decimal: lambda key: [_number(key)],
            uuid.UUID: lambda key: [uuid.UUID(key)],
            datetime.date: lambda key: [datetime.date.fromisoformat(key)],
            datetime.datetime: self._moment,
            datetime.time: lambda key: [datetime.time.fromisoformat(key.upper())],
            datetime.timedelta: _span,
        }
        return conversions.get(type(self.example))

    def _integer(self, key: str) -> list[int]:
        """A wider or broken number would make PostgreSQL cast the column, and read every row."""
        number = _number(key)
        highest = 2**63 if self.dialect.name == "postgresql" else math.inf
        return [int(number)] if number == int(number) and -highest <= number < highest else []

    def _moment(self, key: str) -> list[datetime.datetime]:
        moment = datetime.datetime.fromisoformat(key.upper())
        if getattr(self.example, "tzinfo", None) is None:
            return [] if moment.tzinfo else [moment]
        return [moment if moment.tzinfo else moment.replace(tzinfo=datetime.UTC)]

    @staticmethod
    def _sqlite_number(key: str) -> list[int | float]:
        number = _number(key)
        return [int(number) if number == int(number) and -(2**63) <= number < 2**63 else float(number)]

    def _among_texts(self, column: Any, keys: Sequence[str]) -> Any:
        if self.match == "exact":
            return _among(column, keys)
        if self.match == "caseless":
            return _among(sql.func.lower(column), [spelling for key in keys for spelling in _spellings(key)])
        numbers = _converted(keys, lambda key: [_number(key)])
        if self.dialect.name in MYSQL:  # Its plain DECIMAL has ten digits.
            as_numbers = _among(column, numbers, _WIDEST_DECIMAL)
        elif self.dialect.name == "sqlite":
            as_numbers = _among(column, [str(number) for number in numbers], sql.Numeric())
        else:
            number = column
            if not self.only_numbers:
                number = sql.case((column.regexp_match(rf"^\s*{NUMBER.pattern}\s*$".replace(r"\d", "[0-9]")), column))
            as_numbers = _among(sql.cast(number, sql.Numeric), numbers)
        return sql.or_(as_numbers, _among(column, [key for key in keys if not NUMBER.fullmatch(key)]))


def _bound(value: object) -> Any:
    """Left untyped, so that the driver and not SQLAlchemy decides how wide a number is."""
    return sql.bindparam(None, value, _UNTYPED, expanding=isinstance(value, list))


def _among(column: Any, values: Sequence[Any], cast_to: Any = None) -> Any:
    """`cast_to` applies to both sides, so that whatever it rounds is rounded alike."""
    if not values:
        return sql.false()
    if cast_to is None:
        return sql.type_coerce(column, _UNTYPED).in_(_bound(list(dict.fromkeys(values))))
    return sql.cast(column, cast_to).in_([sql.cast(_bound(value), cast_to) for value in values])


def _converted(keys: Sequence[str], convert: Callable[[str], Sequence[Any]]) -> list[Any]:
    values: list[Any] = []
    for key in keys:
        with suppress(ValueError, ArithmeticError, KeyError):  # The column cannot hold such a value.
            values += convert(key)
    return values


def _number(key: str) -> decimal.Decimal:
    if not NUMBER.fullmatch(key) or len(key) > _MOST_DIGITS:
        raise ValueError
    return decimal.Decimal(key)


def _floats(key: str) -> list[float]:
    """The column may have single precision."""
    number = float(_number(key))
    return [number, float(np.float32(number))] if abs(number) < 1e38 else []


def _span(key: str) -> list[datetime.timedelta]:
    return [datetime.timedelta(seconds=float(_number(key)))]


def _spellings(key: str) -> list[str]:
    """What `lower` may make of the ids that fold to this key. It may lower only ASCII, and it keeps `ß`."""
    others = _other_cases()
    letters = re.findall("|".join([*_FOLDED_TO_TWO, "."]), key, re.DOTALL)
    choices = [(letter, *others.get(letter, "")) for letter in letters]
    if math.prod(map(len, choices)) <= _MOST_SPELLINGS:
        return list(map("".join, itertools.product(*choices)))
    usual = (key, key.upper(), key.title(), key.upper().lower(), key.title().replace("ss", "ß"))
    return ["".join(letter.lower() if letter.isascii() else letter for letter in text) for text in usual]


@cache
def _other_cases() -> dict[str, str]:
    """For each letter beyond ASCII, those that fold to it."""
    others = dict(_FOLDED_TO_TWO)
    for letter in map(chr, range(128, 1 << 16)):
        if (folded := letter.casefold()) != letter and len(folded) == 1 and not folded.isascii():
            others[folded] = others.get(folded, "") + letter
    return others
