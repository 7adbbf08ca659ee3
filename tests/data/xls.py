"""Just enough of Excel 97's format (BIFF8 in a compound file) to save a small sheet."""

import struct
from datetime import datetime

_END, _FREE, _TABLE = -2, -1, -3
_SECTORS = 8  # a shorter stream would have to go into the mini stream


def _record(code, body=b""):
    return struct.pack("<HH", code, len(body)) + body


def _begin(kind):
    return _record(0x809, struct.pack("<HHHHII", 0x600, kind, 0, 1997, 0, 0))


def _cell(row, column, value):
    if isinstance(value, str):
        return _record(0x204, struct.pack("<HHHHB", row, column, 0, len(value), 1) + value.encode("utf-16-le"))
    if isinstance(value, bool):
        return _record(0x205, struct.pack("<HHHBB", row, column, 0, value, 0))
    if isinstance(value, datetime):
        return _record(0x203, struct.pack("<HHHd", row, column, 1, (value - datetime(1899, 12, 30)).days))
    return b"" if value is None else _record(0x203, struct.pack("<HHHd", row, column, 0, value))


def _entry(name, kind, child, start, size):
    title = (name + "\0").encode("utf-16-le")
    return struct.pack("<64sHBBiii36xii4x", title, len(title), kind, 1, _FREE, _FREE, child, start, size)


def xls_bytes(rows, merged=()):
    """`merged` has each range's first and last row and first and last column, from 0."""

    def workbook(sheet_at):
        styles = _record(0x31, struct.pack("<14xBB", 1, 0) + b"A")
        styles += b"".join(_record(0xE0, struct.pack("<HHH14x", 0, number_format, 4)) for number_format in (0, 14))
        return _begin(5) + styles + _record(0x85, struct.pack("<IBBBB", sheet_at, 0, 0, 4, 0) + b"data") + _record(10)

    cells = b"".join(_cell(row, column, value) for row, line in enumerate(rows) for column, value in enumerate(line))
    cells += b"".join(_record(0xE5, struct.pack("<5H", 1, *area)) for area in merged)
    stream = (workbook(len(workbook(0))) + _begin(16) + cells + _record(10)).ljust(512 * _SECTORS, b"\0")
    assert len(stream) == 512 * _SECTORS
    header = bytes.fromhex("d0cf11e0a1b11ae1") + struct.pack(
        "<16xHHHHH10xii4xiiiiii", 0x3E, 3, 0xFFFE, 9, 6, 1, 1, 4096, _END, 0, _END, 0, 0
    )
    table = struct.pack(f"<{_SECTORS + 2}i", _TABLE, _END, *range(3, _SECTORS + 2), _END)
    directory = _entry("Root Entry", 5, 1, _END, 0) + _entry("Workbook", 2, _FREE, 2, len(stream))
    return header.ljust(512, b"\xff") + table.ljust(512, b"\xff") + directory.ljust(512, b"\0") + stream
