import numpy as np
import onnx
import onnxruntime
import pytest

from pivot_actors.errors import InputError
from pivot_actors.models.model import Leaf, Term, Tree
from pivot_actors.reports.onnx_export import to_onnx
from tests.support.released_models import no_or_yes, released, stump


def run(model, inputs):
    exported = to_onnx(model)
    onnx.checker.check_model(exported, full_check=True)
    feed = {name: np.array(cells, object if isinstance(cells[0], str) else float) for name, cells in inputs.items()}
    return [output.tolist() for output in onnxruntime.InferenceSession(exported).run(None, feed)]


@pytest.mark.parametrize(("kind", "threshold"), [("number", 0.1), ("date", 1_700_000_001.0), ("number", -1e300)])
def test_thresholds_keep_double_precision(kind, threshold):
    model = released(trees=(no_or_yes(kind=kind, threshold=threshold),))
    assert run(model, {"bank/age": [threshold, np.nextafter(threshold, np.inf)]}) == [["no", "yes"]]


@pytest.mark.parametrize(
    ("split", "cells", "expected"),
    [
        ({"threshold": 1, "blank_left": True}, [np.nan, 2], ["no", "yes"]),
        ({"threshold": 1}, [np.nan, 0], ["yes", "no"]),
        ({}, [np.nan, 1e308], ["yes", "no"]),
        ({"kind": "category", "category": "é"}, ["é", "unseen", ""], ["no", "yes", "yes"]),
        ({"kind": "category", "category": "é", "blank_left": True}, ["é", "unseen", ""], ["no", "yes", "no"]),
        ({"kind": "category", "categories": ("a", "b")}, ["b", "a", "unseen", ""], ["no", "no", "yes", "yes"]),
        ({"kind": "category", "categories": (), "blank_left": True}, ["a", ""], ["yes", "no"]),
        ({"kind": "category"}, ["any", ""], ["no", "yes"]),
    ],
)
def test_blanks_and_categories_go_where_the_split_says(split, cells, expected):
    assert run(released(trees=(no_or_yes(**split),)), {"bank/age": cells}) == [expected]


def test_sets_of_categories_beside_other_splits():
    job = {"column": "job", "kind": "category"}
    splits = [
        job | {"categories": ("a", "b")},
        job | {"categories": ("c", "b")},
        job | {"category": "c"},
        {"threshold": 1},
    ]
    trees = tuple(stump(Leaf(value=2**place), Leaf(value=0), **split) for place, split in enumerate(splits))
    inputs = {"bank/job": ["a", "b", "c", "d"], "bank/age": [1, np.inf, 1e300, 0]}
    assert run(released("gbdt", (), trees=trees, base=(0,)), inputs) == [[9, 3, 6, 8]]


def test_a_tied_vote_goes_to_the_first_class_and_parties_may_share_a_column_name():
    model = released("forest", trees=(no_or_yes(threshold=0), no_or_yes(party="shop", threshold=0)))
    assert run(model, {"bank/age": [1, 1, 0], "shop/age": [1, 0, 1]}) == [["yes", "no", "no"]]


def test_a_forest_with_probabilities_averages_them():
    shares = [(0.625, 0.375), (0.625, 0.375), (0.0, 1.0), (0.25, 0.75)]
    trees = tuple(Tree(nodes=(Leaf(label=int(p[1] > p[0]), probabilities=p),)) for p in shares)
    assert run(released("forest", trees=trees, probabilities=True), {"rows": [0]}) == [["yes"], [[0.375, 0.625]]]


def test_regression_forests_average_and_boosting_adds():
    trees = (stump(Leaf(value=1), Leaf(value=2), threshold=0), Tree(nodes=(Leaf(value=-4),)))
    assert run(released("forest", (), trees=trees), {"bank/age": [0, 1]}) == [[-1.5, -1]]
    assert run(released("gbdt", (), trees=trees, base=(10,)), {"bank/age": [0, 1]}) == [[7, 8]]


def test_boosted_classes_use_a_sigmoid_or_a_softmax():
    trees = (stump(Leaf(value=-1), Leaf(value=1), threshold=0),)
    labels, shares = run(released("gbdt", trees=trees, base=(1,), probabilities=True), {"bank/age": [0, 1]})
    assert labels == ["no", "yes"]
    assert [row[1] for row in shares] == pytest.approx([0.5, 1 / (1 + np.exp(-2))])
    trees = (stump(Leaf(value=0), Leaf(value=2), output=2, threshold=0),)
    model = released("gbdt", ("a", "b", "c"), trees=trees, base=(0, 1, 0))
    assert run(model, {"bank/age": [0, 1]}) == [["b", "c"]]


def test_logistic_terms_cover_values_blanks_and_categories():
    age, job = {"party": "bank", "column": "age", "kind": "number"}, {"party": "bank", "column": "job"}
    terms = (
        Term(**age, weights=(0.5,)),
        Term(**age, blank=True, weights=(-3,)),
        Term(**job, kind="category", category="cook", weights=(2,)),
        Term(**job, kind="category", blank=True, weights=(0.25,)),
    )
    model = released("logistic", terms=terms, base=(-1,), probabilities=True)
    labels, shares = run(model, {"bank/age": [4, np.nan, 0], "bank/job": ["other", "cook", ""]})
    assert labels == ["yes", "no", "no"]
    assert [np.log(yes / no) for no, yes in shares] == pytest.approx([1, -2, -0.75])


def test_a_hidden_model_is_refused():
    with pytest.raises(InputError, match="--protocol enhanced"):
        to_onnx(released(protocol="enhanced", hide="threshold", trees=(Tree(nodes=(Leaf(),)),)))


@pytest.mark.parametrize(
    ("objective", "columns", "expected"),
    [
        ("poisson", {"exposure": "years", "offset": "prior"}, [0.5 * np.exp(1 + 0.25 - 2), 3 * np.exp(1 - 0.5 + 1)]),
        ("squared-error", {"offset": "prior"}, [1 + 0.25 - 2, 1 - 0.5 + 1]),
    ],
)
def test_offsets_are_inputs_and_the_link_is_applied(objective, columns, expected):
    trees = (stump(Leaf(value=0.25), Leaf(value=-0.5), threshold=30),)
    model = released("gbdt", (), objective=objective, settings=columns, base=(1.0,), trees=trees)
    cells = {"age": [20, 40], "years": [0.5, 3], "prior": [-2, 1]}
    inputs = {f"bank/{name}": cells[name] for name in ("age", *columns.values())}
    assert run(model, inputs) == [pytest.approx(expected, rel=1e-12)]
