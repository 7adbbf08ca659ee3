"""What a worksheet holds beside its values: merged ranges, and formulas that were never calculated."""

import re
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass, field
from typing import IO, NamedTuple

from pivot_actors.data.readers.layout import Row

_MERGE = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]{1,3})(\d+):([A-Z]{1,3})(\d+)["']""")
_FORMULA = re.compile(
    rb"<(?:\w+:)?c\s([^>]*)>\s*<(?:\w+:)?f\b[^>]*?(?:/>|>[^<]*</[^>]*>)\s*(?:<(?:\w+:)?v\b[^>/]*>([^<]*))?"
)
_ADDRESS = re.compile(rb"""\br=["']([A-Z]{1,3})(\d+)""")
_TEXT_RESULT = re.compile(rb"""\bt=["'](?:str|inlineStr)""")
_ROW_END = re.compile(rb".*</(?:\w+:)?row>", re.DOTALL)


class Merged(NamedTuple):
    """Rows count from 1 and columns from 0. Both ends belong to it."""

    top: int
    bottom: int
    left: int
    right: int


@dataclass(frozen=True)
class Marks:
    """`uncalculated` has, for each column with such a formula, the last row that holds one."""

    merged: list[Merged] = field(default_factory=list)
    uncalculated: dict[int, int] = field(default_factory=dict)


def xlsx_marks(xml: IO[bytes], zero_is_placeholder: bool) -> Marks:
    """openpyxl shows neither while it streams values. Some programs store 0 as the result of every formula."""
    marks, rest = Marks(), b""
    zeros: dict[int, int] = {}
    while (block := xml.read(2**22)) or rest:
        rest += block
        whole_rows = _ROW_END.match(rest) if block else None
        end = whole_rows.end() if whole_rows else 0 if block else len(rest)
        text, rest = rest[:end], rest[end:]
        for left, top, right, bottom in _MERGE.findall(text) if b"mergeCell" in text else ():
            marks.merged.append(Merged(int(top), int(bottom), _column(left), _column(right)))
        for attributes, value in _FORMULA.findall(text) if b"<f" in text or b":f" in text else ():
            if not (address := _ADDRESS.search(attributes)):
                continue
            if not value and not _TEXT_RESULT.search(attributes):
                marks.uncalculated[_column(address[1])] = int(address[2])
            elif value == b"0":
                zeros[_column(address[1])] = int(address[2])
            else:
                zero_is_placeholder = False
    return Marks(marks.merged, marks.uncalculated | zeros) if zero_is_placeholder else marks


def _column(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters))) - 1


def with_merged_values(rows: Iterable[Row], merged: list[Merged], across: Container[int] = ()) -> Iterator[Row]:
    """A range's value in each of its rows that is not empty: in its first column, and in those that are in `across`."""
    waiting = sorted(merged, reverse=True)
    active: list[tuple[Merged, str]] = []
    for number, cells in rows:
        active = [entry for entry in active if entry[0].bottom >= number]
        while waiting and waiting[-1].top <= number:
            area = waiting.pop()
            if area.top == number and area.left < len(cells) and cells[area.left]:
                active.append((area, cells[area.left]))
        for area, value in active if any(cells) else ():
            for column in range(area.left, area.right + 1):
                if column == area.left or column in across:
                    cells += [""] * (column + 1 - len(cells))
                    cells[column] = value
        yield number, cells
