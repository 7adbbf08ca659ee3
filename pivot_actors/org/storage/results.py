"""Predictions and common ids on disk."""

from pathlib import Path

import msgpack
import numpy as np

from pivot_actors.errors import InputError
from pivot_actors.org.files import FORMAT, read_file
from pivot_actors.org.storage.records import PredictionResult

_ARRAYS = ("rows", "values", "probabilities", "truth", "cut_offs", "reasons", "importance", "weights")


def pack_result(result: PredictionResult) -> bytes:
    fields: dict[str, object] = {"format": FORMAT, "ids": result.ids, "missing_ids": result.missing_ids}
    if result.weighted_by is not None:
        fields["weighted_by"] = result.weighted_by
    for name in _ARRAYS:
        if (array := getattr(result, name)) is not None:
            dtype = "<f8" if array.dtype.kind == "f" else "<i8"
            fields[name] = {"dtype": dtype, "shape": array.shape, "data": array.astype(dtype).tobytes()}
    return bytes(msgpack.packb(fields))


def read_result(path: Path) -> PredictionResult:
    content = read_file(path, "predictions")
    try:
        fields = msgpack.unpackb(content)
        if fields["format"] != FORMAT:
            raise InputError(f"{path} has format {fields['format']!r}, but this release reads format {FORMAT}")
        arrays = {
            name: np.frombuffer(fields[name]["data"], fields[name]["dtype"]).reshape(fields[name]["shape"]).copy()
            for name in _ARRAYS
            if name in fields
        }
        return PredictionResult(
            ids=fields["ids"],
            rows=arrays["rows"],
            values=arrays["values"],
            probabilities=arrays.get("probabilities"),
            truth=arrays.get("truth"),
            missing_ids=fields["missing_ids"],
            cut_offs=arrays.get("cut_offs"),
            reasons=arrays.get("reasons"),
            importance=arrays.get("importance"),
            weights=arrays.get("weights"),
            weighted_by=fields.get("weighted_by"),
        )
    except (ValueError, KeyError, TypeError, msgpack.UnpackException):
        raise InputError(f"the predictions {path} are damaged; ask for them again") from None


def pack_ids(ids: list[str]) -> bytes:
    return bytes(msgpack.packb({"format": FORMAT, "ids": ids}))


def read_ids(path: Path) -> list[str]:
    content = read_file(path, "common ids")
    try:
        fields = msgpack.unpackb(content)
        if fields["format"] != FORMAT:
            raise InputError(f"{path} has format {fields['format']!r}, but this release reads format {FORMAT}")
        return list(fields["ids"])
    except (ValueError, KeyError, TypeError, msgpack.UnpackException):
        raise InputError(f"the common ids {path} are damaged; ask for them again") from None
