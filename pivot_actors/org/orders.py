"""The kinds of job: the one source of the flags, the job file and the Python API."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

from pydantic import ConfigDict, Field, field_validator, model_validator

from pivot_actors.errors import InputError
from pivot_actors.models.base import Record
from pivot_actors.models.limits import MAX_PARTIES, MAX_REASONS
from pivot_actors.models.model import Model
from pivot_actors.models.options import TrainOptions
from pivot_actors.models.question import BANDS_HELP, IMPORTANCE_HELP, REASONS_HELP, CutOffs, Question
from pivot_actors.models.refusals import flag
from pivot_actors.org.files import parse_json, read_file, validate
from pivot_actors.org.names import NAME_RULE, JobId, Name, is_name
from pivot_actors.org.order_fields import stated_fields

MAX_ORDER_BYTES = 512 * 1024

Product = Literal["key", "model", "predictions", "ids", "deletion"]


class _Job(Record):
    """A job is done once its `goal` is committed. Among the same parties, one job at a time runs in each track."""

    goal: ClassVar[Product]
    tracks: ClassVar[tuple[str, ...]]

    format: Literal[1] = 1
    deadline: float = Field(
        300, ge=1, le=7 * 24 * 3600, description="Seconds that a party may be away before the job fails."
    )


class JobAmongChosen(_Job):
    """The submitter may choose who takes part beside it. None stands for every member."""

    model_config = ConfigDict(populate_by_name=True)

    partners: tuple[Name, ...] | None = Field(None, alias="with", min_length=1, max_length=MAX_PARTIES)

    @field_validator("partners", mode="before")
    @classmethod
    def _one_or_many(cls, names: Any) -> Any:
        return (names,) if isinstance(names, str) else names


def dataset_fields(words: Sequence[Any]) -> dict[str, Any]:
    """The fields `dataset` and `datasets` of a job, from the words of its `--dataset` flags. Raises ValueError."""
    pairs = [str(word).partition("=") for word in words]
    plain = [name for name, sign, _ in pairs if not sign]
    if len(plain) != 1:
        raise ValueError("--dataset takes one plain NAME, and PARTY=NAME for each party that uses another")
    datasets: dict[str, str] = {}
    for party, sign, name in pairs:
        if sign and datasets.setdefault(party, name) != name:
            raise ValueError(f"--dataset gives {party} both {datasets[party]!r} and {name!r}")
    return {"dataset": plain[0], "datasets": datasets or None}


class JobOnData(_Job):
    """Each party uses its dataset named `dataset`, unless `datasets` gives it another."""

    dataset: Name
    datasets: dict[Name, Name] | None = Field(None, max_length=MAX_PARTIES)

    @model_validator(mode="before")
    @classmethod
    def _as_on_the_command_line(cls, given: Any) -> Any:
        words = given.get("dataset") if isinstance(given, dict) else None
        if isinstance(words, list | tuple) and not given.get("datasets"):
            return given | dataset_fields(words)
        return given

    def dataset_of(self, party: str) -> str:
        return (self.datasets or {}).get(party, self.dataset)


class TrainJob(JobOnData, JobAmongChosen):
    goal = "model"
    tracks = ("train",)

    kind: Literal["train"] = "train"
    label: str = Field(min_length=1, max_length=1000, description="The column to learn, held by one party.")
    name: Name = Field(description="A name for the new model.")
    options: TrainOptions = TrainOptions.model_validate({})
    drop: tuple[str, ...] | None = None

    @field_validator("options")
    @classmethod
    def _names_are_no_paths(cls, options: TrainOptions) -> TrainOptions:
        for option in ("validation", "continue_"):
            if (name := getattr(options, option)) is not None and not is_name(name):
                raise ValueError(f"{flag(option)} takes a name, and {NAME_RULE}")
        return options

    @field_validator("drop", mode="before")
    @classmethod
    def _one_or_many_columns(cls, columns: Any) -> Any:
        return (columns,) if isinstance(columns, str) else columns or None

    def on_validation_rows(self) -> Self:
        """As a policy judges it for the validation dataset: every row counts there, and none shapes a tree."""
        unused = dict.fromkeys(["validation", "subsample", "bounds", "min_samples_leaf", "increasing", "decreasing"])
        changes = {"dataset": self.options.validation, "datasets": None, "drop": None}
        return self.model_copy(update=changes | {"options": self.options.model_copy(update=unused)})


class PredictJob(JobOnData):
    goal = "predictions"
    tracks = ("predict",)

    kind: Literal["predict"] = "predict"
    name: Name = Field(description="The model.")
    probabilities: bool = Field(False, description="Release class probabilities too.")
    bands: CutOffs | None = Field(None, description=BANDS_HELP)
    reasons: int | None = Field(None, ge=0, le=MAX_REASONS, description=REASONS_HELP)

    def question(self, model: Model | None) -> Question:
        return Question(self.probabilities, self.bands or (), self.reasons or 0)


class EvaluateJob(JobOnData):
    """A prediction whose asker holds the true labels."""

    goal = "predictions"
    tracks = ("predict",)

    kind: Literal["evaluate"] = "evaluate"
    name: Name = Field(description="The model.")
    probabilities: bool | None = Field(None, description="Score probabilities too. Default: if the model has them.")

    sample_weight: str | None = Field(
        None, description="A column by which rows count in the scores. Default: training's, if the dataset has it."
    )
    weights: bool = Field(True, description="With --no-weights every row counts alike.")
    bands: CutOffs | None = Field(None, description=BANDS_HELP)
    importance: bool = Field(False, description=IMPORTANCE_HELP)

    @model_validator(mode="after")
    def _refuse_unused_weights(self) -> Self:
        if self.sample_weight is not None and not self.weights:
            raise ValueError("--sample-weight does not apply with --no-weights")
        return self

    def weight_column(self, model: Model, columns: Sequence[str]) -> str | None:
        trained = model.options.sample_weight
        return self.sample_weight or (trained if self.weights and trained in columns else None)

    def question(self, model: Model | None) -> Question:
        usual = bool(model and model.probabilities and not self.bands)
        probabilities = usual if self.probabilities is None else self.probabilities
        return Question(probabilities, self.bands or (), importance=self.importance)


class RotateKeyJob(JobAmongChosen):
    goal = "key"
    tracks = ("train", "predict")

    kind: Literal["rotate-key"] = "rotate-key"
    key_bits: Literal[512, 1024, 2048, 3072] = Field(2048, description="Paillier modulus size.")
    insecure_test_keys: bool = Field(False, description="Allow 512- and 1024-bit keys, which protect nothing.")

    @model_validator(mode="after")
    def _refuse_test_keys(self) -> Self:
        if self.key_bits < 2048 and not self.insecure_test_keys:
            raise ValueError(f"--key-bits {self.key_bits} protects nothing and needs --insecure-test-keys")
        return self


class AlignJob(JobOnData, JobAmongChosen):
    goal = "ids"
    tracks = ("align",)

    kind: Literal["align"] = "align"


class DeleteJob(_Job):
    goal = "deletion"
    tracks = ("predict",)

    kind: Literal["delete"] = "delete"
    name: Name = Field(description="The model.")


Job = TrainJob | PredictJob | EvaluateJob | RotateKeyJob | AlignJob | DeleteJob
_KINDS: dict[str, type[Job]] = {kind.model_fields["kind"].default: kind for kind in get_args(Job)}


class Order(Record):
    """A job as submitted. Every party holds the same one. The submitter's client fills in `parties`."""

    id: JobId
    submitter: str
    job: Annotated[Job, Field(discriminator="kind")]
    parties: tuple[Name, ...] = Field((), max_length=MAX_PARTIES)

    @field_validator("parties")
    @classmethod
    def _distinct(cls, parties: tuple[str, ...]) -> tuple[str, ...]:
        if len(set(parties)) < len(parties):
            raise ValueError("a party is listed twice")
        return parties

    def parties_among(self, members: Sequence[str]) -> tuple[str, ...]:
        """The coordinator comes first. An order of release 0.1 lists nobody, and meant every member."""
        return self.parties or tuple(members)

    def at(self, party: str) -> Self:
        """As one party carries it out: its job's `dataset` is that party's own."""
        if not isinstance(job := self.job, JobOnData):
            return self
        return self.model_copy(update={"job": job.model_copy(update={"dataset": job.dataset_of(party)})})

    def to_json(self) -> bytes:
        try:
            content = json.dumps(stated_fields(self), ensure_ascii=False, separators=(",", ":")).encode()
        except (ValueError, RuntimeError):
            raise InputError("the job holds text that is not valid Unicode") from None
        if len(content) > MAX_ORDER_BYTES:
            raise InputError(f"the job is larger than {MAX_ORDER_BYTES // 1024} KiB; shorten --bounds")
        return content


def training_awaited(order: Order, unfinished: Iterable[Order]) -> Order | None:
    """The training of the model that a prediction asks for."""
    if not isinstance(job := order.job, PredictJob | EvaluateJob):
        return None
    return next((other for other in unfinished if isinstance(other.job, TrainJob) and other.job.name == job.name), None)


def parse_job(fields: Any, where: str = "the job") -> Job:
    """Validate a job's fields, naming each bad one."""
    if not isinstance(fields, dict) or str(fields.get("kind")) not in _KINDS:
        raise InputError(f'{where} must be a JSON object whose "kind" is one of: {", ".join(_KINDS)}')
    if fields["kind"] == "train" and (misplaced := sorted(fields.keys() & {"continue", *TrainOptions.model_fields})):
        raise InputError(f'{where}: move {", ".join(misplaced)} into the object "options"')
    if isinstance(options := fields.get("options"), dict):
        moved = {key: options[key] for key in ("with", "drop") if key in options and fields.get(key) is None}
        fields = fields | moved | {"options": {key: options[key] for key in options if key not in moved}}
    return validate(_KINDS[fields["kind"]], fields, where)


def read_job(path: str | Path) -> Job:
    where = f"the job file {path}"
    return parse_job(parse_json(read_file(Path(path), "job file"), where), where)
