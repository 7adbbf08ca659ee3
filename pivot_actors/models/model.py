"""The released model: only what every party may know. A hidden field is None."""

import hashlib
import json
from typing import Any, Literal, Self

from pydantic import ValidationError, field_validator, model_validator

from pivot_actors.errors import InputError
from pivot_actors.models.base import ColumnKind, Hide, ModelKind, ObjectiveName, Protocol, Record, Security, Task
from pivot_actors.models.options import RecordedOptions

# Format 2 is written only for a model that a reader of format 1 would use wrongly.
MODEL_FORMAT = 2


class Split(Record):
    """A row goes left if its value is <= `threshold`, equals `category`, or is among `categories`.

    A blank goes left if `blank_left`. Dates compare as seconds since 1970 in UTC, and booleans as 0 and 1. A split with
    a `kind` but none of those three sends every value left. `left` and `right` index the tree's nodes.
    """

    left: int
    right: int
    party: str | None = None
    column: str | None = None
    kind: ColumnKind | None = None
    threshold: float | None = None
    category: str | None = None
    categories: tuple[str, ...] | None = None
    blank_left: bool | None = None


class Leaf(Record):
    """`label` indexes the classes. `value` is a mean, or a boosting step with the learning rate applied."""

    label: int | None = None
    probabilities: tuple[float, ...] | None = None
    value: float | None = None


class Tree(Record):
    """Nodes in breadth-first order, the root first. A boosted tree adds to the score numbered `output`."""

    nodes: tuple[Split | Leaf, ...]
    output: int = 0

    @model_validator(mode="after")
    def _is_breadth_first(self) -> Self:
        unused = 1
        for index, node in enumerate(self.nodes):
            if isinstance(node, Split):
                if index >= unused or (node.left, node.right) != (unused, unused + 1):
                    raise ValueError(f"node {index} is not in breadth-first order")
                unused += 2
        if unused != len(self.nodes):
            raise ValueError(f"its splits lead to {unused} nodes, but it has {len(self.nodes)}")
        return self


class Term(Record):
    """Adds to each score its weight times 1 for a blank if `blank`, 1 for `category`, or else the value (blank: 0)."""

    party: str
    column: str
    kind: ColumnKind
    category: str | None = None
    blank: bool = False
    weights: tuple[float, ...]


class PartyColumns(Record):
    name: str
    columns: tuple[str, ...]


class Label(Record):
    """A numeric label is computed as the integer (label - offset) / step."""

    name: str
    party: str
    classes: tuple[str, ...] = ()
    offset: float = 0.0
    step: float = 1.0


def usual_objective(classes: tuple[str, ...]) -> ObjectiveName:
    return "squared-error" if not classes else "logistic" if len(classes) == 2 else "softmax"


class Model(Record):
    """How each kind predicts, ties going to the first class:

    - tree: its leaf's `label` and `probabilities`, or `value`.
    - forest: the mean `value`; the largest mean of `probabilities` if it has them; else the vote of `label`.
    - gbdt: `base` plus the leaves' `value`; logistic: `base` plus `terms`. Two classes have one score, whose sigmoid
      is the second class's probability; more have one score each, and a softmax. A row's offset is added to its
      score, and the objectives poisson and tweedie predict e to that.

    A model that hides its shape has no `trees`. Boosting names its `objective`, unless it is older than that field.
    """

    format: Literal[1, 2] = 1
    kind: ModelKind
    task: Task
    objective: ObjectiveName | None = None
    protocol: Protocol
    hide: Hide | None = None
    parties: tuple[PartyColumns, ...]
    label: Label
    probabilities: bool = False
    settings: dict[str, Any]
    candidates_a_column: int | None = None
    base: tuple[float, ...] | None = None
    trees: tuple[Tree, ...] = ()
    terms: tuple[Term, ...] = ()

    @property
    def party_names(self) -> tuple[str, ...]:
        return tuple(party.name for party in self.parties)

    @property
    def security(self) -> Security:
        return self.options.security

    @field_validator("settings")
    @classmethod
    def _are_options(cls, settings: dict[str, Any]) -> dict[str, Any]:
        RecordedOptions.model_validate(settings)
        return settings

    @property
    def options(self) -> RecordedOptions:
        """`settings` with their types. The package reads them only through this."""
        return RecordedOptions.model_validate(self.settings)

    @property
    def rounds(self) -> int:
        """Of boosting, with those of a model that it continued."""
        return self.options.growth.trees if self.hide == "shape" else sum(tree.output == 0 for tree in self.trees)

    def to_json(self) -> str:
        return self.model_dump_json(indent=1, exclude_none=True) + "\n"

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        try:
            fields = json.loads(text)
            if isinstance(fields, dict) and fields.get("format", MODEL_FORMAT) not in (1, MODEL_FORMAT):
                raise InputError(f"the model has format {fields['format']}, but this release reads {MODEL_FORMAT}")
            return cls.model_validate(fields)
        except ValidationError as error:
            first = error.errors()[0]
            where = ".".join(map(str, first["loc"]))
            raise InputError(f"this is not a model file: {where}: {first['msg']}") from None
        except (ValueError, RecursionError) as error:
            raise InputError(f"this is not a model file: {error}") from None

    def digest(self) -> bytes:
        return hashlib.sha256(json.dumps(self.model_dump(exclude_none=True), sort_keys=True).encode()).digest()
