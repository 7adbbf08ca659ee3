"""What every stored or released record has in common."""

from collections.abc import Sized
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

Task = Literal["classification", "regression"]
ModelKind = Literal["tree", "forest", "gbdt", "logistic"]
ObjectiveName = Literal["squared-error", "logistic", "softmax", "poisson", "tweedie"]
Protocol = Literal["basic", "enhanced"]
Hide = Literal["threshold", "feature", "owner", "shape"]
Encryption = Literal["lattice", "paillier"]
Security = Literal["semi-honest", "malicious"]
ColumnKind = Literal["number", "boolean", "date", "category"]


class Record(BaseModel):
    """Immutable, strict about unknown fields, and silent about values when validation fails."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        hide_input_in_errors=True,
        ser_json_bytes="base64",
        val_json_bytes="base64",
    )

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A record that an earlier release pickled lacks the fields that were added since."""
        stored = state["__dict__"]
        fields = {
            name: stored[name] if name in stored else field.get_default(call_default_factory=True)
            for name, field in type(self).model_fields.items()
        }
        super().__setstate__(state | {"__dict__": fields})


def one_or_many(given: Any) -> Any:
    """For a list of names, of which a single one may stand alone. An empty list is the same as none."""
    if isinstance(given, str):
        return (given,)
    return None if isinstance(given, Sized) and not len(given) else given
