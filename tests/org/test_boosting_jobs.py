"""Offsets, --validation and --continue as jobs between organisations, with the real learners."""

import asyncio
import tarfile
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from sklearn.metrics import mean_poisson_deviance

from pivot_actors import Client
from pivot_actors.data import Table
from pivot_actors.errors import InputError, JobError
from pivot_actors.models.question import Question
from pivot_actors.org import Organisation, load_config, write_trial_federation
from pivot_actors.org.orders import parse_job
from pivot_actors.org.serving.asker import ServingAsker
from pivot_actors.runtime import MemoryBroker
from tests.support.boosting import claims
from tests.support.federation import edit_config
from tests.support.serving import unpack_stored
from tests.support.stored_federation import serving

pytestmark = pytest.mark.usefixtures("toy_group")

SMALL = {"model": "gbdt", "trees": 2, "max_depth": 1, "max_splits": 3}
POISSON = SMALL | {"objective": "poisson", "exposure": "years"}
FRAME = claims(160).assign(id=[f"{row:03}" for row in range(160)], claimed=lambda frame: frame.y > 0)
NEW = FRAME[100:]


@asynccontextmanager
async def federation(folder, shop_lacks=0, **shops_rules):
    """A way to be served, and the clients of a bank, which holds the labels, and of a shop with another row order."""
    columns = {"bank": ["id", "x0", "x1", "years", "y", "claimed"], "shop": ["id", "x3", "x4"]}
    datasets = {
        party: {
            name: Table.from_frame(
                rows[own][slice(None) if party == "bank" else slice(-1 - shop_lacks, None, -1)], id="id"
            )
            for name, rows in (("train", FRAME[:100]), ("new", NEW))
        }
        for party, own in columns.items()
    }
    paths, broker = write_trial_federation(folder, datasets, "amqp://127.0.0.1"), MemoryBroker()
    for path in paths:
        edit_config(path, policy={"submitters": list(columns), "predictions": dict.fromkeys(columns, "unlimited")})
    edit_config(paths[1], policy=shops_rules)
    configs = [load_config(path) for path in paths]
    async with Organisation(configs[0], broker.transport()), Organisation(configs[1], broker.transport()):
        yield partial(served, configs[0], broker), *map(Client, paths)


async def served(config, broker, name, ids):
    asker = ServingAsker(config, broker.transport(), "new", name, Question())
    running = asyncio.create_task(asker.run())
    try:
        async with asyncio.timeout(60):
            while asker.problem() is not None and not running.done():
                await asyncio.sleep(0.01)
        return await asker.predict(ids)
    finally:
        running.cancel()
        await asyncio.gather(running, return_exceptions=True)


async def train(client, name, label="y", **options):
    job = {"kind": "train", "dataset": "train", "label": label, "name": name, "options": options}
    job_id = await client.submit(job | {"drop": ["claimed" if label == "y" else "y"]})
    return await client.wait(job_id), job_id


async def test_claims_from_training_to_a_served_answer(tmp_path):
    async with federation(tmp_path) as (serve, bank, shop):
        report, job_id = await train(bank, "first", **POISSON, validation="new")
        assert next(job for job in await bank.status() if job["id"] == job_id)["curve"] == report["curve"]
        assert "curve" not in await shop.wait(job_id)
        losses = next(entry for entry in report["disclosed"] if entry["purpose"] == "validation_loss")
        assert (losses["recipients"], losses["count"], report["rows"], report["validation_rows"]) == (
            ["bank"],
            2,
            100,
            60,
        )

        answers = await bank.predict("new", "first")
        deviance = mean_poisson_deviance(NEW.y, answers.values)
        assert (await bank.evaluate("new", "first"))["deviance"] == pytest.approx(deviance, rel=1e-12)
        assert report["curve"][-1] == pytest.approx(deviance, rel=3e-4)
        assert [each.prediction for each in await serve("first", ["105", "101"])] == answers.values[[5, 1]].tolist()
        bands = await bank.predict("new", "first", bands=[0.1, 0.3], reasons=1)
        assert bands.values.tolist() == np.searchsorted([0.1, 0.3], answers.values).tolist()
        with pytest.raises(InputError, match="only bank, which holds that column, can ask it"):
            await shop.predict("new", "first")

        report, _ = await train(shop, "second", trees=1, validation="new", **{"continue": "first"})
        second = await bank.model("second")
        assert (second.trees[:2], second.rounds, second.objective) == ((await bank.model("first")).trees, 3, "poisson")
        assert report["curve"] == [pytest.approx((await bank.evaluate("new", "second"))["deviance"], rel=3e-4)]
        with pytest.raises(InputError, match="keeps that model's label, 'y'"):
            await train(bank, "third", label="claimed", **{"continue": "first"})


@pytest.mark.long
@pytest.mark.parametrize(("join", "ids"), [("left", "shown"), ("left", "hidden"), ("inner", "hidden")])
async def test_the_validation_dataset_is_joined_as_the_training_is(tmp_path, join, ids):
    values = POISSON | {"join": join, "ids": ids, "protocol": "enhanced", "validation": "new", "early_stopping": 1}
    async with federation(tmp_path, shop_lacks=15) as (_, bank, _):
        first, _ = await train(bank, "first", **values | {"trees": 1})
        second, _ = await train(bank, "second", trees=1, validation="new", **{"continue": "first"})
        for name, report in (("first", first), ("second", second)):
            answers = await bank.predict("new", name)
            assert len(answers.ids) == (60 if join == "left" else 45)
            deviance = mean_poisson_deviance(NEW.y[: len(answers.ids)], answers.values)
            assert report.get("curve") == ([pytest.approx(deviance, rel=3e-4)] if join == "left" else None)
    assert any("which rows count" in warning for warning in first["warnings"]) == (join == "inner")


async def test_without_the_rule_a_job_still_stops_and_shows_no_loss(tmp_path):
    values = POISSON | {"trees": 12, "learning_rate": 1, "max_depth": 2, "validation": "new", "early_stopping": 1}
    async with federation(tmp_path, summaries=False) as (_, bank, _):
        report, _ = await train(bank, "first", **values)
        assert (await bank.model("first")).rounds < 11
    assert "curve" not in report
    assert "no validation loss is shown: shop does not allow it (rule policy.summaries)" in report["warnings"]
    purposes = {entry["purpose"] for entry in report["disclosed"]}
    assert "best_round" in purposes and "validation_loss" not in purposes


async def test_continuing_and_offsets_are_no_way_round_a_policy(tmp_path):
    async with federation(tmp_path, max_trees=3, probabilities=False) as (_, bank, _):
        await train(bank, "first", label="claimed", **SMALL, offset="x1")
        with pytest.raises(JobError, match=r"at most 3, with the model's 2 \(rule policy.max_trees\)"):
            await train(bank, "second", label="claimed", trees=2, **{"continue": "first"})
        with pytest.raises(JobError, match=r"classes are bands of a probability.*rule policy.probabilities"):
            await bank.predict("new", "first")


@pytest.mark.long
@pytest.mark.parametrize("name", ["gbdt", "gbdt-sets", "gbdt-feature", "gbdt-shape"])
async def test_a_model_of_the_last_release_can_be_continued(tmp_path, name):
    with tarfile.open(Path(__file__).with_name("stored") / "release-0.2.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    client = Client(tmp_path / "party0" / "party.toml")
    for path in tmp_path.glob("*/party.toml"):
        edit_config(path, policy={"reasons": 1})
    job = next(each["job"] for each in await client.status() if each["job"].get("name") == name)
    async with serving(tmp_path):
        longer = await client.train(job["dataset"], job["label"], "longer", continue_=name, trees=1)
        assert longer.trees[: -len(longer.trees) // longer.rounds] == (await client.model(name)).trees
        await client.train(job["dataset"], job["label"], "still", continue_=name, trees=1, l2=1e6)
        scores = [await client.evaluate(job["dataset"], each) for each in (name, "still", "longer")]
        before, still, after = (each.get("log_loss", each.get("mse")) for each in scores)
        assert after < before == pytest.approx(still, rel=1e-3)
        if name == "gbdt":  # The earlier trees lack what reasons need.
            with pytest.raises(InputError, match="again"):
                await client.predict(job["dataset"], "longer", reasons=1)


async def test_a_model_of_the_first_release_is_refused_by_name(tmp_path):
    client = Client(unpack_stored(tmp_path)[0])
    async with serving(tmp_path):
        with pytest.raises(InputError, match=r"--continue does not apply to a model of release 0\.1"):
            await client.train("train", "y", "longer", continue_="gbdt", trees=1)


@pytest.mark.parametrize("option", ["continue", "validation"])
def test_a_peer_cannot_name_a_path(option):
    job = {"kind": "train", "dataset": "train", "label": "y", "name": "m", "options": SMALL | {option: "../x"}}
    with pytest.raises(InputError, match=f"--{option} takes a name"):
        parse_job(job)
