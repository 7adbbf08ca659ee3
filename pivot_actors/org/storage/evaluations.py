"""What the label's holder keeps for judging a model: its evaluations, and which rows it was trained on."""

import hashlib
import json
from datetime import datetime
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from pivot_actors.data import Table
from pivot_actors.models.base import Record
from pivot_actors.org.files import read_record, write_record, writing
from pivot_actors.org.storage.state import StateDirectory


class KeptEvaluation(Record):
    """It lies beside its model, and so outlasts the job's record. `report` is shaped like report.json."""

    format: Literal[1] = 1
    job: str
    finished: datetime
    report: dict[str, Any]
    score_spread: dict[str, Any] | None


def kept_evaluations(state: StateDirectory, model: str) -> list[KeptEvaluation]:
    paths = state.model_folder(model).glob("evaluations/*.json")
    return [read_record(path, KeptEvaluation, "evaluation") for path in paths]


def keep_evaluation(state: StateDirectory, model: str, evaluation: KeptEvaluation) -> None:
    folder = state.model_folder(model) / "evaluations"
    with writing(folder):
        folder.mkdir(mode=0o700, exist_ok=True)  # Never its parent: that would bring back a deleted model's name.
    write_record(folder / f"{evaluation.job}.json", evaluation)


class _TrainingRows(Record):
    """One bit for each row of a dataset, whose ids had the digest `ids`."""

    format: Literal[1] = 1
    ids: str
    used: bytes


def keep_training_rows(state: StateDirectory, job_id: str, table: Table, rows: NDArray[np.int64]) -> None:
    used = np.zeros(table.rows, np.bool_)
    used[rows] = True
    record = _TrainingRows(ids=_ids_digest(table), used=np.packbits(used).tobytes())
    write_record(state.job_folder(job_id) / "rows.json", record)


def training_rows(state: StateDirectory, job_id: str, table: Table) -> NDArray[np.int64] | None:
    """None if they were not kept, or the dataset has other rows by now."""
    path = state.job_folder(job_id) / "rows.json"
    if not path.exists() or (kept := read_record(path, _TrainingRows, "list of rows")).ids != _ids_digest(table):
        return None
    return np.flatnonzero(np.unpackbits(np.frombuffer(kept.used, np.uint8)))


def _ids_digest(table: Table) -> str:
    return hashlib.sha256(json.dumps([table.rows, table.ids]).encode()).hexdigest()
