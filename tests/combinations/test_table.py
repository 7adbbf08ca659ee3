"""docs/combinations.md against the product. test_pairs.py runs the pairs that work."""

import re

import pytest

from pivot_actors import InputError, to_onnx
from pivot_actors.models.options import TrainOptions
from pivot_actors.models.question import Question
from pivot_actors.org.orders import EvaluateJob, PredictJob, TrainJob
from tests.combinations.cases import (
    ANSWERS,
    EXPORT,
    MONOTONE,
    PAIRED,
    SERVE,
    TABLE,
    answers_of,
    covering_cases,
    options_of,
    parses,
    simplest_cases,
)
from tests.combinations.parties import Parties

pytestmark = pytest.mark.usefixtures("toy_group")

REFUSED = [pair for pair, works in TABLE.items() if not works]
# What a row's error must say, where that is not the row's first word.
NAMED = {"left": "--join left", "hidden": "--ids hidden", "epsilon": "--epsilon", "malicious": "--security malicious"}
NAMED |= {MONOTONE: "--decreasing|--increasing", SERVE: "serving", EXPORT: "export"}
# Settings of one model, and the plumbing of a job.
NOT_IN_THE_TABLE = """
    task tweedie_power max_depth max_splits min_samples_split min_samples_leaf trees learning_rate max_features l2
    min_gain validation_fraction epochs batch_size class_weight probabilities bounds seed key_bits insecure_test_keys
    row_mask format deadline kind label name options partners datasets weights
"""


def name_in_errors(row):
    return NAMED.get(row) or re.split("[ ,]", row)[0]


def errors_of_options(row, column):
    """One for each way to complete the pair. None where the options alone do not refuse it."""
    for case in simplest_cases(row, column):
        try:
            TrainOptions.parse(options_of(case))
            yield None
        except InputError as error:
            yield str(error)


def test_every_option_is_in_the_table_or_known_to_need_no_place():
    fields = {name for record in (TrainOptions, TrainJob, PredictJob, EvaluateJob) for name in record.model_fields}
    columns = {"model", "protocol", "hide", "encryption"}
    rows = {word.replace("-", "_") for row, _ in TABLE for word in re.findall(r"--([\w-]+)", NAMED.get(row, row))}
    assert {name.rstrip("_") for name in fields} == columns | rows | {*NOT_IN_THE_TABLE.split()}


def test_every_pair_that_is_said_to_work_is_among_the_jobs_that_are_run():
    cases = [case | answers_of(case) for case in covering_cases()]
    for (row, column), works in TABLE.items():
        if works and row in PAIRED:
            assert any(case >= {row, column} for case in cases), (row, column)
        elif works:
            assert any(map(parses, simplest_cases(row, column))), (row, column)


def _needs_a_job(row, column):
    return row in ANSWERS or None in errors_of_options(row, column)


def test_options_that_do_not_combine_are_refused_by_name():
    for row, column in (pair for pair in REFUSED if not _needs_a_job(*pair)):
        assert any(re.search(name_in_errors(row), error) for error in errors_of_options(row, column)), (row, column)


async def ask(parties, answer):
    if answer == SERVE:
        await parties.served(Question(), [])
    elif answer == EXPORT:
        to_onnx(await parties.client.model("live"))
    elif answer == "--importance":
        await parties.client.evaluate("test", "live", importance=True)
    else:
        await parties.client.predict("test", "live", **{answer.removeprefix("--"): 1})


@pytest.mark.long
@pytest.mark.parametrize("column", sorted({column for row, column in REFUSED if _needs_a_job(row, column)}))
async def test_what_the_model_or_the_label_rules_out_is_refused_by_name(tmp_path, column):
    rows = [row for row, other in REFUSED if other == column and _needs_a_job(row, column)]
    async with Parties(next(filter(parses, simplest_cases(column))), tmp_path).running() as parties:
        await parties.train()
        for row in rows:
            with pytest.raises(InputError, match=name_in_errors(row)):
                if row in ANSWERS:
                    await ask(parties, row)
                elif row == "--continue":
                    await parties.client.train("train", "y", "other", continue_="live")
                else:
                    case = next(filter(parses, simplest_cases(row, column)))
                    async with Parties(case, tmp_path / str(rows.index(row))).running() as others:
                        await others.train()
