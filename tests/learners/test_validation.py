"""A validation dataset's curve, stopping on it, and continuing a model."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import log_loss, mean_squared_error, mean_tweedie_deviance

from pivot_actors.errors import InputError
from pivot_actors.models.continuing import continued_options
from pivot_actors.models.options import TrainOptions
from tests.reference.trees import predict_reference, train_reference
from tests.support.boosting import boost, claims, dealt
from tests.support.learning import assert_same_predictions, options, predict_all, synthetic
from tests.support.released_models import released
from tests.support.views import Journal

pytestmark = pytest.mark.usefixtures("toy_group")

ROWS = 150
WEIGHTS = {"weight": np.linspace(0.2, 3, ROWS)}
CASES = {
    "two classes": (
        synthetic(2, ROWS).assign(**WEIGHTS, prior=np.linspace(-1, 1, ROWS)),
        {"probabilities": True, "sample_weight": "weight", "offset": "prior"},
    ),
    "three classes": (synthetic(3, ROWS), {"probabilities": True, "max_depth": 1}),
    "numbers": (synthetic(0, ROWS), {"subsample": 0.8, "max_features": 4}),
    "poisson": (
        claims(ROWS).assign(**WEIGHTS),
        {"objective": "poisson", "exposure": "years", "sample_weight": "weight"},
    ),
    "tweedie": (claims(ROWS, amounts=True), {"objective": "tweedie", "exposure": "years"}),
}


def job(name, hide=None, **values):
    frame, own = CASES[name]
    chosen = options(model="gbdt", protocol="enhanced" if hide else "basic", hide=hide, **own | values)
    return dealt(frame[:100]), dealt(frame[100:]), chosen


def plain_curve(name, model, train, new):
    """scikit-learn's loss of the reference's answers after each round."""
    frame, outputs = CASES[name][0][100:], len(model.base)
    for rounds in range(1, len(model.trees) // outputs + 1):
        answers = predict_reference(model.model_copy(update={"trees": model.trees[: rounds * outputs]}), train, new)
        if model.label.classes:
            yield log_loss(frame.y, answers.probabilities, sample_weight=frame.get("weight"))
        elif name == "numbers":
            yield mean_squared_error(frame.y, answers.values)
        else:
            power = 1 if name == "poisson" else 1.5
            yield mean_tweedie_deviance(frame.y, answers.values, sample_weight=frame.get("weight"), power=power)


@pytest.mark.parametrize(("name", "hide"), [*((name, None) for name in CASES), ("two classes", "shape")])
async def test_the_curve_equals_the_references(name, hide):
    train, new, chosen = job(name, hide, trees=2, validation="new")
    trained, curves = await boost(train, chosen, validation=new, shown_to=1)
    expected = train_reference(train, "y", chosen)
    assert hide or trained[0].model == expected
    assert curves[0] == curves[1] == pytest.approx(list(plain_curve(name, expected, train, new)), rel=3e-4)


@pytest.mark.parametrize(("trees", "shown_to"), [(12, 0), (12, None), (3, 0)])
async def test_early_stopping_keeps_the_best_round_with_or_without_a_curve(trees, shown_to):
    train, new, chosen = job("tweedie", trees=trees, learning_rate=1, validation="new", early_stopping=3)
    trained, curves = await boost(train, chosen, validation=new, shown_to=shown_to)
    longest = train_reference(train, "y", chosen.model_copy(update={"early_stopping": None}))
    losses = list(plain_curve("tweedie", longest, train, new))
    grown = next((n for n in range(1, trees) if np.argmin(losses[:n]) < n - 3), trees)
    best = int(np.argmin(losses[:grown])) + 1
    assert best < grown < 12
    assert trained[0].model.trees == longest.trees[:best]
    assert curves == [None if shown_to is None else pytest.approx(losses[:grown], rel=3e-4), None]


async def test_under_hidden_ids_rows_that_a_partner_lacks_do_not_move_the_best_round():
    train, new, chosen = job("numbers", "owner", trees=3, validation="new", early_stopping=3, ids="hidden")
    frame = CASES["numbers"][0][100:]
    misleading = dealt(pd.concat([frame, frame.assign(y=-5 * frame.y)]))
    misleading["party1"] = misleading["party1"].spread(np.r_[np.arange(50), np.full(50, -1)])
    for rows in (new, misleading):
        assert (await boost(train, chosen, validation=rows))[0][0].model.rounds == 3
    shown = chosen.model_copy(update={"ids": "shown"})
    assert (await boost(train, shown, validation=misleading))[0][0].model.rounds < 3


async def test_a_resumed_job_has_the_whole_curve():
    train, new, chosen = job("numbers", trees=2, validation="new")
    journals = [Journal(), Journal()]
    first, curves = await boost(train, chosen, validation=new, shown_to=0, journals=journals)
    again, same = await boost(train, chosen, validation=new, shown_to=0, journals=journals)
    assert (again[0].model, same) == (first[0].model, curves)


@pytest.mark.parametrize(
    ("name", "hide", "half"),
    [
        ("two classes", None, 4),
        ("poisson", "owner", 1),
        ("numbers", "shape", 1),
        ("three classes", None, 1),
        *(
            pytest.param(name, hide, 4, marks=pytest.mark.long)
            for name, hide in [("numbers", None), ("tweedie", None)]
            + [("two classes", level) for level in ("threshold", "feature", "owner", "shape")]
        ),
    ],
)
async def test_a_continued_model_equals_one_of_as_many_rounds(name, hide, half):
    train, new, chosen = job(name, hide, trees=half, **{"max_features": "all"} if hide else {})
    first, _ = await boost(train, chosen)
    trained, _ = await boost(train, {"trees": half}, earlier=first)
    model, expected = trained[0].model, train_reference(train, "y", chosen.model_copy(update={"trees": 2 * half}))
    assert (model.rounds, model.settings["trees"], model.settings["continue"]) == (2 * half, 2 * half, "earlier")
    assert hide or (model.trees, model.base) == (expected.trees, expected.base)
    assert_same_predictions((await predict_all(trained, new))[0], predict_reference(expected, train, new))


async def test_rough_gradients_go_on_from_large_offsets_and_an_earlier_model(monkeypatch):
    monkeypatch.setattr("pivot_actors.learners.objectives.two_classes._ROUGH_FROM_ROWS", ROWS)
    monkeypatch.setattr("tests.reference.samples.ROUGH_ROWS", ROWS)
    train = dealt(synthetic(2, ROWS).assign(prior=np.where(np.arange(ROWS) % 9, 31, -32)))
    first, _ = await boost(train, chosen := options(model="gbdt", offset="prior", trees=1))
    trained, _ = await boost(train, {"trees": 1}, earlier=first)
    assert trained[0].model.trees == train_reference(train, "y", chosen.model_copy(update={"trees": 2})).trees


async def test_a_model_goes_on_with_other_rows_a_lower_rate_and_a_validation():
    train, new, chosen = job("poisson", trees=1, learning_rate=0.1)
    first, _ = await boost(train, chosen)
    given = {"trees": 2, "learning_rate": 0.5, "validation": "new"}
    trained, curves = await boost(new, given, earlier=first, validation=new, shown_to=0)
    model = trained[0].model
    assert (model.trees[:1], model.base) == (first[0].model.trees, first[0].model.base)
    before, *losses = plain_curve("poisson", model, train, new)
    assert curves[0] == pytest.approx(losses, rel=1e-3)
    assert losses[1] < losses[0] < before


@pytest.mark.parametrize(
    ("name", "column", "value", "problem"),
    [
        ("three classes", "y", 7, "is none of the model's classes"),
        ("numbers", "y", 1e9, "lies too far outside"),
        ("numbers", "x0", np.nan, "is blank, and --continue cannot add blanks"),
    ],
)
async def test_rows_that_the_model_cannot_go_on_with_are_named(name, column, value, problem):
    train, _, chosen = job(name, trees=1, max_depth=1)
    first, _ = await boost(train, chosen)
    frame = CASES[name][0].copy()
    frame.loc[4, column] = value
    with pytest.raises(InputError, match=f"row 5, column '{column}': .*{problem}"):
        await boost(dealt(frame), {"trees": 1}, earlier=first)


def test_a_continuing_job_inherits_its_options_and_may_not_change_the_models_own():
    settings = options(model="gbdt", protocol="enhanced", hide="shape", trees=990, l2=3).settings()
    model = released("gbdt", protocol="enhanced", hide="shape", settings=settings)

    def continued(model=model, **given):
        return continued_options(TrainOptions.parse({"continue": "old", **given}), model)

    complete = continued(protocol="enhanced", objective="logistic", max_depth=3)
    assert (complete.hide, complete.l2, complete.max_splits, complete.max_depth, complete.trees) == (
        "shape",
        3,
        3,
        3,
        8,
    )
    assert continued_options(complete, model) == complete
    for given, text in [
        ({"max_splits": 4}, "--max-splits differs from the model's"),
        ({"protocol": "basic"}, "--protocol differs"),
        ({"protocol": "enhanced", "hide": "owner"}, "--hide differs"),
        ({"increasing": ["age"]}, "--increasing differs"),
        ({"trees": 11}, "has 990 rounds"),
        ({"early_stopping": 2}, "--early-stopping does not apply to --hide shape"),
        ({"model": released("forest")}, "needs a model that was trained with --model gbdt"),
    ]:
        with pytest.raises(InputError, match=text):
            continued(**given)
