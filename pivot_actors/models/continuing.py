"""The options of a job that continues a model: those that it was given, and else the model's."""

from pivot_actors.errors import public_input_error
from pivot_actors.models.limits import MAX_TREES
from pivot_actors.models.model import Model, usual_objective
from pivot_actors.models.options import TrainOptions
from pivot_actors.models.refusals import flag

# These are about one job, and are not inherited.
_OWN = {"continue", "trees", "validation", "early_stopping", "validation_fraction"}
# New rounds may differ from the earlier ones in these alone. Any other option shapes the whole model.
_FREE = _OWN | {
    *("learning_rate", "max_depth", "min_samples_split", "min_samples_leaf", "l2", "min_gain", "probabilities"),
    *("max_features", "subsample", "sample_cuts", "seed", "sample_weight", "class_weight"),
    *("encryption", "key_bits", "insecure_test_keys"),
}


def continued_options(given: TrainOptions, model: Model) -> TrainOptions:
    """Raises if the model cannot be continued so. Options that are complete already come back as they are."""
    what = f"--continue {given.continue_}"
    if model.kind != "gbdt":
        raise public_input_error(f"{what} needs a model that was trained with --model gbdt, not {model.kind}")
    inherited = {name: value for name, value in model.settings.items() if name not in _OWN}
    own = given.model_dump(include=given.model_fields_set - {"continue_"}, exclude_none=True)
    fixed = TrainOptions.parse(inherited).model_dump()
    fixed |= {"task": model.task, "objective": model.objective or usual_objective(model.label.classes)}
    for name in sorted(own.keys() - _FREE):
        if own[name] != fixed[name]:
            raise public_input_error(f"{flag(name)} differs from the model's, which {what} keeps; leave it out")
    options = TrainOptions.parse(inherited | own)
    if model.rounds + options.growth.trees > MAX_TREES:
        raise public_input_error(f"{what} has {model.rounds} rounds, and a model may have {MAX_TREES:,}; lower --trees")
    return options.model_copy(update={"continue_": given.continue_})
