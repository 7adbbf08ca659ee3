"""Which options belong to which model, and what those that are not given become."""

from typing import Any

from pivot_actors.models.base import Task

MONOTONE = {"increasing": None, "decreasing": None}
_TREE_DEFAULTS = MONOTONE | {
    "max_depth": 4,
    "max_splits": 8,
    "min_samples_split": 2,
    "min_samples_leaf": 5,
    "sample_cuts": None,
}
BOOSTING_ONLY = ("objective", "tweedie_power", "offset", "exposure", "validation", "continue_")
_PRIVACY = {"epsilon": None, "bounds": None}
# The options that belong to some models only, with their defaults.
DEFAULTS: dict[str, dict[str, Any]] = {
    "tree": {**_TREE_DEFAULTS, **_PRIVACY, "row_mask": None},
    "forest": {**_TREE_DEFAULTS, **_PRIVACY, "row_mask": None, "trees": 8, "max_features": None, "subsample": None},
    "gbdt": {
        **_TREE_DEFAULTS,
        "trees": 8,
        "learning_rate": 0.3,
        "max_features": None,
        "subsample": 1.0,
        "l2": 1.0,
        "min_gain": 0.0,
        "category_slots": None,
        "early_stopping": None,
        "validation_fraction": None,
        **dict.fromkeys(BOOSTING_ONLY),
    },
    "logistic": {"epochs": None, "learning_rate": 2.0, "batch_size": 1024, "l2": 0.0001},
}
MODEL_SPECIFIC = frozenset(name for defaults in DEFAULTS.values() for name in defaults)
_ACCURATE = {"model": "gbdt", "trees": 100, "max_splits": 32, "category_slots": 640, "learning_rate": 0.45, "l2": 15.0}
_PRESETS: dict[str, dict[str, Any]] = {"accurate": _ACCURATE, "fast": _ACCURATE}


def task_of(objective: object) -> Task:
    return "classification" if objective in ("logistic", "softmax") else "regression"


def with_defaults(given: dict[str, Any]) -> dict[str, Any]:
    values = {name: value for name, value in given.items() if value is not None}
    if values.keys() & {"continue", "continue_"}:
        return {"model": "gbdt"} | values  # The rest comes from the model: see models/continuing.py.
    preset = _PRESETS.get(str(values.get("preset")), {})
    values.setdefault("model", preset.get("model", "tree"))
    defaults = dict(DEFAULTS.get(str(values["model"]), {}))
    # A linear model's learning rate and l2 are on other scales than boosting's.
    if values["model"] != "logistic":
        defaults.update({name: value for name, value in preset.items() if name in defaults})
    if "key_bits" in values or values.get("row_mask") == "encrypted":
        defaults["encryption"] = "paillier"
    if "epsilon" in values:
        defaults.update(min_samples_split=None, min_samples_leaf=None)
    if "early_stopping" in values and "early_stopping" in defaults and "validation" not in values:
        defaults["validation_fraction"] = 0.1
    if "objective" in values and "objective" in defaults:
        defaults["task"] = task_of(values["objective"])
        defaults["tweedie_power"] = 1.5 if values["objective"] == "tweedie" else None
    if values.get("protocol") == "enhanced" and values.get("model") != "logistic":
        defaults["hide"] = "threshold"
    return defaults | values
