"""Five ways for a submitter who follows the protocol to read an owner's rows, each through real jobs.

A probe returns what it found. Under release 0.2 each found what its docstring says.
"""

from contextlib import asynccontextmanager, nullcontext

import numpy as np
import pytest

from pivot_actors.errors import JobError
from pivot_actors.models.model import Split
from tests.support.submitter import SHAPE, federation

LOGISTIC = {"model": "logistic", "protocol": "enhanced"}


async def memorised_labels(directory, **rules):
    """One indicator column a row lets a logistic model learn the owner's column by heart: 120 of 120 values."""
    secret = np.random.default_rng(0).choice(list("abcdefgh"), 120)
    indicators = {f"row{row}": np.arange(120) == row for row in range(120)}
    async with federation(directory, indicators, {"secret": secret}, min_hiding="shape", **rules) as submitter:
        model = await submitter.train("secret", **LOGISTIC, l2=0, epochs=4)
        return int((np.array(model.label.classes)[(await submitter.predict()).values] == secret).sum())


async def solved_rows(directory, **rules):
    """Probabilities of 12 random classes are 11 equations in a row. Knowing ten rows, it solves for all six columns
    of the other 190. Returns the largest error, in standard deviations, which was below 0.01."""
    generator = np.random.default_rng(0)
    secret, labels = generator.normal(size=(200, 6)), generator.choice(list("abcdefghijkl"), 200)
    columns = {f"x{column}": secret[:, column] for column in range(6)}
    rules |= {"min_hiding": "shape", "probabilities": True}
    async with federation(directory, {"y": labels}, columns, {"labels": []}, **rules) as submitter:
        await submitter.train("y", **LOGISTIC, probabilities=True, epochs=4)
        logs = np.log((await submitter.predict(probabilities=True)).probabilities)
    scores = logs[:, 1:] - logs[:, :1]
    fit = np.linalg.lstsq(np.c_[secret[:10], np.ones(10)], scores[:10], rcond=None)[0]
    return np.abs(np.linalg.lstsq(fit[:6].T, (scores[10:] - fit[6]).T, rcond=None)[0].T - secret[10:]).max()


@asynccontextmanager
async def sorting_forest(directory, **rules):
    """A forest on a random numeric label. Its exact answers sort 1,000 rows into dozens of bands of one column."""
    generator = np.random.default_rng(0)
    noise, salary = generator.normal(size=(2, 1000))
    async with federation(
        directory, {"y": noise}, {"salary": salary}, {"labels": []}, min_hiding="shape", **rules
    ) as s:
        await s.train("y", **SHAPE, model="forest", trees=4, max_splits=63)
        yield s, salary


async def rows_above_the_median(directory):
    """Huge leaves leave only the cuts beside the median. Returns the share of rows whose side it read: over 0.99."""
    generator = np.random.default_rng(0)
    noise, salary = generator.normal(size=(2, 2000))
    async with federation(directory, {"y": noise}, {"salary": salary}, min_cuts=2) as submitter:
        await submitter.train("y", **SHAPE, max_depth=1, max_splits=255, min_samples_leaf=990)
        answers = (await submitter.predict()).values
    agreement = ((answers == answers[0]) == (salary > np.median(salary))).mean()
    return max(agreement, 1 - agreement)


async def nodes_where_alike_trees_differ(directory, **rules):
    """Trees of the same rows differed only where a decoy was drawn: at the node of 100 rows that share one label."""
    generator = np.random.default_rng(0)
    chosen = np.arange(200) < 100
    mine = {"chosen": chosen} | {f"x{column}": generator.normal(size=200) for column in range(8)}
    labels = np.where(chosen | (generator.random(200) < 0.3), "ill", "well")
    async with federation(directory, mine, {"y": labels}, min_hiding="threshold", **rules) as submitter:
        alike = {"model": "forest", "subsample": 1, "max_features": "all", "max_depth": 2}
        model = await submitter.train("y", protocol="enhanced", hide="threshold", **alike)
    assert model.trees[0].nodes[0].column == "chosen"
    assert all(isinstance(node, Split) for tree in model.trees for node in tree.nodes[:3])
    return [node for node in range(3) if len({tree.nodes[node].column for tree in model.trees}) > 1]


async def test_a_logistic_model_cannot_learn_a_column_by_heart(tmp_path):
    with pytest.raises(JobError, match=r"owner refused .* may have 2 logistic terms.*policy.min_leaf"):
        await memorised_labels(tmp_path, min_leaf=50, dataset={"trainings": 1})


async def test_bounded_answers_give_no_equations(tmp_path):
    with pytest.raises(JobError, match=r"owner refused .* no probabilities.*policy.max_answers"):
        await solved_rows(tmp_path, max_answers=12)


async def test_a_forest_sorts_rows_only_within_the_stated_bits(tmp_path):
    async with sorting_forest(tmp_path, max_answers=3, predictions_a_row=2) as (submitter, _):
        for too_fine in ({}, {"bands": [-0.1, 0, 0.1]}):
            with pytest.raises(JobError, match=r"policy.max_answers"):
                await submitter.predict(**too_fine)
        answers = [(await submitter.predict(bands=bands)).values for bands in ([-0.1, 0], [0.05, 0.1])]
        with pytest.raises(JobError, match=r"policy.predictions_a_row"):
            await submitter.predict(bands=[0.2])
    assert 1 < len(set(zip(*answers, strict=True))) <= 3**2


async def test_cuts_cannot_be_forced_to_the_median(tmp_path):
    with pytest.raises(JobError, match=r"owner refused .* at most 666 .*policy.min_cuts"):
        await rows_above_the_median(tmp_path)


async def test_trees_of_the_same_rows_do_not_show_a_stop(tmp_path):
    assert await nodes_where_alike_trees_differ(tmp_path) == []


@pytest.mark.long
@pytest.mark.usefixtures("toy_group")
@pytest.mark.parametrize("joining", [{"join": "left"}, {"ids": "hidden"}])
async def test_an_owner_counts_the_ids_that_it_can_see_asked_about_or_else_all(tmp_path, joining):
    noise, salary = np.random.default_rng(0).normal(size=(2, 40))
    rules = {"predictions_a_row": 1, "min_intersection": 1}
    async with federation(tmp_path, {"y": noise > 0}, {"salary": salary}, **rules) as submitter:
        await submitter.train("y", **SHAPE, max_depth=1, **joining)
        whole = submitter.tables["d"]
        for rows, refused in ((range(20), False), (range(20, 40), "ids" in joining), (range(10), True)):
            submitter.tables["d"] = whole.take(list(rows))
            with pytest.raises(JobError, match=r"policy.predictions_a_row") if refused else nullcontext():
                await submitter.predict()
