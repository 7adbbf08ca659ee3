"""What `--strict` writes. It never loosens a rule, and leaves alone who may ask, for what, and how large a model."""

from collections.abc import Mapping
from typing import Any

from pivot_actors.org.policy.rules import DatasetPolicy, Policy

MOST_ANSWERS = 4
MOST_PREDICTIONS_A_ROW = 3
MOST_TRAININGS = 10


def strict_settings(policy: Policy) -> dict[str, Any]:
    """New values for `[policy]`."""
    closed = Policy()
    can_hide_shape = policy.min_security != "malicious" or policy.min_hiding == "shape"
    return {
        # A linear model's answers are equations in the row, and one term can single out one row.
        "models": [kind for kind in policy.models if kind != "logistic"],
        "max_answers": _at_most(policy.max_answers, MOST_ANSWERS),
        "predictions_a_row": _at_most(policy.predictions_a_row, MOST_PREDICTIONS_A_ROW),
        "probabilities": False,
        "reasons": 0,
        "summaries": False,
        "test_keys": False,
        # A shape or an early stop can tell of rows that the weights single out, and no id is counted for it.
        "min_hiding": "shape" if can_hide_shape else closed.min_hiding,
        "min_cuts": max(policy.min_cuts or 0, 2),
        "min_leaf": max(policy.min_leaf, closed.min_leaf),
        "min_intersection": max(policy.min_intersection, closed.min_intersection),
        "max_epsilon": min(policy.max_epsilon, closed.max_epsilon),
    }


def strict_dataset_settings(rules: DatasetPolicy) -> dict[str, Any]:
    """New values for one `[policy.datasets.NAME]`."""
    trainings: int | dict[str, int]
    if isinstance(rules.trainings, Mapping):
        trainings = {party: _at_most(count, MOST_TRAININGS) for party, count in rules.trainings.items()}
    else:
        trainings = _at_most(rules.trainings, MOST_TRAININGS)
    closed: dict[str, Any] = {"labels": [], "weights": [], "offsets": [], "droppable": [], "trainings": trainings}
    # Bounds and directions that the owner has listed stay.
    return closed | {name: {} for name in ("bounds", "monotone") if getattr(rules, name) == "any"}


def _at_most(limit: int | None, most: int) -> int:
    return most if limit is None else min(limit, most)
