"""Aliases: this party's own names for its models. Partners only ever hear a model's real name."""

from datetime import datetime
from pathlib import Path
from typing import Literal

from pydantic import Field

from pivot_actors.errors import InputError
from pivot_actors.models.base import Record
from pivot_actors.org.files import make_folder, read_record, write_record, writing
from pivot_actors.org.names import JobId, Name, check_name
from pivot_actors.org.orders import DeleteJob, EvaluateJob, Job, PredictJob, TrainJob
from pivot_actors.org.storage.records import now
from pivot_actors.org.storage.state import StateDirectory


class AliasRecord(Record):
    """`training` is the job that made the model, so that a later model of the same name does not inherit the alias."""

    format: Literal[1] = 1
    model: Name
    training: JobId
    promoted: datetime = Field(default_factory=now)


class Aliases:
    def __init__(self, state: StateDirectory) -> None:
        self._state = state
        self._folder = state.root / "aliases"

    def path(self, alias: str) -> Path:
        return self._folder / f"{check_name(alias, 'model')}.json"

    def get(self, alias: str) -> AliasRecord | None:
        path = self.path(alias)
        return read_record(path, AliasRecord, "alias") if path.exists() else None

    def of(self, model: str) -> list[str]:
        """The aliases that point at this model."""
        records = {path.stem: self.get(path.stem) for path in sorted(self._folder.glob("*.json"))}
        return [alias for alias, record in records.items() if record and record.model == model and self._lives(record)]

    def resolve(self, name: str) -> str:
        """The model that an alias points at. Any other name stays as it is."""
        if self._state.model_folder(name).exists() or (record := self.get(name)) is None:
            return name
        if not self._lives(record):
            raise InputError(
                f"the alias {name!r} points at the model {record.model!r}, which was deleted; "
                f"`pivot promote --name MODEL --as {name}` points it at another"
            )
        return record.model

    def point(self, alias: str, name: str) -> AliasRecord:
        """`name` is a model or another alias."""
        check_name(alias, "model's alias")
        model = self.resolve(name)
        self._state.load_model(model)
        if self._state.model_folder(alias).exists() or alias in self._models_to_come():
            raise InputError(f"a model is named {alias!r}, so an alias cannot be; choose another --as")
        record = AliasRecord(model=model, training=self._state.load_model_info(model).job)
        make_folder(self._folder)
        # The line comes first, so that no promotion can be missing from the record.
        self._state.append_audit("model_promoted", alias=alias, name=model, training=record.training)
        write_record(self.path(alias), record)
        return record

    def remove(self, alias: str) -> None:
        if not (path := self.path(alias)).exists():
            raise InputError(f"there is no alias named {alias!r}; `pivot models` lists them")
        self._state.append_audit("alias_removed", alias=alias)
        with writing(path):
            path.unlink(missing_ok=True)

    def resolve_job(self, job: Job) -> Job:
        """This party's own job, as its partners are to see it. A deletion may not end the servers of an alias."""
        if not isinstance(job, PredictJob | EvaluateJob | DeleteJob):
            return job
        model = self.resolve(job.name)
        if isinstance(job, DeleteJob) and (aliases := self.of(model)):
            raise InputError(
                f"the alias {aliases[0]!r} points at {model!r}; before you delete the model, promote another, "
                f"or remove the alias with `pivot promote --remove --as {aliases[0]}`"
            )
        return job.model_copy(update={"name": model})

    def _models_to_come(self) -> list[str]:
        records = filter(None, map(self._state.load_job, self._state.job_ids()))
        jobs = (record.order.job for record in records if not record.is_final)
        return [job.name for job in jobs if isinstance(job, TrainJob)]

    def _lives(self, record: AliasRecord) -> bool:
        exists = (self._state.model_folder(record.model) / "info.json").exists()
        return exists and self._state.load_model_info(record.model).job == record.training
