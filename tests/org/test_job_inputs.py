"""`--drop`, and `--dataset PARTY=NAME`."""

import json

import pandas as pd
import pytest

from pivot_actors import Client, InputError, JobError
from pivot_actors.org import FrontEnd, load_config, parse_job, write_trial_federation
from tests.support.commands import pivot
from tests.support.federation import edit_config, small_tables
from tests.support.stored_federation import serving

pytestmark = pytest.mark.usefixtures("toy_group")


@pytest.fixture
async def paths(tmp_path):
    tables = small_tables(parties=2)
    train = tables["party0"]["train"]
    tables["party0"] |= {"early": train.take(range(45)), "later": train.take(range(45, 60))}
    paths = write_trial_federation(tmp_path, tables, "amqp://127.0.0.1/")
    async with serving(tmp_path):
        yield paths


async def test_only_the_bank_needs_new_files_for_a_split_in_time(paths):
    client, later = Client(paths[0]), pd.read_csv(paths[0].with_name("later.csv"), dtype=str)
    await client.train(["train", "party0=early"], "y", "m", max_depth=1)
    listed = [(await FrontEnd(load_config(path)).models())[0] for path in paths]
    assert [(each.dataset, each.rows) for each in listed] == [("early", 45), ("train", 45)]
    assert (await client.predict("train", "m", datasets={"party0": "later"})).ids == list(later.id)
    assert sum(map(sum, (await client.evaluate(["party0=later", "train"], "m"))["confusion_matrix"])) == 15
    edit_config(paths[1], policy={"align": True})
    edit_config(paths[0], policy={"align": True})
    assert sorted(await client.align(["later", "party1=train"])) == sorted(later.id)


async def test_a_partys_rules_are_those_of_the_dataset_that_it_is_given(paths):
    client = Client(paths[0])
    edit_config(paths[1], policy={"datasets": {"test": {"trainings": 0}}})
    with pytest.raises(JobError, match=r"party1 refused.*policy\.datasets\.test\.trainings"):
        await client.train(["train", "party1=test"], "y", "m")
    with pytest.raises(InputError, match="--dataset names party7, who takes no part"):
        await client.train(["train", "party7=test"], "y", "m")


@pytest.mark.parametrize("words", [["bank=early"], "bank=early", ["a", "b"], ["a", "bank=b", "bank=c"], ["a", "bank="]])
def test_a_job_needs_one_plain_dataset_and_one_for_a_party(words):
    with pytest.raises(InputError, match="dataset"):
        parse_job({"kind": "align", "dataset": words})


def test_the_flags_reach_the_job(tmp_path):
    path = write_trial_federation(tmp_path, small_tables(parties=2), "amqp://127.0.0.1/")[0]
    flags = ["--dataset", "old", "--dataset", "party0=early", "--dataset", "train", "--drop", "x00", "--drop", "x10"]
    ran = pivot("train", "--config", path, "--label", "y", "--name", "m", "--detach", *flags)
    assert "--dataset is given 2 times" in ran.err
    job = json.loads(pivot("status", "--config", path, "--json").out)[0]["job"]
    assert (job["dataset"], job["datasets"], job["drop"]) == ("train", {"party0": "early"}, ["x00", "x10"])
    assert parse_job(job | {"drop": None, "options": {"drop": ["x00", "x10"]}}) == parse_job(job)


async def test_dropped_columns_are_in_no_model_and_needed_for_no_prediction(paths):
    client = Client(paths[0])
    model = await client.train("train", "y", "m", drop=["x00", "party1/x10"], model="gbdt", trees=1, max_depth=1)
    assert [party.columns for party in model.parties] == [("x01",), ("x11",)]
    edit_config(paths[1], datasets={"test": {"drop": ["x10"]}})
    assert len((await client.predict("test", "m")).ids) == 12
    for word, cause in (("party0/x10", "no party offers"), ("party0/y", "cannot leave out 'y'")):
        with pytest.raises(InputError, match=cause):
            await client.train("train", "y", "other", drop=word)
    with pytest.raises(InputError, match="cannot leave out 'x11'"):
        await client.train("train", "y", "more", continue_="m", trees=1, drop="x11")
    assert (await client.train("train", "y", "more", continue_="m", trees=1)).parties == model.parties


async def test_an_owner_that_hides_its_splits_decides_which_columns_may_be_dropped(paths):
    client, hidden = Client(paths[0]), {"max_depth": 1, "protocol": "enhanced", "hide": "feature"}
    edit_config(paths[1], policy={"min_hiding": "feature"})
    with pytest.raises(JobError, match=r"'x10'.*policy\.datasets\.train\.droppable"):
        await client.train("train", "y", "m", drop=["x10"], **hidden)
    edit_config(paths[1], policy={"datasets": {"train": {"droppable": ["x10"]}}})
    assert (await client.train("train", "y", "m", drop=["x10", "x00"], **hidden)).parties[1].columns == ("x11",)
