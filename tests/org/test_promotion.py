"""Aliases, a server that follows one, and requests that bring their own values."""

import asyncio
import csv
import json
import shutil
from contextlib import asynccontextmanager

import pytest

from pivot_actors import Client
from pivot_actors.errors import InputError, PivotError
from pivot_actors.models.question import Question
from pivot_actors.org import FrontEnd, load_config
from pivot_actors.org.serving.asker import ServingAsker
from pivot_actors.org.serving.batches import OverQuota
from pivot_actors.org.serving.promotion import ModelService
from pivot_actors.org.setup.backup import write_backup
from pivot_actors.org.setup.restore import restore_backup
from pivot_actors.org.storage.aliases import Aliases
from tests.org.test_serving import bench  # noqa: F401
from tests.support.commands import pivot
from tests.support.federation import edit_config
from tests.support.serving import batch_answers

pytestmark = pytest.mark.usefixtures("toy_group")


@pytest.fixture
def site(bench):  # noqa: F811
    bench.aliases = Aliases(bench.states[0])
    bench.aliases.point("live", "tree")
    return bench


@asynccontextmanager
async def service_of(site, name="live"):
    def new_asker(model, replaces):
        return ServingAsker(
            load_config(site.paths[0]), site.broker.transport(), "test", model, Question(True), replaces=replaces
        )

    service = ModelService(site.aliases, name, new_asker)
    site.running = asyncio.create_task(service.run())
    try:
        await site.ready(service.asker)
        yield service
    finally:
        site.running.cancel()
        await asyncio.gather(site.running, return_exceptions=True)


def test_the_commands_take_an_alias_and_a_back_up_keeps_it(site, tmp_path):
    config = "--config", site.paths[0]
    assert "live points at gbdt" in pivot("promote", *config, "--name", "gbdt", "--as", "live").out
    pivot("promote", *config, "--name", "live", "--as", "also")
    assert (
        pivot("show", *config, "--name", "live", "--html", tmp_path / "r.html").out
        == pivot("show", *config, "gbdt").out
    )
    listed = {entry["name"]: entry["aliases"] for entry in json.loads(pivot("models", *config, "--json").out)}
    assert listed["gbdt"] == ["also", "live"] and listed["tree"] == []
    assert [line["name"] for line in site.audit(0, "model_promoted")] == ["tree", "gbdt", "gbdt"]

    write_backup(site.paths[0], tmp_path / "backup.zip")
    restore_backup(tmp_path / "backup.zip", tmp_path / "restored")
    assert FrontEnd(load_config(tmp_path / "restored/party.toml")).aliases.resolve("live") == "gbdt"
    pivot("promote", *config, "--remove", "--as", "also")
    assert site.aliases.of("gbdt") == ["live"]


async def test_jobs_take_an_alias_which_no_partner_hears_of(site):
    client, expected = Client(site.paths[0]), await batch_answers(site.paths[0], "gbdt")
    await client.promote("gbdt", "live")
    async with site.client(0), site.client(1):
        predictions = await client.predict("test", "live")
        assert list(predictions.values) == [expected[text][0] for text in predictions.ids]
        assert (await Client(site.paths[1]).status())[-1]["job"]["name"] == "gbdt"
        await Client(site.paths[1]).promote("tree", "theirs")
        for name in ("live", "theirs"):
            with pytest.raises(PivotError, match=f"'{name}' is taken"):
                await client.train("train", "y", name)
        for name in ("live", "gbdt"):
            with pytest.raises(InputError, match="the alias 'live' points at 'gbdt'"):
                await client.delete(name)
        await client.remove_alias("live")
        await client.delete("gbdt")


@pytest.mark.parametrize(
    ("name", "alias", "cause"),
    [("absent", "live", "no model named"), ("tree", "gbdt", "a model is named"), ("tree", "../up", "cannot name")],
)
def test_a_bad_promotion_changes_nothing(site, name, alias, cause):
    with pytest.raises(InputError, match=cause):
        site.aliases.point(alias, name)
    assert site.aliases.resolve("live") == "tree"


def test_a_later_model_of_the_same_name_does_not_inherit_the_alias(site):
    shutil.rmtree(site.states[0].model_folder("tree"))
    shutil.copytree(site.states[0].model_folder("gbdt"), site.states[0].model_folder("tree"))
    with pytest.raises(InputError, match="'tree', which was deleted"):
        site.aliases.resolve("live")


@pytest.mark.parametrize("old_one_deleted", [False, True])
async def test_a_promotion_under_load_fails_no_request(site, old_one_deleted):
    edit_config(site.paths[1], policy={"max_open_jobs": 1})
    expected = {name: await batch_answers(site.paths[0], name) for name in ("tree", "gbdt")}
    ids = list(expected["tree"])

    async def call(text):
        models = []
        while models[-2:] != ["gbdt"] * 2:
            served = await service.predict([text])
            assert served.answers[0].probabilities == pytest.approx(expected[served.model][text][1], abs=1e-4)
            models.append(served.model)
        return models

    async with site.client(), service_of(site) as service:
        callers = asyncio.gather(*(call(ids[number % len(ids)]) for number in range(64)))
        await service.predict(ids[:1])
        site.aliases.point("live", "gbdt")
        if old_one_deleted:
            shutil.rmtree(site.states[1].model_folder("tree"))
        for models in await asyncio.wait_for(callers, 60):
            assert models[0] == "tree" and models == sorted(models, reverse=True)
        await site.until(lambda: site.audit(1, "serving_stopped"))
        assert service.unfinished_promotion() is None


async def test_the_old_model_stays_while_a_partner_refuses_the_new_one(site, monkeypatch):
    monkeypatch.setattr("pivot_actors.org.serving.promotion._FIRST_PAUSE_SECONDS", 0.2)
    folder = site.states[1].model_folder("gbdt")
    async with site.client(), service_of(site) as service:
        away = folder.rename(folder.parents[1] / "away")
        site.aliases.point("live", "gbdt")
        await site.until(lambda: "cannot move to 'gbdt': party1 does not serve" in str(service.unfinished_promotion()))
        assert (await service.predict(["0001"])).model == "tree"
        away.rename(folder)
        await site.until(lambda: service.asker.invitation.model == "gbdt")
        site.aliases.remove("live")
        await site.until(lambda: "was removed" in str(service.unfinished_promotion()))
        shutil.rmtree(folder)
        with pytest.raises(PivotError, match="was deleted"):
            await site.running


def own_rows(site):
    """{id: the asker's other cells, as text}"""
    with site.paths[0].with_name("test.csv").open() as file:
        return {row.pop("id"): row for row in csv.DictReader(file)}


async def test_values_stand_in_for_the_askers_row(site):
    rows, expected = own_rows(site), await batch_answers(site.paths[0], "gbdt")
    path = site.paths[0].with_name("test.csv")
    header, *lines = path.read_text().splitlines(True)
    # The first row now has the cells of another, and the rest but one are not stored at all.
    path.write_text(header + lines[0][:4] + lines[5][4:] + lines[1])
    values = [None if number == 1 else row for number, row in enumerate(rows.values())]
    async with site.client(), service_of(site, "gbdt") as service:
        other, served = await asyncio.gather(
            service.predict(["nobody", list(rows)[2]], [values[0], None]), service.predict(list(rows), values)
        )
        assert other.answers == [None, None]
        for text, answer in zip(rows, served.answers, strict=True):
            assert answer.probabilities == pytest.approx(expected[text][1], abs=1e-4)


async def test_values_are_checked_before_anything_is_sent_and_each_is_charged(site):
    (text, row), before = next(iter(own_rows(site).items())), site.spent()
    edit_config(site.paths[1], policy={"predictions": {"party0": int(before[1]) + 3}})
    async with site.client(), service_of(site, "logistic") as service:
        for values, cause in [
            ([row, row | {"x00": "soon"}], "`values`, row 2, column 'x00': 'soon'"),
            ([None, {"x00": 1}], "`values` has no column 'x"),
            ([None, {}], "`values` has no column 'x"),
            ([row, {"x00": 1}], "row 2: it lacks the column"),
        ]:
            with pytest.raises(InputError, match=cause):
                await service.predict([text, text], values)
        assert site.spent() == before
        served = await service.predict([text] * 3, [row | {"x00": number} for number in (-1e6, 1e6, None)])
        assert served.answers[0] != served.answers[1] and any("'x00'" in warning for warning in served.warnings)
        with pytest.raises(OverQuota):
            await service.predict([text], [row])
