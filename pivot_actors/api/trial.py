"""Every organisation's real service in this one process, which therefore holds all their secrets."""

import asyncio
import hashlib
import tempfile
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

from pivot_actors.data import Table
from pivot_actors.errors import PivotError
from pivot_actors.org import FrontEnd, Organisation, open_trial
from pivot_actors.org.orders import Job
from pivot_actors.org.storage.records import JobRecord
from pivot_actors.reports.files import prepare_folder
from pivot_actors.runtime import MemoryBroker

OnProgress = Callable[[JobRecord], None]


@dataclass(frozen=True)
class Trial:
    front_ends: Mapping[str, FrontEnd]
    organisations: Sequence[Organisation]

    async def run(self, submitter: str, job: Job, on_progress: OnProgress | None) -> dict[str, JobRecord]:
        """Every party's record of the finished job."""
        work = asyncio.create_task(self._run(submitter, job, on_progress))
        tasks = [work, *(asyncio.create_task(organisation.broken()) for organisation in self.organisations)]
        try:
            await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for task in tasks:
                task.cancel()
        # If a party broke, no one will restart it. Leaving the trial replaces this cancellation by its fault.
        return await work

    async def _run(self, submitter: str, job: Job, on_progress: OnProgress | None) -> dict[str, JobRecord]:
        job_id = await self.front_ends[submitter].submit(job)
        try:
            await self.front_ends[submitter].wait(job_id, on_progress)
        except PivotError as error:
            raise await self._full_cause(submitter, job_id) or error from None
        return dict(
            zip(self.front_ends, await asyncio.gather(*(d.wait(job_id) for d in self.front_ends.values())), strict=True)
        )

    async def _full_cause(self, submitter: str, job_id: str) -> PivotError | None:
        """Peers hear only the public half of a failure, but here one user stands for all parties."""
        failure = (await self.front_ends[submitter].job(job_id)).failure
        if failure is None or failure.party == submitter or failure.party not in self.front_ends:
            return None
        try:
            await asyncio.wait_for(self.front_ends[failure.party].wait(job_id), timeout=5)
        except PivotError as error:
            return type(error)(f"{failure.party}: {error}")
        except TimeoutError:
            pass
        return None


@asynccontextmanager
async def start_trial(
    datasets: Mapping[str, Mapping[str, Table]], broker: str | None, state: Path | None
) -> AsyncIterator[Trial]:
    """`datasets` maps each party to its tables. Without `state`, the identities and keys end with the trial."""
    async with AsyncExitStack() as stack:
        folder = state or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="pivot-trial-")))
        prepare_folder(folder)
        # Keys belong to one list of parties, so each list has a folder of its own.
        parties = hashlib.sha256(" ".join(datasets).encode()).hexdigest()[:12]
        configs = open_trial(folder / f"trial-{parties}", list(datasets), broker)
        memory = MemoryBroker()
        organisations: list[Organisation] = []
        for config in configs:
            transport = memory.transport() if broker is None else config.transport()
            organisation = Organisation(config, transport, tables=dict(datasets[config.name]))
            organisations.append(await stack.enter_async_context(organisation))
        stack.push_async_callback(Organisation.disband, organisations)
        yield Trial({config.name: FrontEnd(config) for config in configs}, organisations)
