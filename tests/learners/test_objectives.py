"""Poisson and Tweedie boosting, and offsets: against the reference, which is held to XGBoost."""

import numpy as np
import pytest
import xgboost
from sklearn.metrics import log_loss, mean_squared_error, mean_tweedie_deviance

from pivot_actors.data import Table
from pivot_actors.errors import InputError
from pivot_actors.learners.preparation import read_training
from tests.reference.trees import predict_reference, train_reference
from tests.support.boosting import claims, dealt
from tests.support.learning import assert_same_predictions, options, predict_all, synthetic, train_all

pytestmark = pytest.mark.usefixtures("toy_group")

POISSON = {"model": "gbdt", "objective": "poisson", "exposure": "years"}
TWEEDIE = POISSON | {"objective": "tweedie"}


def with_prior(frame, spread, centre=0.0):
    return frame.assign(prior=centre + spread * np.random.default_rng(1).normal(size=len(frame)))


def far_from_zero(rows):
    frame = with_prior(synthetic(0, rows), 300, 1e9)
    return frame.assign(y=frame.y + frame.prior)


CASES = {
    "poisson": (claims(160), POISSON | {"min_gain": 0.5}),
    "tweedie": (claims(160, amounts=True).assign(weight=np.arange(160) % 5), TWEEDIE | {"sample_weight": "weight"}),
    "both columns": (with_prior(claims(160, amounts=True), 2, 9), TWEEDIE | {"offset": "prior", "tweedie_power": 1.2}),
    "two classes": (with_prior(synthetic(2, 160), 3, -4), {"model": "gbdt", "offset": "prior", "probabilities": True}),
    "numbers": (far_from_zero(160), {"model": "gbdt", "offset": "prior"}),
}


async def check(frame, chosen, parties=2, rows=110):
    tables, new = dealt(frame[:rows], parties, 1), dealt(frame[rows:], parties, 1)
    trained, _ = await train_all(tables, chosen)
    expected = train_reference(tables, "y", chosen)
    assert chosen.hide or trained[0].model == expected
    answers, _ = await predict_all(trained, new, asker=1, key_bits=chosen.key_bits if chosen.key_bits < 2048 else None)
    assert_same_predictions(answers, predict_reference(expected, tables, new))
    return expected, answers


@pytest.mark.parametrize(
    ("name", "hide"),
    [*((name, None) for name in CASES), ("poisson", "owner"), ("numbers", "shape"), ("two classes", "threshold")],
)
async def test_the_model_and_its_answers_equal_the_references(name, hide):
    frame, values = CASES[name]
    chosen = options(**values, trees=2, protocol="enhanced" if hide else "basic", hide=hide)
    model, _ = await check(frame, chosen, parties=3 if name == "tweedie" else 2)
    assert all(len(tree.nodes) > 1 for tree in model.trees)
    assert not {"years", "prior"} & {column for party in model.parties for column in party.columns}


@pytest.mark.long
@pytest.mark.parametrize("name", ["poisson", "tweedie"])
@pytest.mark.parametrize(
    "values",
    [
        {"protocol": "enhanced", "hide": "shape"},
        {"protocol": "enhanced", "hide": "feature", "subsample": 0.7},
        {"encryption": "paillier"},
        {"increasing": ["x0"], "decreasing": ["x3"], "sample_cuts": 2},
        {"trees": 12, "learning_rate": 1, "early_stopping": 2, "validation_fraction": 0.3, "min_samples_leaf": 1},
    ],
)
async def test_other_levels_and_options(name, values):
    model, _ = await check(CASES[name][0], options(**{"trees": 2} | CASES[name][1] | values))
    assert len(model.trees) < 12


async def test_labels_that_are_all_zero_predict_next_to_nothing():
    _, answers = await check(claims(40).assign(y=0), options(**POISSON, trees=2, max_depth=1), rows=30)
    assert 0 <= answers.values.min() <= answers.values.max() < 1e-30


def test_a_score_turns_back_where_the_table_ends():
    frame = claims(200).assign(y=np.arange(200) < 5, years=np.where(np.arange(200) < 5, 1e-9, 1.0)).astype(float)
    tables = dealt(frame.assign(x0=frame.y))
    model = train_reference(tables, "y", options(**POISSON, trees=60, learning_rate=1, l2=0, max_depth=1))
    rates = predict_reference(model, tables, tables).values / frame.years / np.exp(model.base[0])
    assert 8000 / np.e < rates.max() < 8000 * np.e


def xgboost_answers(train, test, margin, trees, **settings):
    def matrix(frame):
        return xgboost.DMatrix(frame.filter(like="x"), frame.y, base_margin=margin(frame), nthread=1)

    settings |= {"max_depth": 3, "eta": 0.3, "max_bin": 17, "tree_method": "hist", "nthread": 1}
    return xgboost.train(settings, matrix(train), trees).predict(matrix(test))


def reference_answers(train, test, trees, **values):
    chosen = options(**values, trees=trees, max_depth=3, max_splits=16)
    return predict_reference(train_reference(dealt(train), "y", chosen), dealt(train), dealt(test))


@pytest.mark.parametrize("power", [1, 1.5])
def test_the_deviance_is_within_one_per_cent_of_xgboosts(power):
    theirs = {"objective": "count:poisson"} if power == 1 else {"objective": "reg:tweedie"}
    deviances = []
    for seed in range(5):
        frame = claims(8000, seed, amounts=power > 1)
        train, test = frame[:5000], frame[5000:]
        rate = train.y.sum() / train.years.sum()
        ours = reference_answers(train, test, 15, **(POISSON if power == 1 else TWEEDIE)).values
        other = xgboost_answers(train, test, lambda rows, rate=rate: np.log(rate * rows.years), 15, **theirs)
        assert ours.min() > 0
        deviances.append(
            [mean_tweedie_deviance(test.y, each, power=power) for each in (ours, other, rate * test.years)]
        )
    ours, other, constant = np.mean(deviances, axis=0)
    assert abs(ours / other - 1) < 0.01 < 1 - ours / constant


@pytest.mark.parametrize("classes", [2, 0])
def test_an_offset_does_what_xgboosts_base_margin_does(classes):
    frame = with_prior(claims(6000).drop(columns="years"), 1.5)
    signal = frame.prior + frame.x0 - frame.x3.abs() + 0.8 + np.random.default_rng(2).logistic(size=6000)
    frame["y"] = (signal > 0).astype(int) if classes else signal
    train, test = frame[:4000], frame[4000:]
    ours = reference_answers(train, test, 12, model="gbdt", offset="prior", probabilities=bool(classes))
    objective, loss = ("binary:logistic", log_loss) if classes else ("reg:squarederror", mean_squared_error)
    theirs = xgboost_answers(train, test, lambda rows: rows.prior, 12, objective=objective)
    assert loss(test.y, ours.probabilities if classes else ours.values) == pytest.approx(loss(test.y, theirs), rel=0.01)


@pytest.mark.parametrize(
    ("column", "value", "problem"),
    [
        ("y", -1, "is negative"),
        ("years", 0, "is not an exposure"),
        ("years", np.nan, "is not an exposure"),
        ("years", 1e-20, "is beyond the exposures"),
        ("prior", np.nan, "is a blank offset"),
        ("prior", 700, "is too large for an offset"),
    ],
)
def test_a_bad_cell_gets_its_row_and_column_whichever_rows_a_partner_chose(column, value, problem):
    frame = with_prior(claims(20), 1)
    frame.loc[7, column] = value
    whole, chosen = Table.from_frame(frame), options(**POISSON, offset="prior")
    for table in (whole, whole.take(range(10, 20))):
        with pytest.raises(InputError, match=f"row 8, column '{column}': .*{problem}") as caught:
            read_training(table, "y", chosen, whole=whole)
        assert column not in caught.value.public.split()


@pytest.mark.parametrize(
    ("values", "text"),
    [
        ({"objective": "poisson"}, "--objective does not apply to --model tree"),
        ({"model": "forest", "offset": "prior"}, "--offset does not apply to --model forest"),
        (POISSON | {"epsilon": 1}, "--epsilon does not apply to --model gbdt"),
        (POISSON | {"security": "malicious"}, "--objective does not apply to --security malicious"),
        (POISSON | {"task": "classification"}, "--objective poisson does not apply to --task classification"),
        (POISSON | {"probabilities": True}, "--probabilities does not apply to --objective poisson"),
        (POISSON | {"tweedie_power": 1.3}, "--tweedie-power does not apply"),
        (TWEEDIE | {"tweedie_power": 2}, "--tweedie-power: "),
        (POISSON | {"offset": "y"}, "cannot be its own --offset"),
        ({"model": "gbdt", "exposure": "years"}, "--exposure does not apply"),
        ({"model": "gbdt", "offset": "years"}, "--offset does not apply to more than two classes"),
        ({"model": "gbdt", "objective": "logistic"}, "--objective logistic does not apply to the . classes"),
    ],
)
def test_what_cannot_work_is_refused_by_name(values, text):
    table = Table.from_frame(claims(200))
    with pytest.raises(InputError, match=text):
        read_training(table, "y", options(**values), whole=table)


def test_small_counts_that_are_taken_for_classes_get_a_hint():
    def hinted(frame, **values):
        table = Table.from_frame(frame)
        return any(
            "--objective poisson" in text for text in read_training(table, "y", options(**values), whole=table).warnings
        )

    assert hinted(claims(300)) and hinted(claims(300).astype(float), model="gbdt")
    assert not hinted(claims(300), task="classification") and not hinted(claims(300), **POISSON)
    assert not hinted(synthetic(3)) and not hinted(synthetic(2))
