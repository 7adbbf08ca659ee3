"""Finding the table in rows of text: a title above it, one or two header rows, empty rows, a footer."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise

from pivot_actors.data.parsing.words import is_blank
from pivot_actors.data.readers.clean import PADDING
from pivot_actors.data.sheet import NoRows, check_size, listing, unreadable
from pivot_actors.data.source import Settings
from pivot_actors.models import limits

Row = tuple[int, list[str]]  # its number in the file, and its cells
HEAD_ROWS = 100
_MOST_SCANNED = 20_000
_FIGURE = re.compile(r"[-+(\N{MINUS SIGN}$€£ ]*[.,]?\d[-+\d.,:/'eETZ\s]*[%)$€£]?")


@dataclass(frozen=True, repr=False)
class TableLayout:
    """`names` may end with empty ones; a row needs only the `needed` cells before those.

    `header` has the cells of the row that names the columns, if there is one.
    """

    names: list[str]
    needed: int
    first_row: int
    header: Sequence[str] = ()


def is_figure(cell: str) -> bool:
    return _FIGURE.fullmatch(cell) is not None


def head_of(rows: Iterable[Row], settings: Settings) -> list[Row]:
    """The first rows that are not empty, from the first that the settings allow."""
    start = settings.header_row or (1 if settings.header and settings.names is None else settings.first_row) or 1
    trimmed = ((number, [cell.strip(PADDING) for cell in cells]) for number, cells in rows if number >= start)
    return list(islice((row for row in islice(trimmed, _MOST_SCANNED) if any(row[1])), HEAD_ROWS))


def find_layout(origin: str, unit: str, head: list[Row], settings: Settings) -> TableLayout:
    if not head:
        if settings.header_row or settings.first_row:
            raise unreadable(f"{origin} ends before the {unit} that header_row or first_row names")
        raise NoRows(f"{origin} is empty", public="its dataset is empty")
    check_size(origin, 0, max(extent(cells) for _, cells in head))
    if settings.header_row is None and (not settings.header or settings.names is not None):
        names = list(settings.names or (f"column_{number + 1}" for number in range(len(head[0][1]))))
        if not settings.names:
            names = names[: max(extent(cells) for _, cells in head)]
        return TableLayout(names, len(names), head[0][0])
    if settings.header_row and head[0][0] != settings.header_row:
        raise unreadable(f"{origin}, {unit} {settings.header_row}: header_row names it, but it is empty")
    at = 0 if settings.header_row else _find_header(origin, unit, head, next(iter(settings.id_columns), None))
    number, names = head[at]
    if settings.names is not None:
        if len(settings.names) != extent(names):
            raise unreadable(f"{origin} has {extent(names)} columns, but `names` lists {len(settings.names)}")
        names = list(settings.names)
    return TableLayout(names[: limits.MAX_COLUMNS], extent(names), settings.first_row or number + 1, head[at][1])


def extent(cells: Sequence[str]) -> int:
    return next((len(cells) - back for back, cell in enumerate(reversed(cells)) if cell), 0)


def _filled(cells: Sequence[str]) -> int:
    return sum(map(bool, cells))


def _figure_columns(rows: Sequence[Row]) -> list[int]:
    """The columns that mostly hold numbers or dates."""
    balance: Counter[int] = Counter()
    for _, cells in rows[:30]:
        for column, cell in enumerate(cells):
            if not is_blank(cell):
                balance[column] += 1 if is_figure(cell) else -1
    return [column for column, lead in balance.items() if lead > 0]


def _cell(cells: Sequence[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def _find_header(origin: str, unit: str, head: list[Row], id_name: str | None) -> int:
    # The median of the later rows, which neither a title nor one ragged row can move.
    later = [cells for _, cells in head[len(head) // 2 :]]
    width = sorted(map(extent, later))[(len(later) - 1) // 2]
    used = {column for cells in later for column, cell in enumerate(cells[:width]) if cell}

    def is_title(cells: list[str]) -> bool:
        return 2 * _filled(cells) <= len(used) and extent(cells) < max(width, min(used) + 2)

    at = next((at for at, (_, cells) in enumerate(head[:-1]) if not is_title(cells)), 0)
    while at + 2 < len(head) and _is_second_header(origin, unit, head[at:], width, id_name):
        at += 1
    number, names = head[at]
    if id_name not in names and _is_data(names, head[at + 1 :]):
        raise unreadable(
            f"{origin}, {unit} {number}: {listing(names, 4)} look like data, not column names. For a file without a "
            f"header set `names` or header = false; else set `header_row` to the header's {unit}"
        )
    return at


def _is_second_header(origin: str, unit: str, rows: list[Row], width: int, id_name: str | None) -> bool:
    """Whether the second row holds the names, and the first only a title, groups or codes such as X1, X2."""
    (number, upper), (next_number, lower) = rows[:2]
    figures = _figure_columns(rows[2:])
    if not figures or any(is_blank(_cell(lower, column)) or is_figure(_cell(lower, column)) for column in figures):
        return False
    if (id_name in lower) != (id_name in upper):
        return id_name in lower
    if _filled(lower) < _filled(upper) or len(set(lower) - {""}) < _filled(lower):
        return False
    if extent(upper) < width:
        return True
    if len(figures) < 2:  # one word among numbers is more likely a stray one
        return False
    codes = sum(
        re.fullmatch(r"(?i)(?:[a-z]|var|col|column|field|unnamed)?[ _:]*\d+", cell) is not None for cell in upper
    )
    if len(set(upper) - {""}) < _filled(lower) or 2 * codes > len(upper) or upper == lower:
        return True
    raise unreadable(
        f"{origin}: {unit}s {number} and {next_number} both look like column names. Set header_row = {next_number}, "
        f"or header_row = {number} and first_row = {next_number + 1}"
    )


def _is_data(names: list[str], body: list[Row]) -> bool:
    figures = sorted(_figure_columns(body)) if body else []
    cells = [_cell(names, column) for column in figures if not is_blank(_cell(names, column))]
    if not cells or not all(map(is_figure, cells)):
        return False
    words = [(column, name) for column, name in enumerate(names) if name and column not in figures]
    if any(name == _cell(row, column) for column, name in words for _, row in body):
        return True
    # pandas numbers columns from 0, and wide tables have one for each year.
    counting = all(cell.isdecimal() and len(cell) < 5 for cell in cells) and all(
        int(after) == int(before) + 1 for before, after in pairwise(cells)
    )
    return not (counting and (cells[0] == "0" or len(cells) > 2 or (len(cells) == 2 and int(cells[0]) >= 1900)))
