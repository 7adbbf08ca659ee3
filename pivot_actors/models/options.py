"""Training options: the one source of the flags, the job file and the Python API."""

from dataclasses import dataclass, fields, replace
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from pivot_actors.errors import public_input_error
from pivot_actors.models.base import (
    Encryption,
    Hide,
    ModelKind,
    ObjectiveName,
    Protocol,
    Record,
    Security,
    Task,
    one_or_many,
)
from pivot_actors.models.defaults import with_defaults
from pivot_actors.models.joining import IdSecrecy, Joining, JoinKind
from pivot_actors.models.limits import MAX_CATEGORY_SLOTS, MAX_DEPTH, MAX_SPLITS, MAX_TREES
from pivot_actors.models.refusals import flag, refuse_combinations

Bounds = dict[str, list[bool | int | float | str]]
ColumnList = Annotated[tuple[str, ...] | None, BeforeValidator(one_or_many)]
_Word = Annotated[str, Field(min_length=1, max_length=1000)]
Fraction = Annotated[float, Field(gt=0, le=1)]

_CHANGE_NO_RESULT = {"encryption", "key_bits", "insecure_test_keys", "row_mask"}


@dataclass(frozen=True)
class TreeGrowth:
    """The options of a tree model, with nothing left open."""

    trees: int
    max_depth: int
    max_splits: int
    min_samples_split: int
    min_samples_leaf: int
    category_slots: int


class TrainOptions(Record):
    """An option that is None is off, takes its default, or does not belong to the model."""

    model_config = ConfigDict(populate_by_name=True)

    model: ModelKind = Field("tree", description="The kind of model.")
    preset: Literal["accurate", "fast"] | None = Field(
        None,
        description="accurate: boosting with 100 trees, 32 cuts, sets of categories, a learning rate of 0.45 and "
        "l2 of 15. fast: the same, with --sample-cuts chosen from the number of columns. Options that are given win.",
    )
    task: Task | None = Field(None, description="Default: chosen from the label, and printed.")
    objective: ObjectiveName | None = Field(
        None, description="The loss of boosting: poisson is for counts, and tweedie for amounts. Default: the task's."
    )
    tweedie_power: float | None = Field(
        None, ge=1.01, le=1.99, description="From near 1, like poisson, to near 2, like gamma. Default: 1.5."
    )
    offset: _Word | None = Field(None, description="A column of the label's holder that boosting adds to each score.")
    exposure: _Word | None = Field(
        None, description="Like --offset, for poisson and tweedie: the column's logarithm is added."
    )
    protocol: Protocol = Field("basic", description="basic releases the model; enhanced keeps parts of it shared.")
    hide: Hide | None = Field(None, description="What enhanced hides, beside the leaves. Default: threshold.")
    security: Security = Field("semi-honest", description="malicious catches a party that departs from the protocol.")
    join: JoinKind = Field(
        "inner", description="inner keeps the rows that every party has; left keeps all those of the label's holder."
    )
    ids: IdSecrecy = Field("shown", description="hidden tells nobody which ids are common, and needs enhanced.")
    max_depth: int | None = Field(None, ge=1, le=MAX_DEPTH, description="Levels of splits. Default: 4.")
    max_splits: int | None = Field(None, ge=1, le=MAX_SPLITS, description="Cuts a column. Default: 8.")
    sample_cuts: int | None = Field(
        None, ge=1, le=MAX_SPLITS, description="How many of a column's cuts each node scores. Default: all."
    )
    category_slots: int | None = Field(
        None,
        ge=0,
        le=MAX_CATEGORY_SLOTS,
        description="Categories a party that boosting may group into sets. Default: 0, or 640 with --preset accurate.",
    )
    min_samples_split: int | None = Field(None, ge=2, description="Fewest rows in a node that splits. Default: 2.")
    min_samples_leaf: int | None = Field(None, ge=1, description="Fewest rows in a leaf. Default: 5.")
    trees: int | None = Field(None, ge=1, le=MAX_TREES, description="Trees, or boosting rounds. Default: 8.")
    learning_rate: float | None = Field(
        None, ge=0.001, le=4, description="Step size. Default: 0.3 for gbdt (at most 1); 2 for logistic, falling to 0."
    )
    max_features: Literal["sqrt", "log2", "all"] | Annotated[int, Field(ge=1)] | Fraction | None = Field(
        None,
        description="Columns drawn at each node: sqrt, log2, all, a count or a fraction. "
        "Default: sqrt for a classification forest, else all.",
    )
    subsample: Fraction | None = Field(
        None,
        description="Fraction of rows a tree, without replacement. "
        "Default: a bootstrap (forest), disjoint parts (forest with --epsilon), 1 (gbdt).",
    )
    continue_: _Word | None = Field(
        None, alias="continue", description="A boosted model to add --trees rounds to. Its options are the defaults."
    )
    validation: _Word | None = Field(
        None, description="A dataset on which to measure each round. --early-stopping then keeps the best round."
    )
    early_stopping: int | None = Field(
        None, ge=1, description="Stop boosting after this many rounds without a better validation loss."
    )
    validation_fraction: float | None = Field(
        None, gt=0, lt=1, description="Rows held out for --early-stopping without --validation. Default: 0.1."
    )
    epochs: int | None = Field(
        None, ge=1, le=1000, description="Passes over the rows. Default: 2, or as many as make 64 steps."
    )
    batch_size: int | None = Field(None, ge=1, le=65536, description="Most rows a gradient step. Default: 1024.")
    l2: float | None = Field(
        None,
        ge=0,
        le=1e6,
        description="L2 penalty. Default: 1 on the leaves of gbdt; 0.0001 (at most 1) on logistic's weights.",
    )
    min_gain: float | None = Field(None, ge=0, le=1e18, description="Least gain of a split in boosting. Default: 0.")
    increasing: ColumnList = Field(
        None,
        description="A column with which the score never falls; repeat it. PARTY/COL if two parties have the name.",
    )
    decreasing: ColumnList = Field(None, description="A column with which the score never rises; repeat it.")
    sample_weight: str | None = Field(None, description="A column of row weights, held by the party with the label.")
    class_weight: Literal["balanced"] | None = Field(None, description="Weigh classes by their inverse frequency.")
    probabilities: bool = Field(False, description="Release class probabilities too.")
    epsilon: float | None = Field(None, ge=0.001, le=1e6, description="Total differential-privacy budget.")
    bounds: Bounds | None = Field(None, description="JSON object: column to [low, high] or to its categories.")
    seed: int = Field(0, ge=0, lt=2**63, description="Seeds public choices only: hold-out, row and column samples.")
    encryption: Encryption = Field(
        "lattice",
        description="What protects the statistics. Default: paillier with --key-bits or --row-mask encrypted, "
        "else lattice. The model is the same.",
    )
    key_bits: Literal[512, 1024, 2048, 3072] = Field(2048, description="Paillier modulus size.")
    insecure_test_keys: bool = Field(False, description="Allow 512- and 1024-bit keys, which protect nothing.")
    row_mask: Literal["encrypted", "shared"] | None = Field(
        None, description="Where basic keeps each node's rows. Default: the cheaper. The model is the same."
    )

    @model_validator(mode="before")
    @classmethod
    def _fill_defaults(cls, given: Any) -> Any:
        return with_defaults(given) if isinstance(given, dict) else given

    @model_validator(mode="after")
    def _refuse_what_does_not_apply(self) -> Self:
        refuse_combinations(self)
        return self

    @classmethod
    def parse(cls, values: dict[str, Any]) -> Self:
        """Validate users' values, naming each bad one by its flag."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            problems: dict[str, str] = {}
            for problem in error.errors():
                place, what = problem["loc"], problem["msg"].removeprefix("Value error, ")
                if len(place) > 1 and place[0] == "bounds":
                    what = f"give [low, high] or a list of categories for {place[1]!r}"
                name = f"{flag(str(place[0]))}: " if place else ""
                problems.setdefault(name, name + what)
            raise public_input_error("; ".join(problems.values())) from None

    @property
    def growth(self) -> TreeGrowth:
        """Where an option does not belong to the model, the value that constrains nothing."""
        neutral = TreeGrowth(
            trees=1, max_depth=0, max_splits=0, min_samples_split=2, min_samples_leaf=1, category_slots=0
        )
        given = {field.name: getattr(self, field.name) for field in fields(TreeGrowth)}
        return replace(neutral, **{name: value for name, value in given.items() if value is not None})

    @property
    def fewest_cuts_scored(self) -> int | None:
        """Of each column at a node, on any table. --preset fast leaves a hidden threshold two to lie among."""
        if self.max_splits is None:
            return None
        by_preset = (2 if self.hide else 1) if self.preset == "fast" else self.max_splits
        return min(self.sample_cuts or by_preset, self.max_splits)

    @property
    def joining(self) -> Joining:
        return Joining(self.join, self.ids)

    @property
    def offset_columns(self) -> tuple[str, ...]:
        return tuple(name for name in (self.offset, self.exposure) if name is not None)

    @property
    def beside_label(self) -> tuple[str, ...]:
        """The columns of the label's holder that belong to the label, and that no model splits on."""
        return (*self.offset_columns, *filter(None, [self.sample_weight]))

    @property
    def penalty(self) -> float:
        """`l2`, for a model that has one."""
        assert self.l2 is not None
        return self.l2

    def settings(self) -> dict[str, Any]:
        """The options that shape the model, as the model file records them."""
        return self.model_dump(mode="json", exclude_none=True, exclude=_CHANGE_NO_RESULT, by_alias=True)


class RecordedOptions(TrainOptions):
    """A model's `settings`, typed. They are history: today's defaults and refusals do not apply to them."""

    model_config = ConfigDict(extra="ignore")

    security: Security

    @model_validator(mode="before")
    @classmethod
    def _fill_defaults(cls, given: Any) -> Any:
        # Earlier releases wrote the level only if it was malicious. Removing it cannot weaken such a model: each
        # party's secret part holds the model's digest.
        return {"security": "semi-honest"} | given

    @model_validator(mode="after")
    def _refuse_what_does_not_apply(self) -> Self:
        return self
