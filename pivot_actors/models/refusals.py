"""The options that do not combine, each refused by its flag."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pivot_actors.models.defaults import BOOSTING_ONLY, DEFAULTS, MODEL_SPECIFIC, MONOTONE, task_of

if TYPE_CHECKING:
    from pivot_actors.models.options import TrainOptions

_CHECKED: dict[str, set[str | None]] = {
    "model": {"tree"},
    "encryption": {"lattice"},
    "hide": {None, "threshold", "feature", "owner"},
    "join": {"inner"},
    "ids": {"shown"},
}


def flag(name: str) -> str:
    return "--" + name.rstrip("_").replace("_", "-")


def refuse_combinations(options: TrainOptions) -> None:
    """Raises ValueError for the first that it finds."""
    if options.model == "gbdt":
        _refuse(options, ["epsilon"], "--model gbdt, whose starting score and leaf steps get no noise; use a forest")
    if options.security == "malicious":
        _refuse_what_cannot_be_checked(options)
    if options.ids == "hidden":
        _refuse_what_would_show_ids(options)
    if options.model != "gbdt":
        _refuse(options, list(BOOSTING_ONLY), f"--model {options.model}; it needs --model gbdt")
    _refuse(options, sorted(MODEL_SPECIFIC - DEFAULTS[options.model].keys()), f"--model {options.model}")
    _refuse_what_the_objective_lacks(options)
    if options.validation is not None:
        _refuse(options, ["validation_fraction"], "--validation, which names the rows already")
    if options.protocol == "basic":
        _refuse(options, ["hide"], "--protocol basic; add --protocol enhanced")
    else:
        _refuse(options, ["row_mask"], "--protocol enhanced")
    if options.model == "logistic":
        _refuse(options, ["hide"], "--model logistic")
        if options.task == "regression":
            raise ValueError("--task regression does not apply to --model logistic")
    if options.hide == "shape":
        _refuse(options, ["early_stopping"], "--hide shape, since it would show the number of trees")
    if options.early_stopping is None:
        _refuse(options, ["validation_fraction"], "a job without --early-stopping")
    if options.epsilon is not None:
        _refuse(options, ["min_samples_split", "min_samples_leaf"], "--epsilon, which allows no exact size check")
        _refuse(options, ["sample_weight", "class_weight"], "--epsilon: weights would multiply the sensitivity")
        _refuse_sampled_cuts(options, "--epsilon, whose budget is divided for all cuts")
        _refuse(options, list(MONOTONE), "--epsilon, whose splits and leaves are drawn with noise")
        if options.bounds is None:
            raise ValueError("--epsilon needs --bounds: cuts and classes must not come from the data")
    if options.task == "regression":
        _refuse(options, ["probabilities", "class_weight"], "--task regression")
    if options.model == "gbdt" and (options.learning_rate or 0) > 1:
        raise ValueError("--learning-rate must be at most 1 for --model gbdt")
    if options.model == "logistic" and options.l2 is not None and options.l2 > 1:
        raise ValueError("--l2 must be at most 1 for --model logistic")
    if options.row_mask == "encrypted" and options.encryption != "paillier":
        raise ValueError("--row-mask encrypted needs --encryption paillier")
    if options.key_bits < 2048 and not options.insecure_test_keys:
        raise ValueError(f"--key-bits {options.key_bits} protects nothing and needs --insecure-test-keys")


def _refuse_what_the_objective_lacks(options: TrainOptions) -> None:
    if options.objective != "tweedie":
        _refuse(options, ["tweedie_power"], "a job without --objective tweedie")
    if options.objective not in ("poisson", "tweedie"):
        _refuse(options, ["exposure"], "a job without --objective poisson or tweedie; see --offset")
    if options.objective and options.task not in (None, task_of(options.objective)):
        raise ValueError(f"--objective {options.objective} does not apply to --task {options.task}")
    if options.objective and options.task == "regression":
        _refuse(options, ["probabilities", "class_weight"], f"--objective {options.objective}")


def _refuse_what_cannot_be_checked(options: TrainOptions) -> None:
    context = "--security malicious, which checks a single tree on its own engine"
    _refuse(options, ["epsilon", "row_mask", *MONOTONE, *BOOSTING_ONLY], context)
    _refuse_sampled_cuts(options, context)
    for name, allowed in _CHECKED.items():
        if getattr(options, name) not in allowed:
            raise ValueError(f"{flag(name)} {getattr(options, name)} does not apply to {context}")


def _refuse_sampled_cuts(options: TrainOptions, context: str) -> None:
    _refuse(options, ["sample_cuts"], context)
    if options.preset == "fast":
        raise ValueError(f"--preset fast does not apply to {context}")


def _refuse_what_would_show_ids(options: TrainOptions) -> None:
    _refuse(options, ["epsilon"], "--ids hidden, whose exact sizes of overlaps no budget covers")
    if options.model == "logistic":
        raise ValueError("--model logistic does not apply to --ids hidden; use a tree, a forest or gbdt")
    if options.protocol == "basic":
        raise ValueError("--ids hidden needs --protocol enhanced: an open model's leaves show who has which row")


def _refuse(options: TrainOptions, names: list[str], context: str) -> None:
    for name in names:
        value = getattr(options, name)
        if value is not None and value is not False:
            raise ValueError(f"{flag(name)} does not apply to {context}")
