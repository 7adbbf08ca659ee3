"""One organisation's jobs, from Python."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pivot_actors.api.evaluation import evaluations
from pivot_actors.errors import InputError
from pivot_actors.models.model import Model
from pivot_actors.models.options import TrainOptions
from pivot_actors.models.question import reason_names
from pivot_actors.org import FrontEnd, load_config
from pivot_actors.org.orders import EvaluateJob, parse_job
from pivot_actors.org.storage.records import JobRecord, PredictionResult
from pivot_actors.reports.predictions import write_predictions

_BESIDE_OPTIONS = ("deadline", "with", "with_", "datasets", "drop")
# A name, or the words of `--dataset`: ["test", "bank=later"].
Dataset = str | Sequence[str]


@dataclass(frozen=True, repr=False, eq=False)
class Predictions:
    """The predicted rows in the order of the asker's file, and the ids that a partner lacks."""

    _model: Model
    _result: PredictionResult

    @property
    def ids(self) -> list[str]:
        return self._result.ids

    @property
    def classes(self) -> tuple[str, ...]:
        return self._model.label.classes

    @property
    def values(self) -> NDArray[Any]:
        """Classes as they were written, or numbers; or the bands, if they were asked for."""
        if self.bands is not None:
            return self.bands
        return np.array(self.classes, object)[self._result.values] if self.classes else self._result.values

    @property
    def probabilities(self) -> NDArray[np.float64] | None:
        """Shaped (rows, classes), if they were asked for."""
        return self._result.probabilities

    @property
    def bands(self) -> NDArray[np.int64] | None:
        return None if self._result.cut_offs is None else self._result.values

    @property
    def reasons(self) -> list[list[str]] | None:
        """For each row, the columns that raise its score most, as PARTY/COLUMN, if they were asked for."""
        return None if self._result.reasons is None else reason_names(self._model, self._result.reasons.tolist())

    @property
    def missing_ids(self) -> list[str]:
        return self._result.missing_ids

    def to_csv(self, path: str | PathLike[str]) -> None:
        write_predictions(
            Path(path),
            self.ids,
            self._model,
            self._result.values,
            self.probabilities,
            self.missing_ids,
            banded=self.bands is not None,
            reasons=self._result.reasons,
        )

    def __repr__(self) -> str:
        return f"Predictions({len(self.ids)} predicted, {len(self.missing_ids)} not predicted)"


class Client:
    """Hands jobs to this organisation's running `python -m pivot_actors.client`.

    A job outlives the call that waits for it: cancelling the call does not cancel the job.
    """

    def __init__(self, config: str | PathLike[str]) -> None:
        self._front_end = FrontEnd(load_config(Path(config)))

    async def train(self, dataset: Dataset, label: str, name: str, **options: Any) -> Model:
        """`options` are the flags of `pivot train`, such as `max_depth=3`. `--with` is `with_=["shop"]`."""
        job = {"kind": "train", "dataset": dataset, "label": label, "name": name}
        job |= {key.rstrip("_"): options.pop(key) for key in _BESIDE_OPTIONS if key in options}
        await self.wait(await self.submit(job | {"options": TrainOptions.parse(options)}))
        return await self.model(name)

    async def predict(self, dataset: Dataset, name: str, **options: Any) -> Predictions:
        """`options` are `probabilities`, `bands`, `reasons` and `deadline`."""
        job_id = await self.submit(options | {"kind": "predict", "dataset": dataset, "name": name})
        await self.wait(job_id)
        return await self.predictions(job_id)

    async def evaluate(self, dataset: Dataset, name: str, **options: Any) -> dict[str, Any]:
        """The model's scores on a dataset whose labels this organisation holds."""
        job_id = await self.submit(options | {"kind": "evaluate", "dataset": dataset, "name": name})
        metrics: dict[str, Any] = (await self.wait(job_id))["metrics"]
        return metrics

    async def align(self, dataset: Dataset, with_: Sequence[str] | None = None, **options: Any) -> list[str]:
        """The ids that every party has, in the order that all share. The only option is `deadline`."""
        job_id = await self.submit(options | {"kind": "align", "dataset": dataset, "with": with_})
        await self.wait(job_id)
        return await self._front_end.common_ids(job_id)

    async def delete(self, name: str, **options: Any) -> None:
        """Remove a model at each of its parties. The only option is `deadline`."""
        await self.wait(await self.submit(options | {"kind": "delete", "name": name}))

    async def promote(self, name: str, alias: str) -> None:
        """Point an alias of this party's at a model. A server of the alias moves over by itself."""
        self._front_end.aliases.point(alias, name)

    async def remove_alias(self, alias: str) -> None:
        """The model stays."""
        self._front_end.aliases.remove(alias)

    async def submit(self, job: Mapping[str, Any]) -> str:
        """Queue a job, given as in a job file, and return its id at once."""
        return await self._front_end.submit(parse_job(dict(job)))

    async def wait(self, job_id: str) -> dict[str, Any]:
        """The job's report once it is done. Raises what ended it otherwise."""
        return await job_report(self._front_end, await self._front_end.wait(job_id))

    async def cancel(self, job_id: str) -> None:
        await self._front_end.cancel(job_id)

    async def status(self) -> list[dict[str, Any]]:
        """Every job, oldest first, as `pivot status --json` prints it."""
        return [job_summary(record) for record in await self._front_end.status()]

    async def models(self) -> list[str]:
        return [info.name for info in await self._front_end.models()]

    async def model(self, name: str) -> Model:
        return await self._front_end.model(name)

    async def predictions(self, job_id: str) -> Predictions:
        return await fetch_predictions(self._front_end, await self._front_end.job(job_id))


async def fetch_predictions(front_end: FrontEnd, record: JobRecord) -> Predictions:
    result = await front_end.predictions(record.id)
    if (model := await front_end.model_used_by(record)) is None:
        raise InputError(
            f"the model of job {record.id} has been deleted, and its predictions cannot be read without it"
        )
    return Predictions(model, result)


async def job_report(front_end: FrontEnd, record: JobRecord) -> dict[str, Any]:
    """What this party knows of a job, with the scores if it asked for an evaluation."""
    report = record.report()
    mine = record.state == "done" and record.order.submitter == front_end.config.name
    if isinstance(job := record.order.job, EvaluateJob) and mine and await front_end.model_used_by(record):
        return next(kept.report for kept in await evaluations(front_end, job.name, record.id) if kept.job == record.id)
    return report


def job_summary(record: JobRecord) -> dict[str, Any]:
    return {
        "id": record.id,
        "state": record.state,
        "submitter": record.order.submitter,
        "parties": list(record.order.parties) or None,
        "received": record.received.isoformat(timespec="seconds"),
        "job": record.order.job.model_dump(mode="json", exclude_none=True, by_alias=True),
        "progress": record.progress.model_dump() if record.progress and not record.is_final else None,
        **({"curve": list(record.curve)} if record.curve else {}),
        "error": record.failure.message if record.failure else None,
    }
