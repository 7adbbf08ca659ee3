"""From delimited text to cells. Arrow reads regular text; anything else goes row by row, which can name the fault."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from pivot_actors.data.readers.clean import clean_text
from pivot_actors.data.readers.layout import Row
from pivot_actors.data.sheet import UNREADABLE, Cells, Integers, over_limit
from pivot_actors.errors import InputError
from pivot_actors.models import limits

_LINE = re.compile(rb"([^\r\n]*)(?:\r\n|\r|\n|\Z)")
_EMPTY_LINES = re.compile(rb"[\r\n]+")


class OpenQuote(InputError):
    """A quoted cell does not end."""


def count_lines(data: bytes) -> int:
    """The line ends, of any sort."""
    feeds = int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))
    return feeds + data.count(b"\r") - data.count(b"\r\n") if b"\r" in data else feeds


def after_lines(data: bytes, lines: int) -> bytes:
    start = 0
    for _, line in zip(range(lines), _LINE.finditer(data), strict=False):
        start = line.end()
    return data[start:]


def split_rows(origin: str, data: bytes, separator: str, number: int = 1) -> Iterator[Row]:
    """Each row with the line on which it starts, from `number`. A space as the separator stands for any run of them."""
    mark = re.escape(separator).encode()
    pad = b"[ ]*+" if separator == "\t" else b"[ \t]*+"
    end = b"(?:[ ]*(\r\n|\r|\n|\\Z)|[ ]+)" if separator == " " else b"(?:%b|(\r\n|\r|\n|\\Z))" % mark
    after = b"" if separator == " " else pad
    # A cell is quoted, or has no opening quote, or merely starts with a quoted word: "Big" Joe.
    cell = re.compile(
        b'%b(?:"((?:[^"]++|"")*+)"%b|((?!")[^%b\r\n]*+|"[^"%b\r\n]*+"[^%b\r\n]*+))%b'
        % (pad, after, mark, mark, mark, end)
    )
    position = 0
    while position < len(data):
        if empty := _EMPTY_LINES.match(data, position):
            position = empty.end()
            number += len(empty[0]) - empty[0].count(b"\r\n")
            continue
        line = _LINE.match(data, position)
        assert line is not None
        if line.end(1) - position > limits.MAX_LINE_BYTES:
            raise over_limit(f"{origin}, line {number},", f"a line over the limit of {limits.MAX_LINE_BYTES:,} bytes")
        if b'"' not in line[1]:
            yield number, line[1].decode().split(None if separator == " " else separator)
            position, number = line.end(), number + 1
            continue
        start = position
        cells: list[str] = []
        while True:
            found = cell.match(data, position)
            if found is None:
                raise OpenQuote(
                    f"{origin}, line {number}, column {len(cells) + 1}: a quote opens here but does not close at the "
                    'end of a cell; the file is cut short, or a quote inside a value is not doubled ("")',
                    public=UNREADABLE,
                )
            cells.append((found[2] if found[1] is None else found[1].replace(b'""', b'"')).decode())
            position = found.end()
            if found[3] is not None:
                break
        yield number, cells
        number += len(data[start:position].splitlines())


def _is_well_quoted(data: bytes, separator: str, inner_quotes: bool = True) -> bool:
    """Arrow lets a stray quote swallow the rows after it, and takes a quote after padding as text."""
    mark = f"\\x{ord(separator):02x}"
    pad = " " if separator == "\t" else r" \t"
    ends = mark if inner_quotes else mark + '"'
    cell = rf'(?:"(?:[^"]|"")*"|[{pad}]*(?:[^"{pad}{mark}\r\n][^{ends}\r\n]*)?)'
    offsets = pa.py_buffer(np.array([0, len(data)]))
    whole = pa.Array.from_buffers(pa.large_binary(), 1, [None, offsets, pa.py_buffer(data)])
    return bool(pc.match_substring_regex(whole, rf"\A{cell}(?:[{mark}\r\n]{cell})*\z")[0].as_py())


def with_doubled_quotes(data: bytes, separator: str) -> bytes:
    """R and Spark put a backslash before a quote inside a value. Text that is sound as it stands is left alone."""
    if b"\\" not in data or b'\\"' not in data or _is_well_quoted(data, separator, inner_quotes=False):
        return data
    doubled = data.replace(b'\\"', b'""')
    return doubled if _is_well_quoted(doubled, separator, inner_quotes=False) else data


def regular_columns(data: bytes, separator: str, width: int, number: int) -> tuple[list[Cells], Integers] | None:
    """Clean cells, and each row's line from `number`. None unless all rows have `width` cells and sound quotes."""
    # Arrow pads each empty line to the full width.
    if separator == " " or count_lines(data) * width > 4 * len(data) + 10**6:
        return None
    quoted = b'"' in data
    if quoted and not _is_well_quoted(data, separator):
        return None
    keys = [str(place) for place in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=keys, use_threads=False, block_size=min(len(data) + 1, 2**24)),
            pyarrow.csv.ParseOptions(delimiter=separator, newlines_in_values=quoted, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(keys, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    heights = np.ones(table.num_rows, dtype=np.int64)
    for cells in table.columns if quoted else ():
        if any(re.search(rb"[\r\n]", chunk.buffers()[2] or b"") for chunk in cells.chunks):
            heights += pc.count_substring_regex(cells, r"\r\n|\r|\n").to_numpy()
    return [clean_text(cells) for cells in table.columns], number + np.cumsum(heights) - heights
