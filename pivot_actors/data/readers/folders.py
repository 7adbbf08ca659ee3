"""A folder of part files, as Spark, Hive, Dask and Arrow write one table."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from pivot_actors.data.readers.clean import build_sheet, joined_cells, tidy
from pivot_actors.data.readers.formats import file_sheet
from pivot_actors.data.sheet import NoRows, Sheet, Stated, check_size, listing, unreadable
from pivot_actors.data.source import Settings

_PART = re.compile(r"part[-._]?\w*\d|data_\d|\d+[._]|[0-9a-f]{32}")
_BLANK_PARTITION = "__HIVE_DEFAULT_PARTITION__"
# Their folders keep the files of earlier versions too, and only a log says which are current.
_VERSIONED = {"_delta_log": "Delta Lake", ".hoodie": "Hudi", "metadata": "Iceberg"}


def part_files(folder: Path) -> list[Path]:
    """In the order of their numbers. Names that start with `_` or `.` are markers and checksums."""

    def fail(error: OSError) -> None:
        raise unreadable(f"cannot read {error.filename}: {error.strerror}")

    found = []
    for parent, folders, files in os.walk(folder, onerror=fail):
        for name in folders:
            if name in _VERSIONED:
                raise unreadable(f"{folder} is a table of {_VERSIONED[name]}; export its current rows as plain Parquet")
            if name == "_temporary":
                raise unreadable(f"{folder} is still being written, or its job failed: it has a folder _temporary")
        folders[:] = [name for name in folders if "=" in name or not name.startswith(("_", "."))]
        strangers = [name for name in folders if "=" not in name or (Path(parent) / name).is_symlink()]
        files = [name for name in files if not name.startswith(("_", "."))]
        if strangers := strangers + [name for name in files if not _PART.match(name)]:
            raise unreadable(
                f"cannot read {folder}: it is a directory with {listing(sorted(strangers), 3)}, and not only the "
                "part files of one table, such as part-00000.parquet; name one file"
            )
        found += [Path(parent) / name for name in files]
    return sorted(found, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path)))


def folder_sheet(folder: Path, settings: Settings) -> Sheet:
    paths = part_files(folder)
    if not paths:
        raise unreadable(f"cannot read {folder}: it is a directory without part files")
    sheets: dict[str, Sheet] = {}
    rows = 0
    for path in paths:
        first = next(iter(sheets.values()), None)
        try:
            sheet = file_sheet(path, settings.model_copy(update={"separator": first.separator}) if first else settings)
        except NoRows:
            continue
        sheet = _with_partition(sheet, path.relative_to(folder).parent.parts)
        if first and (differing := sorted(set(first.cells) ^ set(sheet.cells))):
            advice = "; if the parts have no header, set `names` or header = false" if first.separator else ""
            raise unreadable(f"{first.origin} and {path} do not both have the columns {listing(differing, 5)}{advice}")
        rows += len(sheet.lines)
        check_size(str(folder), rows, len(sheet.cells))
        sheets[str(path.relative_to(folder))] = sheet
    return _joined(str(folder), sheets, settings)


def _with_partition(sheet: Sheet, folders: Sequence[str]) -> Sheet:
    """A folder `region=north` stands for a column that its files lack."""
    cells = dict(sheet.cells)
    for name, _, written in (folder.partition("=") for folder in folders):
        value = None if written == _BLANK_PARTITION else tidy(unquote(written)) or None
        column = pa.chunked_array([pa.repeat(pa.scalar(value, pa.string()), len(sheet.lines))])
        cells.setdefault(tidy(unquote(name)), column)
    return replace(sheet, cells=cells)


def _joined(origin: str, parts: dict[str, Sheet], settings: Settings) -> Sheet:
    sheets = list(parts.values())
    if not sheets:
        raise NoRows(f"{origin} has no rows of data", public="its dataset has no rows")
    names = list(sheets[0].cells)
    columns = [joined_cells([chunk for sheet in sheets for chunk in sheet.cells[name].chunks]) for name in names]
    stated: dict[str, Stated] = {}
    for name in names:
        says = {sheet.stated.get(name) for sheet in sheets if sheet.cells[name].null_count < len(sheet.lines)}
        if len(says) == 1 and (agreed := says.pop()):
            stated[name] = agreed
    lines = np.concatenate([sheet.lines for sheet in sheets])
    return replace(
        build_sheet(origin, names, columns, lines, settings, sheets[0].separator),
        stated=stated,
        guessed_encoding=next(filter(None, (sheet.guessed_encoding for sheet in sheets)), None),
        parts=tuple(zip(accumulate((len(sheet.lines) for sheet in sheets), initial=0), parts, strict=False)),
    )
