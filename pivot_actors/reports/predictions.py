"""The predictions file."""

import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pivot_actors.models.model import Model
from pivot_actors.models.question import column_names
from pivot_actors.reports.files import write_file

_FORMULA = re.compile(r"\s*[=+\-@]")
_INERT = re.compile(r"\s*([=@]|[+-]+|\+\d[\d ]*|[+-](\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)?%?)\s*")


def as_cell(text: str) -> str:
    """The text as written, unless a spreadsheet would run it: then with the apostrophe that keeps it text."""
    return f"'{text}" if _FORMULA.match(text) and not _INERT.fullmatch(text) else text


def write_predictions(
    path: Path,
    ids: Sequence[str],
    model: Model,
    values: NDArray[Any],
    probabilities: NDArray[np.float64] | None,
    missing_ids: Sequence[str] = (),
    *,
    banded: bool = False,
    reasons: NDArray[np.int64] | None = None,
) -> None:
    """One row an id. Those that could not be predicted come last, with empty cells."""
    classes = model.label.classes
    cells = [as_cell(name) for name in classes]
    answers = [cells[index] for index in values.tolist()] if classes and not banded else values.tolist()
    header = ["id", "band" if banded else "prediction"]
    columns = [[as_cell(text) for text in ids], answers]
    if probabilities is not None:
        header += [f"p_{name}" for name in classes]
        columns += probabilities.T.tolist()
    if reasons is not None:
        header += [f"reason_{place}" for place in range(1, reasons.shape[1] + 1)]
        # The last is for -1, which stands for no further reason.
        columns += np.array([*map(as_cell, column_names(model)), ""], object)[reasons.T].tolist()
    text = io.StringIO()
    # The writer quotes a cell only for the line-end characters that it uses itself, so it must use both.
    writer = csv.writer(_LineFeeds(text), lineterminator="\r\n")
    writer.writerow(header)
    writer.writerows(zip(*columns, strict=True))
    writer.writerows([as_cell(missing), *[""] * (len(header) - 1)] for missing in missing_ids)
    write_file(path, text.getvalue())


class _LineFeeds:
    """Ends each row with a plain line feed."""

    def __init__(self, text: io.StringIO) -> None:
        self._text = text

    def write(self, row: str) -> None:
        self._text.write(row.removesuffix("\r\n") + "\n")
