"""`pivot serve` and a partner's client as real processes on RabbitMQ."""

import asyncio
import itertools
import json
import resource
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import pandas as pd
import pytest

from pivot_actors.org import parse_job
from tests.support.commands import pivot
from tests.support.federation import Clients, edit_config, small_tables
from tests.support.proxy import Proxy
from tests.support.serving import Caller, Server


def test_it_serves_through_the_loss_of_the_broker_and_of_a_partner(broker_url, tmp_path):
    with Clients.trial(tmp_path, broker_url, small_tables(parties=2)) as clients, Proxy(broker_url) as proxy:
        training = {"kind": "train", "dataset": "train", "label": "y", "name": "m", "options": {"max_depth": 2}}
        clients.run(parse_job(training))
        job = clients.run(parse_job({"kind": "predict", "dataset": "test", "name": "m"}))
        batch = asyncio.run(clients[0].front_end.predictions(job.id))
        pairs = zip(batch.ids, batch.values, strict=True)
        rows = [{"id": text, "prediction": ["no", "yes"][value]} for text, value in pairs]
        expected = 200, {"model": "m", "predictions": rows}
        edit_config(clients[0].path, broker={"url": proxy.url})

        with Server(clients[0].path, "test", "m") as server:
            server.await_health()
            assert server.predict(batch.ids) == expected

            clients[0].stop()
            proxy.refusing = True
            proxy.cut()
            assert "broker" in server.await_health(503)["error"]
            proxy.refusing = False
            server.await_health()
            assert server.predict(batch.ids) == expected

            clients[1].kill()
            status, answer = server.predict(batch.ids)
            assert status == 503 and "party1" in answer["error"]
            clients[1].start()
            server.await_health()
            assert server.predict(batch.ids) == expected

            edit_config(clients[1].path, policy={"serving": False})
            assert server.process.wait(60) == 1
            assert "party1 does not serve 'm': it does not answer for single ids" in server.log.read_text()


@pytest.fixture(scope="module")
def federation(broker_url, tmp_path_factory):
    """Two clients, and for each of two models the batch's probability of each id."""
    with Clients.trial(tmp_path_factory.mktemp("serve"), broker_url, small_tables(parties=2)) as clients:
        chances = {}
        for name, depth in (("old", 1), ("new", 3)):
            options = {"max_depth": depth, "probabilities": True}
            clients.run(
                parse_job({"kind": "train", "dataset": "train", "label": "y", "name": name, "options": options})
            )
            job = clients.run(parse_job({"kind": "predict", "dataset": "test", "name": name, "probabilities": True}))
            batch = asyncio.run(clients[0].front_end.predictions(job.id))
            chances[name] = dict(zip(batch.ids, batch.probabilities[:, 1].tolist(), strict=True))
        assert chances["old"] != chances["new"]
        yield clients, chances


@pytest.mark.long
def test_a_promotion_under_64_connections_fails_no_request(federation):
    clients, chances = federation
    path, answered = clients[0].path, set()
    own = pd.read_csv(path.with_name("test.csv"), dtype={"id": str}).set_index("id")

    def call(number):
        models, give_up = [], time.monotonic() + 120
        with closing(Caller(server.port)) as caller:
            for text in itertools.islice(itertools.cycle(own.index), number, None):
                body = {"ids": [text], "values": [json.loads(own.loc[text].to_json()) if number % 8 == 0 else None]}
                status, answer = caller.call("POST", "/predict", json.dumps(body).encode())
                assert status == 200, answer
                chance = answer["predictions"][0]["probabilities"]["yes"]
                assert chance == pytest.approx(chances[answer["model"]][text], abs=1e-4)
                models.append(answer["model"])
                answered.add(number)
                if models[-5:] == ["new"] * 5 or time.monotonic() > give_up:
                    return models

    pivot("promote", "--config", path, "--name", "old", "--as", "live")
    with (
        Server(path, "test", "live", "--probabilities", "--max-rate", "100000") as server,
        ThreadPoolExecutor(64) as pool,
    ):
        assert server.await_health() == {"status": "ready", "model": "old"}
        callers = [pool.submit(call, number) for number in range(64)]
        while len(answered) < 64 and not any(caller.done() for caller in callers):
            time.sleep(0.05)
        pivot("promote", "--config", path, "--name", "new", "--as", "live")
        for caller in callers:
            assert [model for model, _ in itertools.groupby(caller.result())] == ["old", "new"]
        assert server.health() == (200, {"status": "ready", "model": "new"})
        assert server.stop() == 0


@pytest.mark.long
def test_2000_silent_connections_neither_lock_it_nor_use_up_its_descriptors(federation):
    clients, chances = federation
    server = Server(clients[0].path, "test", "old")
    server.command = ["sh", "-c", 'ulimit -n 1024 && exec "$@"', "sh", *server.command]
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    with server, ExitStack() as stack:
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(limits[0], 2500), limits[1]))
        stack.callback(resource.setrlimit, resource.RLIMIT_NOFILE, limits)
        server.await_health()
        before = server.predict(list(chances["old"]))
        for _ in range(2000):
            stack.enter_context(socket.create_connection(("127.0.0.1", server.port), timeout=60))
        for _ in range(4):
            start = time.monotonic()
            assert server.predict(list(chances["old"])) == before and before[0] == 200
            print(f"answered after {time.monotonic() - start:.2f} s")
        assert "serving_setback" not in server.log.read_text()


@pytest.mark.long
def test_sigterm_ends_it_while_a_query_hangs(federation):
    path = federation[0][0].path
    path.with_name("empty.db").touch()
    endless = "with recursive n(id) as (select 1 union all select id + 1 from n) select * from n where id < 0"
    edit_config(path, datasets={"slow": {"url": "sqlite:///empty.db", "query": endless, "id": "id"}})
    edit_config(path, policy={"datasets": {"slow": {"columns": ["x00", "x01"]}}})
    with Server(path, "slow", "old") as server:
        assert "reading its dataset" in server.await_health(503)["error"]
        assert server.stop() == 0
