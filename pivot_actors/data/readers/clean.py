"""What every format's cells and names go through, and the checks on ids."""

import unicodedata
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pivot_actors.data.packed import PackedChunk, PackedText
from pivot_actors.data.sheet import (
    Cells,
    Column,
    Integers,
    NoRows,
    Sheet,
    as_text,
    check_size,
    flags,
    listing,
    text_ends,
    unreadable,
    without,
)
from pivot_actors.data.source import Settings
from pivot_actors.models import limits

PADDING = (
    " \t\r\n\v\f\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\N{IDEOGRAPHIC SPACE}"
    "\N{ZERO WIDTH SPACE}\N{ZERO WIDTH NO-BREAK SPACE}\N{LEFT-TO-RIGHT MARK}\N{RIGHT-TO-LEFT MARK}"
)


def tidy(value: str) -> str:
    return unicodedata.normalize("NFC", value.strip(PADDING)).replace("\r\n", "\n").replace("\r", "\n")


def clean_text(text: Cells) -> Cells:
    """Without padding, in one Unicode form and with one line end; an empty cell is null."""
    return pa.chunked_array([_clean_chunk(chunk) for chunk in pa.chunked_array(text).chunks if len(chunk)], pa.string())


def _clean_chunk(text: Cells) -> Cells:
    data = np.frombuffer(text.buffers()[2] or b"", dtype=np.int8)
    # As int8, bytes beyond ASCII are negative: one pass shows that most columns have nothing to clean.
    if len(data) and (lowest := data.min()) <= ord(" "):
        text = pc.utf8_trim(text, PADDING)
        if lowest < ord(" "):
            encoded = text.dictionary_encode()
            text = pa.array(map(tidy, encoded.dictionary.to_pylist()), pa.string()).take(encoded.indices)
    empty = np.diff(text_ends(text)) == 0
    return without(text, pa.array(empty)) if empty.any() else text


def joined_cells(chunks: Sequence[Cells]) -> Cells:
    """One column of these chunks: integers or floats if all that hold anything are, and else text."""
    kinds = {chunk.type for chunk in chunks if chunk.null_count < len(chunk)}
    if kinds and all(map(pa.types.is_signed_integer, kinds)):
        kind = max(kinds, key=lambda each: each.bit_width)
    else:
        kind = next(iter(kinds)) if len(kinds) == 1 else pa.string()
    if any(isinstance(chunk, PackedChunk) for chunk in chunks):
        return PackedText([each if isinstance(each, PackedChunk) else PackedChunk(as_text(each)) for each in chunks])
    return pa.chunked_array([as_text(chunk) if kind == pa.string() else chunk.cast(kind) for chunk in chunks], kind)


def _without_words(cells: Cells, words: Cells) -> Cells:
    if isinstance(cells, PackedText):
        return PackedText([PackedChunk(_without_words(chunk.unpack(), words)) for chunk in cells.chunks])
    return without(cells, pc.is_in(as_text(cells), value_set=words))


def build_sheet(
    origin: str,
    names: Sequence[str],
    columns: Sequence[Cells],
    lines: Integers,
    settings: Settings,
    separator: str | None = None,
) -> Sheet:
    """A column without a name is dropped if it is empty, and else called `unnamed_` and its number."""
    check_size(origin, len(lines), 0)
    if not len(lines):
        raise NoRows(f"{origin} has no rows of data", public="its dataset has no rows")
    named = [
        (tidy(name) or f"unnamed_{number}", cells)
        for number, (name, cells) in enumerate(zip(names, columns, strict=True), 1)
        if tidy(name) or cells.null_count < len(cells)
    ]
    check_size(origin, len(lines), len(named))
    counts = Counter(name for name, _ in named)
    if repeated := [name for name, count in counts.items() if count > 1 and name not in settings.drop]:
        raise unreadable(f"{origin} has more than one column named {listing(repeated)}; rename or drop them")
    if any(len(name) > limits.MAX_CELL_CHARACTERS for name in counts):
        raise unreadable(f"{origin} has a column name over the limit of {limits.MAX_CELL_CHARACTERS:,} characters")
    if listed := (*(settings.blanks or ()), *settings.extra_blanks):
        blanks = pa.array(listed, pa.string())
        named = [(name, _without_words(cells, blanks)) for name, cells in named]
    sheet = Sheet(origin, dict(named), lines, settings, separator)
    for name, cells in named:
        if name in settings.drop or not pa.types.is_string(cells.type):
            continue
        longest = cells.longest if isinstance(cells, PackedText) else pc.max(pc.binary_length(cells)).as_py()
        if (longest or 0) > limits.MAX_CELL_CHARACTERS:
            Column(sheet, name).refuse(
                flags(pc.greater(pc.utf8_length(cells.slice(0)), limits.MAX_CELL_CHARACTERS)),
                f"is longer than the limit of {limits.MAX_CELL_CHARACTERS:,} characters; shorten it or drop the column",
            )
    return sheet
