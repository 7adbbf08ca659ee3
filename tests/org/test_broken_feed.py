"""The bank hears that the telco's column has gone blank: in a batch, and when served."""

import asyncio
import json
import sqlite3
import tarfile
from contextlib import AsyncExitStack, asynccontextmanager, closing
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
from structlog.testing import capture_logs

from pivot_actors import Client, JobError, describe_model
from pivot_actors.api.http import build_app
from pivot_actors.api.listener import Listener
from pivot_actors.models.question import Question
from pivot_actors.org import Organisation, load_config, write_trial_federation
from pivot_actors.org.serving.asker import ServingAsker
from pivot_actors.org.serving.promotion import ModelService
from pivot_actors.org.storage.aliases import Aliases
from pivot_actors.org.storage.state import StateDirectory
from pivot_actors.runtime import MemoryBroker
from tests.support.federation import edit_config, small_tables
from tests.support.serving import Caller
from tests.support.stored_federation import serving

WARNING = "the feed of telco looks broken: its dataset is unlike that of training, so the answers may be wrong"

pytestmark = pytest.mark.usefixtures("toy_group")


@pytest.fixture
async def site(tmp_path, monkeypatch):
    monkeypatch.setattr("pivot_actors.org.serving.asker._CHECK_SECONDS", 0.05)
    monkeypatch.setattr("pivot_actors.data.live_lookup._JUDGING_SECONDS", 0)
    tables = dict(zip(("bank", "telco", "shop"), small_tables(test_rows=40).values(), strict=True))
    paths, broker = write_trial_federation(tmp_path, tables, "amqp://127.0.0.1/"), MemoryBroker()
    async with AsyncExitStack() as stack:
        clients = []
        for path in paths:
            edit_config(path, policy={"serving": True})
            clients.append(await stack.enter_async_context(Organisation(load_config(path), broker.transport())))
        await Client(paths[0]).train("train", "y", "m", max_depth=1, protocol="enhanced", hide="owner")
        rows = pd.read_csv(paths[1].with_name("test.csv"), dtype=str)
        yield SimpleNamespace(bank=paths[0], telco=paths[1], shop=paths[2], broker=broker, clients=clients, rows=rows)


def write_feed(site, rows, name="test.csv"):
    rows.to_csv(draft := site.telco.with_name("draft"), index=False)
    draft.replace(site.telco.with_name(name))


async def predict(site):
    """Each party's report."""
    job = await Client(site.bank).submit({"kind": "predict", "dataset": "test", "name": "m"})
    return [await Client(path).wait(job) for path in (site.bank, site.telco, site.shop)]


def alarms(report):
    return [(each["detail"], each["recipients"]) for each in report["disclosed"] if each["purpose"] == "broken_feed"]


async def test_a_batch_warns_the_asker_alone_unless_the_owner_keeps_quiet_or_stops(site):
    write_feed(site, site.rows.assign(x10=""))
    bank, telco, shop = await predict(site)
    assert WARNING in bank["warnings"] and "x10" not in json.dumps(bank)
    assert any(WARNING in warning and "'x10'" in warning for warning in telco["warnings"])
    assert alarms(bank) == alarms(telco) == [("telco", ["bank"])] and "feed" not in json.dumps(shop)
    assert site.clients[0]._metrics.registry.get_sample_value("pivot_broken_feeds_total") == 1

    edit_config(site.telco, policy={"broken_feed": "quiet"})
    bank, telco, _ = await predict(site)
    assert "feed" not in json.dumps(bank) and not alarms(telco) and "'x10'" in telco["warnings"][0]

    edit_config(site.telco, policy={"broken_feed": "stop"})
    with pytest.raises(JobError, match=r"telco refused the job: its feed looks broken.*policy\.broken_feed"):
        await predict(site)
    write_feed(site, site.rows)
    assert "feed" not in json.dumps(await predict(site))


async def test_the_rows_that_the_asker_picks_do_not_move_the_verdict(site):
    """Every row asked about is blank, but they are few of the telco's."""
    others = pd.concat([site.rows.assign(id=site.rows.id + letter) for letter in "abcd"])
    write_feed(site, pd.concat([site.rows.assign(x10=""), others]))
    bank, telco, _ = await predict(site)
    assert "feed" not in json.dumps(bank) and "40 of 40 rows are blank" in telco["warnings"][0]


@asynccontextmanager
async def served(site, dataset="test"):
    """Yields a function that waits until /health has a text, and a caller."""
    config = load_config(site.bank)
    service = ModelService(
        Aliases(StateDirectory(config.state)),
        "m",
        lambda name, _: ServingAsker(config, site.broker.transport(), dataset, name, Question()),
    )
    async with Listener("127.0.0.1", 0, None, None, None).serving(build_app(service, None, 1e6)) as url:
        running = asyncio.create_task(service.run())
        with closing(Caller(int(url.rpartition(":")[2]))) as caller:

            async def health(words):
                async with asyncio.timeout(60):
                    while words not in str(answer := await asyncio.to_thread(caller.call, "GET", "/health")):
                        assert not running.done(), running.exception()
                        await asyncio.sleep(0.02)
                return answer

            try:
                yield health, caller
            finally:
                running.cancel()
                await asyncio.gather(running, return_exceptions=True)


def scrape(caller):
    caller.connection.request("GET", "/metrics")
    return caller.connection.getresponse().read().decode()


async def test_a_server_is_degraded_while_a_feed_is_broken(site):
    with capture_logs() as logs:
        async with served(site) as (health, caller):
            await health("'ready'")
            write_feed(site, site.rows.assign(x10=""))
            assert await health("degraded") == (200, {"status": "degraded", "model": "m", "warnings": [WARNING]})
            status, answer = await asyncio.to_thread(caller.predict, ["0001"])
            assert (status, answer["warnings"]) == (200, [WARNING]) and answer["predictions"][0]["prediction"]
            metrics = await asyncio.to_thread(scrape, caller)
            assert 'pivot_broken_feed{party="telco"} 1' in metrics and 'pivot_broken_feed{party="shop"} 0' in metrics

            edit_config(site.telco, policy={"broken_feed": "quiet"})
            await health("'ready'")
            edit_config(site.telco, policy={"broken_feed": "stop"})
            assert (await health("telco is not ready: its feed looks broken"))[0] == 503
            # The mended feed is another file, which the running server takes up.
            write_feed(site, site.rows, "mended.csv")
            edit_config(site.telco, datasets={"test": {"path": "mended.csv"}})
            await health("'ready'")
    told = [(line["feed"], "faults" in line) for line in logs if line["event"] == "broken_feed"]
    assert sorted(told) == [("telco", False), ("telco", True)]
    lines = map(json.loads, StateDirectory(load_config(site.bank).state).audit.read_text().splitlines())
    assert [alarms(line) for line in lines if line["event"] == "serving_stopped"] == [[("telco", ["bank"])]]


async def test_a_database_is_judged_on_its_first_rows_and_may_be_one_partys_own_dataset(site):
    path = site.telco.with_name("live.db")
    live = {"url": f"sqlite:///{path}", "query": "select * from calls", "id": "id"}
    edit_config(site.telco, datasets={"live": live}, policy={"datasets": {"live": {"columns": "all"}}})
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        site.rows.to_sql("calls", database, index=False)
        async with served(site, ["test", "telco=live"]) as (health, caller):
            await health("'ready'")
            database.execute("update calls set x10 = null where id = '0001'")
            assert "warnings" not in (await asyncio.to_thread(caller.predict, ["0001"] * 30))[1]
            database.execute("update calls set x10 = null")
            await health(WARNING)


async def test_rows_that_a_partner_lacks_in_a_left_join_are_no_broken_feed(site):
    await Client(site.bank).delete("m")
    await Client(site.bank).train("train", "y", "m", max_depth=1, protocol="enhanced", hide="owner", join="left")
    few = pd.concat([site.rows[:5], site.rows.assign(id=site.rows.id + "x")])
    write_feed(site, few)
    assert "feed" not in json.dumps(await predict(site))
    write_feed(site, few.assign(x10=""))
    assert WARNING in (await predict(site))[0]["warnings"]


@pytest.mark.long
async def test_every_kind_of_stored_model_notices_the_columns_that_it_may_read(tmp_path):
    with tarfile.open(Path(__file__).with_name("stored") / "release-0.2.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    for path in tmp_path.glob("party1/test-*.csv"):
        pd.read_csv(path).assign(plan="").to_csv(path, index=False)
    bank, verdicts = Client(tmp_path / "party0" / "party.toml"), set()
    async with serving(tmp_path):
        # Under public bounds, 24 blank rows may be chance.
        for name in set(await bank.models()) - {"tree-private", "forest-threshold"}:
            model = await bank.model(name)
            job = await bank.submit({"kind": "predict", "dataset": f"test-{model.label.name}", "name": name})
            shown = describe_model(model)
            may_read = model.kind == "logistic" or model.hide in ("owner", "shape")
            may_read |= "plan " in shown or "hidden split  (party1)" in shown
            assert bool(alarms(await bank.wait(job))) == may_read, name
            verdicts.add(may_read)
    assert verdicts == {False, True}
