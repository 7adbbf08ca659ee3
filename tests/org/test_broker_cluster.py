"""Three RabbitMQ nodes. Starting them takes a minute of CPU time, so this runs only with PIVOT_TEST_CLUSTER=1."""

import asyncio
import os

import pytest

from benchmarks.faults_injection import Steps
from pivot_actors.org import parse_job, write_trial_federation
from tests.support.broker import PrivateCluster
from tests.support.federation import edit_config, small_tables
from tests.support.forked import ForkedClients
from tests.support.nodes import until


@pytest.mark.skipif(not os.environ.get("PIVOT_TEST_CLUSTER"), reason="set PIVOT_TEST_CLUSTER=1 to start three nodes")
@pytest.mark.timeout(900)
def test_a_training_survives_the_loss_of_any_one_node(tmp_path):
    async def train(name, lost=None):
        front_end, steps = clients[0].front_end, Steps(clients[0])
        job = {"kind": "train", "dataset": "train", "label": "y", "name": name, "options": {"max_depth": 3}}
        job_id = await front_end.submit(parse_job(job))
        if lost:
            await until(lambda: steps.of(job_id) == "train")
            clients[0].pause()  # so that the job cannot end before the node does
            lost.stop(kill=True)
            clients[0].resume()
        await asyncio.wait_for(front_end.wait(job_id), 120)
        return await front_end.model(name)

    with PrivateCluster() as cluster:
        paths = write_trial_federation(tmp_path, small_tables(), cluster.url)
        hosts = [f"127.0.0.1:{node.port}" for node in cluster.nodes]
        for party, path in enumerate(paths):
            edit_config(path, broker={"url": f"amqp://guest:guest@{','.join(hosts[party:] + hosts[:party])}/"})
        with ForkedClients(paths) as clients:
            undisturbed = asyncio.run(train("undisturbed"))
            for number, node in enumerate(cluster.nodes):
                assert asyncio.run(train(f"model-{number}", node)) == undisturbed
                assert "broker_lost" in [event["event"] for event in clients[number].events()]
                # While the node is still down, a client starts and a new job runs.
                clients[number].stop()
                clients[number].start()
                clients.run(parse_job({"kind": "predict", "dataset": "test", "name": f"model-{number}"}))
                node.start()
            assert not any("another process" in client.log.read_text() for client in clients)
