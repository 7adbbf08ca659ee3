"""A submitter that follows the protocol picks its rows, weights, spellings and moments, to get past a rule."""

import asyncio

import numpy as np
import pytest

from pivot_actors.errors import JobError
from pivot_actors.models.model import Split
from pivot_actors.org import parse_job
from pivot_actors.org.admission import Admission
from pivot_actors.org.jobs.attempt import JobAttempt
from pivot_actors.org.jobs.kinds import admit
from pivot_actors.org.orders import Order
from pivot_actors.org.storage.state import StateDirectory
from tests.support.submitter import SHAPE, STRICT, federation, table_of

STUMP = SHAPE | {"max_depth": 1}


async def diagnoses_in_a_shape(directory, **rules):
    """Its own column parts the rows into eight groups, in each of which only a healthy person and a target weigh
    anything. A group's node is a leaf if the two are alike. Returns how many of the 8 it read, with no prediction."""
    group, place = np.divmod(np.arange(160), 20)
    ill = (place >= 10) | ((place == 1) & np.isin(group, [0, 3, 4, 6]))
    mine = {"group": group, "y": group * 10.0 + 0.5, "weight": (place < 2).astype(int)}
    async with federation(directory, mine, {"ill": ill}, **rules) as submitter:
        model = await submitter.train("y", protocol="enhanced", hide="owner", sample_weight="weight")
    return int(([isinstance(node, Split) for node in model.trees[0].nodes[7:15]] == ill[place == 1]).sum())


async def answers_from_one_job(directory, monkeypatch, wanted, **rules):
    """It stops its client once it has the answers, and starts it on other inputs with its record of the job as that
    was at first. Returns how often it had answers."""
    noise, salary = np.random.default_rng(0).normal(size=(2, 100))
    answered, commit, had = asyncio.Queue(), JobAttempt.commit, 0

    async def hold(attempt, product):
        if product == "predictions" and attempt.config.name == "submitter":
            answered.put_nowait(True)
            await asyncio.Event().wait()
        await commit(attempt, product)

    monkeypatch.setattr(JobAttempt, "commit", hold)
    async with federation(directory, {"y": noise > 0, "x": noise}, {"salary": salary}, **rules) as submitter:
        await submitter.train("y", **STUMP)
        job_id, state = await submitter.submit("predict"), StateDirectory(submitter.organisation.config.state)
        while had < wanted:
            async with asyncio.timeout(60):
                while answered.empty() and not ((record := state.load_job(job_id)) and record.is_final):
                    await asyncio.sleep(0.02)
            if answered.empty():
                break
            had += answered.get_nowait()
            await submitter.stop()
            state.save_job(state.load_job(job_id).model_copy(update={"dataset_digest": None}))
            submitter.tables["d"] = table_of({"x": noise + had})
            await submitter.start()
    return had


async def test_a_released_shape_tells_of_chosen_people_so_strict_releases_none(tmp_path):
    assert await diagnoses_in_a_shape(tmp_path / "default") == 8
    with pytest.raises(JobError, match=r"owner refused .*policy.min_hiding"):
        await diagnoses_in_a_shape(tmp_path / "strict", **STRICT)


async def test_the_training_rows_do_not_move_the_alarm_of_a_broken_feed(tmp_path):
    """Among 94 low earners and 5 high ones, one more row is the 95% quantile. Most of the file lies above this one,
    which raised the alarm. With row 250 in its place there was none."""
    salary, boosted = 1000.5 + np.arange(400), STUMP | {"model": "gbdt", "trees": 1}
    async with federation(tmp_path, {"y": np.arange(400) % 2 == 0}, {"salary": salary}, **STRICT) as submitter:

        async def alarm(name):
            return any("looks broken" in text for text in (await submitter.run("predict", name=name)).warnings)

        everybody = submitter.tables["d"]
        submitter.tables["d"] = everybody.take([*range(94), 150, *range(395, 400)])
        await submitter.train("y", **boosted)
        submitter.tables["d"] = everybody
        await submitter.train("y", "longer", **boosted, continue_="m")
        assert not await alarm("m") and not await alarm("longer")
        submitter.owners_tables["d"] = table_of({"salary": salary * 100})
        assert await alarm("m")


async def test_an_attempt_after_the_answers_is_counted_again(tmp_path, monkeypatch):
    assert await answers_from_one_job(tmp_path, monkeypatch, 4, **STRICT) == 3


@pytest.mark.parametrize(
    ("rule", "options"),
    [
        ("weights", {"sample_weight": "debt "}),
        ("weights", {"sample_weight": "id"}),
        ("offsets", {"model": "gbdt", "trees": 1, "offset": " debt"}),
    ],
)
async def test_another_spelling_of_a_column_is_under_the_same_rule(tmp_path, rule, options):
    noise, debt = np.random.default_rng(0).random((2, 100))
    async with federation(tmp_path, {"x": noise}, {"y": noise > 0.5, "debt": debt}, {"labels": ["y"]}) as submitter:
        with pytest.raises(JobError, match=rf"owner refused .*policy.datasets.d.{rule}"):
            await submitter.train("y", **STUMP, **options)


async def test_made_up_ids_do_not_get_a_rare_value_released(tmp_path):
    """A hundred of them filled a leaf around the one person with a rare diagnosis, or with the highest salary."""
    rows, rules = np.arange(200), {"min_hiding": "none", "min_leaf": 50}
    theirs = {"diagnosis": np.where(rows == 199, "rare", np.where(rows % 2, "flu", "cold")), "salary": rows + 0.5}
    async with federation(tmp_path, {"y": np.r_[np.zeros(199), 1000.5, np.full(100, 10)]}, theirs, **rules) as s:
        model = await s.train("y", join="left", max_depth=1, max_splits=199, min_samples_leaf=50)
    assert (model.trees[0].nodes[0].column, model.trees[0].nodes[0].threshold) == ("salary", 150)


async def test_a_model_that_is_stored_during_admission_is_judged_too(trial):
    trial.set_policy(1, max_answers=1)
    await trial.start()
    job = parse_job({"kind": "predict", "dataset": "test", "name": "m"})
    order = Order(id="20250101-000000-0123456789", submitter="party0", job=job)
    case = Admission(trial.configs[1], trial.state(1), trial.tables[1]).case(order)
    await trial.run()
    with pytest.raises(JobError, match=r"policy.max_answers"):
        admit(case)
