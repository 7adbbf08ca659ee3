"""The rows under a header, gathered in batches into compact columns."""

from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pivot_actors.data.footprint import CELLS_BETWEEN_CHECKS, MOST_UNPACKED_BYTES, make_room
from pivot_actors.data.packed import PackedChunk
from pivot_actors.data.readers.clean import PADDING, build_sheet, clean_text, joined_cells
from pivot_actors.data.readers.layout import Row, TableLayout, extent, is_figure
from pivot_actors.data.sheet import Cells, Integers, Sheet, check_size, flags, unreadable
from pivot_actors.data.source import Settings
from pivot_actors.errors import InputError

_BATCH_CELLS = 500_000
_INTEGERS = (pa.int8(), pa.int16(), pa.int32(), pa.int64())


class Body:
    """`separator` is None for a workbook, which alone may leave out a row's last cells."""

    def __init__(self, origin: str, layout: TableLayout, settings: Settings, separator: str | None) -> None:
        self.origin, self.layout, self.separator = origin, layout, separator
        self._settings = settings
        self._chunks: list[list[Cells]] = [[] for _ in layout.names]
        self._lines: list[Integers] = [np.zeros(0, np.int64)]
        self._rows = self._text_bytes = self._unchecked_bytes = self._packed_chunks = 0
        header = _bare(layout.header)
        # A row of data can equal a header of one name, or of figures.
        telling = sum(map(bool, header)) > 1 and not all(map(is_figure, filter(None, header)))
        self._header = header if telling else []
        self._header_names = frozenset(filter(None, self._header))

    def add_rows(self, rows: Iterable[Row], footer: int = 0) -> bool:
        """All but the last `footer` rows. Returns whether there were that many."""
        width = len(self.layout.names)
        held: list[Row] = []
        batch: list[Row] = []
        for row in rows:
            if row[0] < self.layout.first_row or not "".join(row[1]).strip(PADDING):
                continue
            held.append(row)
            if len(held) <= footer or self._repeats_header(*(row := held.pop(0))):
                continue
            number, cells = row
            if len(cells) != width:
                if (self.separator and len(cells) < self.layout.needed) or "".join(cells[width:]).strip(PADDING):
                    raise self._ragged(number, cells)
                cells = cells[:width] + [""] * (width - len(cells))
            batch.append((number, cells))
            if len(batch) * width >= _BATCH_CELLS:
                self._flush(batch)
        self._flush(batch)
        return len(held) == footer

    def add_columns(self, columns: Sequence[Cells], lines: Integers) -> None:
        """Clean text, with a column for each name that a row needs. Empty rows and repeated headers are left out."""
        kept = np.ones(len(lines), np.bool_)
        if all(cells.null_count for cells in columns):
            kept = np.any([flags(cells.is_valid()) for cells in columns], axis=0)
        if self._header:
            last = columns[min(len(self._header), len(columns)) - 1]
            suspects = flags(pc.is_in(last, value_set=pa.array(self._header_names, pa.string())))
            others = columns[max(0, min(len(self._header), len(columns)) - 2)]
            if suspects.any() and self._header[-2]:
                suspects &= flags(pc.is_in(pc.utf8_trim(others, '"'), value_set=pa.array(self._header_names)))
            for row in np.flatnonzero(suspects).tolist():
                kept[row] = not self._repeats_header(int(lines[row]), [cells[row].as_py() or "" for cells in columns])
        if not kept.all():
            columns, lines = [cells.filter(kept) for cells in columns], lines[kept]
        self._store(columns, lines)

    def sheet(self) -> Sheet:
        columns = []
        while self._chunks:
            columns.append(joined_cells(self._chunks.pop(0)))
        lines = np.concatenate(self._lines)
        return build_sheet(self.origin, self.layout.names, columns, lines, self._settings, self.separator)

    def _flush(self, batch: list[Row]) -> None:
        if batch:
            numbers, rows = zip(*batch, strict=True)
            columns = [clean_text(pa.array(cells, pa.string())) for cells in zip(*rows, strict=True)]
            self._store(columns, np.array(numbers, np.int64))
            batch.clear()

    def _store(self, columns: Sequence[Cells], lines: Integers) -> None:
        self._rows += len(lines)
        check_size(self.origin, self._rows, self.layout.needed)
        self._lines.append(lines)
        for number, chunks in enumerate(self._chunks):
            cells = columns[number] if number < len(columns) else pa.chunked_array([pa.nulls(len(lines), pa.string())])
            added = list(map(_compact, cells.chunks))
            self._text_bytes += sum(chunk.nbytes for chunk in added if chunk.type == pa.string())
            self._unchecked_bytes += sum(chunk.nbytes for chunk in added)
            chunks.extend(added)
        if self._text_bytes > MOST_UNPACKED_BYTES:
            self._pack()
        if self._unchecked_bytes > CELLS_BETWEEN_CHECKS:
            self._unchecked_bytes = 0
            make_room(self.origin, self._rows)

    def _pack(self) -> None:
        for chunks in self._chunks:
            for place in range(self._packed_chunks, len(chunks)):
                if isinstance(chunks[place], pa.StringArray):
                    chunks[place] = PackedChunk(chunks[place])
            if not self._packed_chunks:
                pa.default_memory_pool().release_unused()
        self._packed_chunks = min(map(len, self._chunks))

    def _repeats_header(self, number: int, cells: list[str]) -> bool:
        """Files that were joined end to end each bring their header."""
        size = len(self._header)
        if not size or len(cells) < size or cells[size - 1].strip(PADDING) not in self._header_names:
            return False
        found = _bare(cells)
        if found != self._header and sorted(found) == sorted(self._header):
            raise unreadable(
                f"{self.origin}, {'line' if self.separator else 'row'} {number}: it repeats the column names in "
                "another order, so the rows under it would be misread; give the joined files one order of columns"
            )
        return found == self._header

    def _ragged(self, number: int, cells: list[str]) -> InputError:
        names, needed = self.layout.names, self.layout.needed
        if self.separator is None:
            return unreadable(
                f"{self.origin}, row {number}, column {extent(cells)}: the cell has no name in the header; "
                "name or clear the column, or set `header_row`"
            )
        if len(cells) < needed:
            cause = f"it ends before column {names[len(cells)]!r}. If it is a note under the table, set `skip_footer`"
        else:
            cause = (
                f"a value with {self.separator!r} in it may lack its quotes. Else check `separator` and `header_row`"
            )
        return unreadable(
            f"{self.origin}, line {number}: it has {len(cells)} cells, but the header has {needed}; {cause}"
        )


def _bare(cells: Sequence[str]) -> list[str]:
    """A joined file's byte-order mark comes before the first quote, which then stays in the cell."""
    bare = [cell.strip(PADDING + '"') for cell in cells]
    return bare[: extent(bare)]


def _compact(text: Cells) -> Cells:
    """The narrowest integers that give this very text back, or else the text."""
    try:
        text.slice(0, 8).cast(pa.int64())  # A failing cast is slow, so fail on a few cells.
        numbers = text.cast(pa.int64())
    except pa.ArrowInvalid:
        return text
    if not numbers.cast(pa.string()).equals(text):
        return text
    ends = pc.min_max(numbers).as_py()
    size = max(-(ends["min"] or 0) - 1, ends["max"] or 0)
    return numbers.cast(next(kind for kind in _INTEGERS if size < 2 ** (kind.bit_width - 1)))
