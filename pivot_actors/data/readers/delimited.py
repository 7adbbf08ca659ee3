"""CSV and its relatives, read a block at a time so that a big file is never in memory beside its cells."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import takewhile

from pivot_actors.data.parsing.words import is_blank
from pivot_actors.data.readers.body import Body
from pivot_actors.data.readers.encodings import BlockDecoder, to_utf8
from pivot_actors.data.readers.files import Contents
from pivot_actors.data.readers.layout import HEAD_ROWS, Row, TableLayout, extent, find_layout, head_of, is_figure
from pivot_actors.data.readers.libsvm import is_libsvm, libsvm_sheet
from pivot_actors.data.readers.text_rows import (
    OpenQuote,
    after_lines,
    count_lines,
    regular_columns,
    split_rows,
    with_doubled_quotes,
)
from pivot_actors.data.sheet import Sheet, unreadable
from pivot_actors.data.source import Settings
from pivot_actors.errors import InputError
from pivot_actors.models import limits

# In order of preference: a comma is the likeliest to be part of a value.
_SEPARATORS = "\t;|,"
_DECLARATION = re.compile(rb'"?sep=([^\w"\r\n\x80-\xff])"?[,;\t]*(?=[\r\n])', re.IGNORECASE)
_OTHER_FORMAT = re.compile(rb'\s*(?:%PDF|<\?xml|<!doctype|<html|<table|\[?\s*\{\s*")', re.IGNORECASE)
_MOST_LINES_A_CELL = 1000
# Whole rows of UTF-8, and whether they are the file's last.
Block = tuple[bytes, bool]


class _NeedsWholeText(Exception):
    """One block does not show how to read it."""


def delimited_sheet(origin: str, contents: Contents, settings: Settings) -> Sheet:
    if not contents.is_small:
        with suppress(_NeedsWholeText, UnicodeError, OpenQuote):
            decoder = BlockDecoder(origin, contents.head, settings.encoding)
            sheet = _text_sheet(origin, _whole_rows(decoder.decode(contents.blocks())), settings)
            return replace(sheet, guessed_encoding=decoder.guess)
    data, guess = to_utf8(origin, contents.whole(), settings.encoding)
    return replace(_text_sheet(origin, iter([(data, True)]), settings), guessed_encoding=guess)


def _whole_rows(pieces: Iterable[bytes]) -> Iterator[Block]:
    """The last block is never a short one, so that it holds any footer."""
    earlier = ready = rest = b""
    for piece in pieces:
        if earlier:
            yield earlier, False
        rest += piece
        end = _last_row_end(rest)
        if not end and len(rest) > limits.MAX_LINE_BYTES:
            raise _NeedsWholeText
        earlier, ready, rest = ready, rest[:end], rest[end:]
    yield (earlier + ready + rest).removesuffix(b"\x1a"), True


def _last_row_end(data: bytes) -> int:
    """After a stray quote this may fall inside a quoted cell. The block then has an open quote, which is noticed."""
    mark = b"\n" if b"\n" in data else b"\r"
    last = end = data.rfind(mark, 0, len(data.rstrip(b"\r"))) + 1
    quotes = data.count(b'"', 0, end) if b'"' in data else 0
    for _ in range(_MOST_LINES_A_CELL):
        if not quotes % 2:
            return end or last
        before = data.rfind(mark, 0, end - 1) + 1
        quotes, end = quotes - data.count(b'"', before, end), before
    return last


def _text_sheet(origin: str, blocks: Iterator[Block], settings: Settings) -> Sheet:
    data, last = next(blocks)
    if not (settings.header_row or settings.first_row or settings.skip_footer) and is_libsvm(data):
        return libsvm_sheet(origin, b"".join([data, *(block for block, _ in blocks)]), settings)
    if _OTHER_FORMAT.match(data):
        raise unreadable(f"{origin} is JSON, XML, HTML or PDF; save the table as CSV, Parquet or an Excel workbook")
    separator = settings.separator
    if declared := _DECLARATION.match(data):
        separator, data = separator or declared[1].decode(), data[declared.end() :]
    doubled_returns = b"\r\r\n" in data[:65536]  # Python's csv module on Windows, without newline=""

    def with_plain_ends(data: bytes) -> bytes:
        return data.replace(b"\r\r\n", b"\n") if doubled_returns else data

    data = with_plain_ends(data)
    separator = separator or _detect_separator(origin, data, settings)
    data = with_doubled_quotes(data, separator)
    head = head_of(split_rows(origin, data, separator), settings)
    if not last and (len(head) < HEAD_ROWS or (settings.first_row or 0) > count_lines(data)):
        raise _NeedsWholeText
    layout = _with_row_names(data, head, separator, settings) or find_layout(origin, "line", head, settings)
    body, width, line = Body(origin, layout, settings, separator), len(head[-1][1]), 1
    while True:
        footer = settings.skip_footer if last else 0
        if footer or not _add_regular(body, data, width, line):
            had_footer = body.add_rows(split_rows(origin, data, separator, line), footer)
            if not had_footer and line > 1:
                raise _NeedsWholeText
        if last:
            return body.sheet()
        line += count_lines(data)
        data, last = next(blocks)
        data = with_doubled_quotes(with_plain_ends(data), separator)


def _add_regular(body: Body, data: bytes, width: int, line: int) -> bool:
    """Adds nothing unless every row has `width` cells, and those beyond the header are empty."""
    assert body.separator is not None
    if not body.layout.needed <= width <= limits.MAX_COLUMNS + 1:
        return False
    start, named = max(line, body.layout.first_row), len(body.layout.names)
    found = regular_columns(after_lines(data, start - line), body.separator, width, start)
    if found is None or any(cells.null_count < len(cells) for cells in found[0][named:]):
        return False
    body.add_columns(found[0][:named], found[1])
    return True


def _with_row_names(data: bytes, head: list[Row], separator: str, settings: Settings) -> TableLayout | None:
    """R's `write.table` starts each row with its name, for which the header has no cell."""
    if len(head) < 3 or not settings.header or settings.names is not None:
        return None
    (number, names), rows = head[0], [cells for _, cells in head[1:] if cells != head[0][1]]
    if not all(names) or all(map(is_figure, names)) or {len(cells) for cells in rows} != {len(names) + 1}:
        return None
    # A title of one cell, or a line of groups, stands above a header of words.
    if any(
        is_figure(last) and not is_figure(first) and not is_blank(first)
        for first, last in zip(rows[0], rows[-1], strict=True)
    ):
        return None
    first_part = [cells[0] for _, cells in takewhile(lambda row: row[1] != names, head[1:])]
    if not all(first_part) or len(set(first_part)) < len(first_part) or not any(cells[-1] for cells in rows):
        return None
    # Without R's quotes, the further cell could be a decimal comma's or a space's in every row.
    quoted = after_lines(data[:65536], head[1][0] - 1).startswith(b'"')
    counted = all(name.isdecimal() for name in first_part)
    if not (quoted or separator not in ", " or (separator == " " and counted)) or (len(names) < 2 and not counted):
        return None
    return TableLayout(["", *names], len(names) + 1, settings.first_row or number + 1, names)


def _detect_separator(origin: str, data: bytes, settings: Settings) -> str:
    """The one that cuts the most rows into the same number of cells."""

    def head(separator: str) -> list[Row]:
        def until_fault() -> Iterator[Row]:
            with suppress(InputError):
                yield from split_rows(origin, with_doubled_quotes(data, separator), separator)

        return head_of(until_fault(), settings)

    scores = {}
    for separator in _SEPARATORS:
        rows = [cells for _, cells in head(separator)]
        widths = Counter(len(cells) for cells in rows)
        single = widths.pop(1, 0)
        # Tabs after the commas, or a semicolon at the end of each line, are only padding.
        padding = all(extent(cells) == 1 or cells[0].endswith(tuple(_SEPARATORS)) for cells in rows)
        if widths and widths.total() >= single / 2 and not padding:
            scores[separator] = max(widths.values())
    if scores:
        return max(scores, key=scores.__getitem__)
    spaced = [cells for _, cells in head(" ")]
    lengths = {len(cells) for cells in spaced[1:] or spaced}
    if len(lengths) == 1 and len(spaced[0]) > 1 and any(map(is_figure, spaced[-1])):
        # R's header has no cell for the row names.
        return " " if lengths.pop() - len(spaced[0]) in (0, 1) else ","
    if len(lengths) == 1 and re.match(rb'"[^"\r\n]*"(?: "[^"\r\n]*")+[\r\n]', data):
        return " "
    return ","
