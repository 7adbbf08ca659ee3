"""Telling a file's format from its first bytes, and reading it in that format."""

import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path

from pivot_actors.data.readers.columnar import feather_sheet, orc_sheet, parquet_sheet
from pivot_actors.data.readers.delimited import delimited_sheet
from pivot_actors.data.readers.excel import excel_sheet
from pivot_actors.data.readers.files import Contents, check_expansion
from pivot_actors.data.readers.tool_formats import arff_sheet, sas_sheet, stata_sheet
from pivot_actors.data.sheet import Sheet, listing, unreadable
from pivot_actors.data.source import Settings

_ZIP, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_TEXT_ONLY = ("separator", "encoding")
_GRID_ONLY = ("header", "names", "header_row", "first_row", "skip_footer")
NOT_FOR_TYPED = (*_TEXT_ONLY, *_GRID_ONLY, "sheet")

_TYPED: tuple[tuple[bytes, str, Callable[[str, bytes, Settings], Sheet]], ...] = (
    (rb"PAR1(?:\x15|.*PAR1\Z)", "Parquet", parquet_sheet),
    (rb"ARROW1\0\0", "Feather", feather_sheet),
    (rb"ORC(?:[\0-\x08\x11]|\n[\0-\x1f]|..\0)", "ORC", orc_sheet),
    (rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", "Stata", stata_sheet),
    (rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB", "SAS", sas_sheet),
    (rb"(?i:(?:\xef\xbb\xbf)?(?:\s|%[^\r\n]*+)*+@relation\s)", "ARFF", arff_sheet),
)
_EXPORT = "save the table as CSV or Parquet"
_UNREAD = (
    (rb"\$FL[23]|.{40}ASCII SPSS PORT FILE", "an SPSS file", _EXPORT),
    (rb"RD[XAB][23]\n|[XB]\n\0\0\0[\x02\x03]", "an R data file", _EXPORT),
    (rb"\*\*COMPRESSED\*\*", "a SAS CPORT file", _EXPORT),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file", _EXPORT),
    (rb"\x89HDF\r\n", "an HDF5 file", _EXPORT),
    (rb"\x93NUMPY", "a NumPy array", _EXPORT),
    (rb"\x80[\x02-\x05][\x95c\]}(]", "a Python pickle, which could run any code", _EXPORT),
    (rb"Obj\x01", "an Avro file", _EXPORT),
    (rb"FEA1.*\0", "a Feather file of version 1", _EXPORT),
    (rb"\0\x01\0\0Standard (?:Jet|ACE) DB", "an Access database", _EXPORT),
    (rb".{8}DUCK.\0\0\0", "a DuckDB database", _EXPORT),
    (rb"SQLite format 3\0", "a SQLite database", "give the dataset a url such as sqlite:///data.db, and a query"),
)
_UNREAD_ARCHIVES = (
    (r"content\.xml", "an OpenDocument file"),
    (r"xl/workbook\.bin", "a binary Excel workbook (.xlsb)"),
    (r".*\.npy", "a NumPy archive"),
    (r".*/data\.pkl", "a PyTorch file"),
)


def file_sheet(path: Path, settings: Settings) -> Sheet:
    origin, contents = str(path), Contents.of_file(path)
    if contents.head.startswith(_ZIP):
        contents = Contents.of_bytes(_unzip(origin, contents.whole()))
    if contents.head.startswith((_ZIP, _XLS)):
        refuse_settings(settings, f"the workbook {origin}", *_TEXT_ONLY)
        return excel_sheet(origin, contents.whole(), settings)
    for magic, name, read in _TYPED:
        if re.match(magic, contents.head, re.DOTALL):
            refuse_settings(settings, f"the {name} file {origin}", *NOT_FOR_TYPED)
            return read(origin, contents.whole(), settings)
    for magic, what, advice in _UNREAD:
        if re.match(magic, contents.head, re.DOTALL):
            raise unreadable(f"{origin} is {what}; {advice}")
    refuse_settings(settings, f"the text file {origin}", "sheet")
    return delimited_sheet(origin, contents, settings)


def refuse_settings(settings: Settings, what: str, *names: str) -> None:
    for name in names:
        if getattr(settings, name) != Settings.model_fields[name].default:
            raise unreadable(f"the setting `{name}` does not apply to {what}")


def _unzip(origin: str, data: bytes, nested: bool = False) -> bytes:
    """A workbook as it is, once its size is checked; else the one file in the archive."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            # zipfile stops at the declared sizes, so they can be trusted.
            check_expansion(origin, len(data), sum(member.file_size for member in archive.infolist()))
            names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
            if "xl/workbook.xml" in names:
                return data
            for pattern, what in _UNREAD_ARCHIVES:
                if any(re.fullmatch(pattern, name) for name in names):
                    raise unreadable(f"{origin} is {what}; {_EXPORT}")
            if len(names) != 1 or nested:
                raise unreadable(
                    f"{origin} is neither an .xlsx workbook nor a zip of one table: it has {listing(names, 5)}"
                )
            inner = archive.read(names[0])
    except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError, ValueError):
        raise unreadable(f"{origin} is a truncated, damaged or encrypted workbook or zip file") from None
    return _unzip(origin, inner, nested=True) if inner.startswith(_ZIP) else inner
