"""Where a dataset is and how to read it: one table of party.toml."""

import codecs
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from pivot_actors.models.base import ColumnKind, Record
from pivot_actors.models.columns import DateOrder, DecimalMark

IdMatch = Literal["exact", "number", "caseless"]

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


class Settings(Record):
    """How to read a table. A setting that is None is detected. Rows count from 1, as an editor shows them."""

    id: str | tuple[str, ...] | None = None
    id_match: IdMatch = "exact"
    drop: tuple[str, ...] = ()
    class_weights: dict[str, Annotated[float, Field(ge=0)]] = Field(default_factory=dict)
    kinds: dict[str, ColumnKind] = Field(default_factory=dict)
    blanks: tuple[str, ...] | None = None
    extra_blanks: tuple[str, ...] = ()
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    century_start: int | None = Field(default=None, ge=1000, le=9900)
    separator: str | None = None
    encoding: str | None = None
    sheet: str | Annotated[int, Field(ge=1)] | None = None
    header: bool = True
    names: tuple[str, ...] | None = None
    header_row: int | None = Field(default=None, ge=1)
    first_row: int | None = Field(default=None, ge=1)
    skip_footer: int = Field(default=0, ge=0)

    @property
    def id_columns(self) -> tuple[str, ...]:
        return (self.id,) if isinstance(self.id, str) else self.id or ()

    @field_validator("id")
    @classmethod
    def _each_column_once(cls, id: str | tuple[str, ...] | None) -> str | tuple[str, ...] | None:
        if not isinstance(id, tuple):
            return id
        if not id:
            raise ValueError("must name at least one column")
        names = tuple(dict.fromkeys(id))
        return names[0] if len(names) == 1 else names

    @field_validator("separator")
    @classmethod
    def _one_character(cls, separator: str | None) -> str | None:
        if separator is None:
            return None
        separator = _SEPARATOR_NAMES.get(separator, separator)
        if len(separator) != 1 or not separator.isascii() or separator.isalnum() or separator in '"\r\n\0':
            raise ValueError('must be one ASCII punctuation character, "tab" or "space"')
        return separator

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        if encoding is None:
            return None
        try:
            "a".encode(encoding)
        except (LookupError, ValueError):
            raise ValueError('is not a text encoding that Python knows, such as "cp1252" or "utf-16"') from None
        return codecs.lookup(encoding).name

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.header and self.header_row:
            raise ValueError("header_row does not apply with header = false")
        if self.header_row and self.first_row and self.first_row <= self.header_row:
            raise ValueError("first_row must come after header_row")
        if self.id_match != "exact" and self.id is None:
            raise ValueError("`id_match` needs `id`")
        if set(self.id_columns) & set(self.drop):
            raise ValueError("the id column cannot be dropped")
        return self


class DatasetSource(Settings):
    """A file at `path`, or the result of `query` on the database at the SQLAlchemy `url`."""

    path: Path | None = None
    url: str | None = Field(default=None, repr=False)
    query: str | None = Field(default=None, repr=False)

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if (self.path is None) == (self.url is None) or (self.url is None) != (self.query is None):
            raise ValueError("a dataset needs either path, or url and query")
        return self
