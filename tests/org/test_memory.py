"""Jobs between organisations that a service's limit on memory stops."""

import asyncio
from contextlib import AsyncExitStack

import pytest
from structlog.testing import capture_logs

from pivot_actors.errors import PivotError
from pivot_actors.org import FrontEnd, Organisation, load_config, parse_job, write_trial_federation
from pivot_actors.runtime import MemoryBroker
from tests.support.federation import small_tables
from tests.support.machines import pretend_service

pytestmark = pytest.mark.usefixtures("toy_group")

MIB = 2**20


async def train(folder, **options):
    """The first party's record."""
    configs = [load_config(path) for path in write_trial_federation(folder, small_tables(2), "amqp://127.0.0.1")]
    broker, front_end = MemoryBroker(), FrontEnd(configs[0])
    job = parse_job({"kind": "train", "dataset": "train", "label": "y", "name": "model", "options": options})
    async with AsyncExitStack() as stack, asyncio.timeout(120):
        for config in configs:
            await stack.enter_async_context(Organisation(config, broker.transport()))
        return await front_end.wait(await front_end.submit(job))


async def test_a_service_s_limit_lets_a_small_job_through_and_stops_a_large_one(monkeypatch, tmp_path):
    pretend_service(monkeypatch, tmp_path, 300 * MIB)
    with capture_logs() as events:
        record = await train(tmp_path / "small", max_depth=1)
    assert "fits_memory" in {entry.purpose for entry in record.disclosed}
    assert [each["limit"] for each in events if each["event"] == "memory_estimated"] == [300 * MIB] * 2
    with pytest.raises(PivotError, match=r"would not fit in the memory of party0 and party1.*lower --max-depth"):
        await train(tmp_path / "large", max_depth=16, protocol="enhanced", hide="shape")


async def test_a_file_that_would_not_fit_is_given_up_while_it_is_read(monkeypatch, tmp_path):
    pretend_service(monkeypatch, tmp_path, 300 * MIB, in_use=280 * MIB)
    monkeypatch.setattr("pivot_actors.data.readers.body.CELLS_BETWEEN_CHECKS", 100)
    with pytest.raises(PivotError, match=r"does not fit in (its )?memory"):
        await train(tmp_path / "trial")
