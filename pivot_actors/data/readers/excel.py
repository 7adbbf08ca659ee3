"""Excel workbooks, old and new. A formula counts as the value that Excel last stored for it."""

import io
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from typing import Any

from pivot_actors.data.readers.body import Body
from pivot_actors.data.readers.clean import tidy
from pivot_actors.data.readers.excel_marks import Marks, Merged, with_merged_values, xlsx_marks
from pivot_actors.data.readers.layout import Row, extent, find_layout, head_of
from pivot_actors.data.readers.typed import cell_text
from pivot_actors.data.sheet import Sheet, listing, over_limit, unreadable
from pivot_actors.data.source import Settings
from pivot_actors.errors import InputError
from pivot_actors.models import limits

_EXCEL_ROWS = 2**20
_UNCALCULATED = "its formulas were never calculated; open the workbook in Excel or LibreOffice, and save it again"


@dataclass(frozen=True)
class _Worksheet:
    """Each call of `values` starts reading the rows anew."""

    visible: bool
    values: Callable[[], Iterable[Iterable[Any]]]
    marks: Callable[[], Marks]
    day_zero: datetime


def excel_sheet(origin: str, data: bytes, settings: Settings) -> Sheet:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions that it would not save
            sheets = _open_xlsx(data) if data.startswith(b"PK") else _open_xls(data)
            name = _choose(origin, sheets, settings)
            return _table_of(f"{origin}, sheet {name!r}", sheets[name], settings)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # both libraries raise whatever a damaged file makes them trip over
        raise unreadable(
            f"{origin} is not a readable Excel workbook: it is damaged or has a password ({type(error).__name__})"
        ) from None


def _table_of(origin: str, worksheet: _Worksheet, settings: Settings) -> Sheet:
    rows, marks = partial(_rows, origin, worksheet.values, settings), worksheet.marks()
    # A title that is merged across the table must not pass for a header.
    head = head_of(with_merged_values(rows(), marks.merged), settings)
    layout = find_layout(origin, "row", head, settings)
    # A workbook stores no empty cells at the end of a row, so the header may be the shorter.
    names = layout.names + [""] * (max(extent(cells) for _, cells in head) - len(layout.names))
    body = Body(origin, replace(layout, names=names), settings, None)
    named = {column for column, name in enumerate(names) if name}
    body.add_rows(with_merged_values(rows(), marks.merged, named), settings.skip_footer)
    sheet = body.sheet()
    lost = [
        tidy(names[column]) for column, row in marks.uncalculated.items() if column in named and row >= layout.first_row
    ]
    day_zero = (worksheet.day_zero - datetime(1970, 1, 1)).total_seconds()
    return replace(sheet, lost=dict.fromkeys(lost, _UNCALCULATED), day_zero=day_zero)


def _open_xlsx(data: bytes) -> dict[str, _Worksheet]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)

    def marks(sheet: Any) -> Marks:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, sheet._get_source() as xml:
            return xlsx_marks(xml, zero_is_placeholder=b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml"))

    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs store a wrong size, which would cut rows off
    return {
        sheet.title: _Worksheet(
            sheet.sheet_state == "visible",
            partial(sheet.iter_rows, values_only=True),
            partial(marks, sheet),
            book.epoch,
        )
        for sheet in book.worksheets
    }


def _open_xls(data: bytes) -> dict[str, _Worksheet]:
    import xlrd

    opened = partial(xlrd.open_workbook, file_contents=data, logfile=io.StringIO(), ragged_rows=True)
    try:
        book = opened(formatting_info=True)  # xlrd reads merged ranges only with the styles.
    except Exception:  # Some programs write styles that it cannot follow.
        book = opened()
    convert: dict[int, Callable[[Any], Any]] = {
        xlrd.XL_CELL_BOOLEAN: bool,
        xlrd.XL_CELL_ERROR: xlrd.error_text_from_code.get,
        xlrd.XL_CELL_DATE: lambda days: xlrd.xldate_as_datetime(days, book.datemode),
    }

    def rows(sheet: Any) -> Iterator[list[Any]]:
        for row in range(sheet.nrows):
            cells = zip(sheet.row_types(row), sheet.row_values(row), strict=True)
            yield [convert[kind](value) if kind in convert else value for kind, value in cells]

    def marks(sheet: Any) -> Marks:
        return Marks([Merged(top + 1, bottom, left, right - 1) for top, bottom, left, right in sheet.merged_cells])

    day_zero = datetime(1904, 1, 1) if book.datemode else datetime(1899, 12, 30)
    return {
        sheet.name: _Worksheet(sheet.visibility == 0, partial(rows, sheet), partial(marks, sheet), day_zero)
        for sheet in book.sheets()
    }


def _rows(origin: str, values: Callable[[], Iterable[Iterable[Any]]], settings: Settings) -> Iterator[Row]:
    def text(value: Any) -> str:
        # A number cell must mean the same under the decimal mark that the setting gives to text cells.
        written = cell_text(value)
        return written.replace(".", ",") if settings.decimal == "," and isinstance(value, float) else written

    seen = 0
    for number, row in enumerate(values(), 1):
        cells = ["" if value is None else text(value) for value in row]
        seen += len(cells)
        if number > _EXCEL_ROWS or seen > limits.MAX_CELLS:
            raise over_limit(origin, f"more than the limit of {_EXCEL_ROWS:,} rows or {limits.MAX_CELLS:,} cells")
        yield number, cells


def _choose(origin: str, sheets: dict[str, _Worksheet], settings: Settings) -> str:
    names, wanted = list(sheets), settings.sheet
    if isinstance(wanted, int) and wanted <= len(names):
        return names[wanted - 1]
    if isinstance(wanted, str) and wanted in sheets:
        return wanted
    if wanted is not None:
        raise unreadable(f"{origin} has no sheet {wanted!r}; its sheets are {listing(names)}")
    heads = {
        name: head_of(_rows(origin, sheet.values, settings), Settings())
        for name, sheet in sheets.items()
        if sheet.visible
    }
    # A sheet of notes has no two rows of several cells.
    tables = [name for name, head in heads.items() if sum(sum(map(bool, cells)) > 1 for _, cells in head) > 1]
    tables = tables or [name for name, head in heads.items() if head] or names[:1]
    if len(tables) > 1:
        raise unreadable(f"{origin} has tables on the sheets {listing(tables)}; choose one with the `sheet` setting")
    return tables[0]
