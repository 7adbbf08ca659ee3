"""Runs one coroutine at every party of a throwaway federation, each party a real process on RabbitMQ."""

import asyncio
import gc
import multiprocessing
import os
import platform
import sys
import traceback
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import structlog

from benchmarks.memory import MemoryTrace, peak_rss
from pivot_actors.client import use_one_heap
from pivot_actors.crypto import backend
from pivot_actors.org.storage.records import StoredCost
from pivot_actors.runtime import AmqpTransport, Cost, Identity, Message, Node, Roster, Session

DEFAULT_BROKER = "amqp://guest:guest@127.0.0.1:5672/"
MIB, GIB = 2**20, 2**30


class BenchmarkReady(Message):
    """The sender has finished setting up."""


@dataclass(frozen=True)
class PartyRun:
    """`cost` runs from the party's last `start_clock` or `meter.take`, or else from the start of its session."""

    result: Any
    cost: Cost
    peak_rss: int
    memory: MemoryTrace


@dataclass(frozen=True)
class Totals:
    """The slowest party's time, rounds and memory, and everybody's CPU time and traffic. The broker's are left out."""

    seconds: float
    cpu_seconds: float
    bytes: float
    rounds: float
    peak_rss: int

    @classmethod
    def of(cls, runs: Sequence[PartyRun]) -> "Totals":
        return cls.of_costs([run.cost for run in runs], max(run.peak_rss for run in runs))

    @classmethod
    def of_costs(cls, costs: Sequence[Cost | StoredCost], peak_rss: int) -> "Totals":
        return cls(
            max(cost.seconds for cost in costs),
            sum(cost.cpu_seconds for cost in costs),
            sum(cost.bytes for cost in costs),
            max(cost.rounds for cost in costs),
            peak_rss,
        )

    def mean_of(self, count: int) -> "Totals":
        spent = ("seconds", "cpu_seconds", "bytes", "rounds")
        return replace(self, **{name: getattr(self, name) / count for name in spent})

    def __str__(self) -> str:
        return (
            f"{self.seconds:.2f} s, {self.cpu_seconds:.2f} CPU s, {self.bytes / MIB:,.0f} MiB sent, "
            f"{self.rounds:,.0f} rounds, {self.peak_rss / MIB:,.0f} MiB at the largest party"
        )


def phase_table(costs: Sequence[Cost | StoredCost]) -> str:
    """From each party's cost."""
    lines = ["| phase | s, mean party | CPU s, all parties | MiB sent | rounds |", "| --- |" + " ---: |" * 4]
    for name in dict.fromkeys(name for cost in costs for name in cost.phases):
        parts = [cost.phases[name] for cost in costs if name in cost.phases]
        seconds, cpu = sum(part.seconds for part in parts) / len(costs), sum(part.cpu_seconds for part in parts)
        sent, rounds = sum(part.bytes for part in parts) / MIB, max(part.rounds for part in parts)
        lines.append(f"| {name} | {seconds:.1f} | {cpu:.1f} | {sent:,.0f} | {rounds:,} |")
    return "\n".join(lines)


def describe_machine(paillier: bool = False) -> str:
    """IFMA speeds up Paillier alone, so it helps only a run that has some."""
    ifma = "not used, as no job runs Paillier"
    if paillier:
        ifma = f"not used ({reason})" if (reason := backend.fallback_reason()) else "used, by the Paillier jobs alone"
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()
    code = "the C kernel" if backend.compiled("lattice") else "portable code"
    return f"{cores} {platform.machine()} cores, {code}; IFMA is {ifma}"


async def start_clock(session: Session) -> None:
    """Wait until every party has set up, and forget the cost so far."""
    await session.all_gather(BenchmarkReady())
    session.meter.take()


def run_processes(
    parties: int, protocol: Callable[..., Awaitable[Any]], *arguments: Any, broker: str | Sequence[str] = DEFAULT_BROKER
) -> list[PartyRun]:
    """Run `protocol(session, *arguments)` everywhere. It must be a top-level coroutine function of a module.

    `broker` is one address for all, or one for each party.
    """
    brokers = [broker] * parties if isinstance(broker, str) else broker
    identities = [Identity.generate(f"party{number}") for number in range(parties)]
    roster = Roster(f"benchmark-{os.urandom(6).hex()}", [identity.card for identity in identities])
    with ProcessPoolExecutor(parties, multiprocessing.get_context("spawn")) as pool:
        futures = [
            pool.submit(_play, each.to_bytes(), roster, url, protocol, arguments)
            for each, url in zip(identities, brokers, strict=True)
        ]
        failures = [f"party{me}: {future.exception()}" for me, future in enumerate(futures) if future.exception()]
    if failures:
        raise RuntimeError("\n".join(failures))
    return [future.result() for future in futures]


def _play(
    identity: bytes, roster: Roster, broker: str, protocol: Callable[..., Awaitable[Any]], arguments: Sequence[Any]
) -> PartyRun:
    async def play() -> PartyRun:
        transport, memory = AmqpTransport(broker), MemoryTrace()
        async with Node(Identity.from_bytes(identity), roster, transport) as node:
            try:
                async with node.session(
                    "benchmark", roster.digest, on_progress=lambda progress: memory.note(progress.done, progress.total)
                ) as session:
                    session.meter.take()
                    result = await protocol(session, *arguments)
                    return PartyRun(result, session.meter.take(), peak_rss(), memory)
            finally:
                await transport.delete_letters()

    structlog.configure(
        wrapper_class=structlog.make_filtering_bound_logger("warning"),
        logger_factory=structlog.PrintLoggerFactory(sys.stderr),
    )
    # Both as in a client.
    use_one_heap()
    gc.freeze()
    try:
        return asyncio.run(play())
    except Exception:
        # Not every error survives the trip to the parent.
        raise RuntimeError(traceback.format_exc()) from None
