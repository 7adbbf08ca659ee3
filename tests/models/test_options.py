import pytest

from pivot_actors.errors import InputError
from pivot_actors.models.model import Leaf, Model, Split, Tree
from pivot_actors.models.options import TrainOptions
from tests.support.released_models import released


@pytest.mark.parametrize(
    ("values", "complaint"),
    [
        ({"trees": 3}, "--trees does not apply to --model tree"),
        ({"model": "forest", "learning_rate": 0.1}, "--learning-rate does not apply"),
        ({"model": "logistic", "max_depth": 4}, "--max-depth does not apply"),
        ({"hide": "owner"}, "add --protocol enhanced"),
        ({"protocol": "enhanced", "row_mask": "encrypted"}, "--row-mask does not apply"),
        ({"task": "regression", "probabilities": True}, "--probabilities does not apply"),
        ({"epsilon": 1}, "needs --bounds"),
        ({"epsilon": 1, "bounds": {}, "min_samples_leaf": 5}, "--min-samples-leaf does not apply"),
        ({"key_bits": 512}, "needs --insecure-test-keys"),
        ({"max_depth": 0}, "--max-depth: "),
        ({"depth": 3}, "--depth: "),
        ({"bounds": {"age": 80}}, "--bounds: give .* for 'age'"),
    ],
)
def test_an_option_that_cannot_apply_is_refused(values, complaint):
    with pytest.raises(InputError, match=complaint):
        TrainOptions.parse(values)


@pytest.mark.parametrize("model", ["tree", "forest", "gbdt", "logistic"])
@pytest.mark.parametrize("protocol", ["basic", "enhanced"])
def test_options_survive_their_stored_forms(model, protocol):
    options = TrainOptions.parse({"model": model, "protocol": protocol})
    assert TrainOptions.model_validate_json(options.model_dump_json()) == options
    assert TrainOptions.parse(options.settings()) == options


@pytest.mark.parametrize(
    ("text", "complaint"), [('{"format": 3}', "has format 3"), ("[", "not a model"), ("{}", "kind")]
)
def test_a_model_file_that_cannot_be_read_says_why(text, complaint):
    with pytest.raises(InputError, match=complaint):
        Model.from_json(text)


@pytest.mark.parametrize("nodes", [(), (Split(left=0, right=0),), (Split(left=1, right=2), Leaf()), (Leaf(), Leaf())])
def test_nodes_must_form_a_tree(nodes):
    with pytest.raises(ValueError, match="node"):
        Tree(nodes=nodes)


def test_a_models_settings_are_read_as_recorded_and_a_bad_one_is_refused():
    old = released("gbdt", settings={"model": "gbdt", "trees": 3})
    assert (old.options.trees, old.options.l2, old.security) == (3, None, "semi-honest")
    assert TrainOptions().settings()["security"] == "semi-honest"
    with pytest.raises(InputError, match=r"settings\.security"):
        Model.from_json(old.to_json().replace('"trees": 3', '"security": "Malicious"'))
