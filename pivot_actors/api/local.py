"""The protocol between parties that live in this process, for code that cannot await and keeps no files."""

import asyncio
import threading
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TypeVar

from pivot_actors import learners
from pivot_actors.crypto.paillier.threshold import KeyShare
from pivot_actors.data import Table
from pivot_actors.models.model import Model
from pivot_actors.models.options import TrainOptions
from pivot_actors.models.question import Question
from pivot_actors.mpc import MpcActor
from pivot_actors.phases.keygen import generate_key, key_bits_needed
from pivot_actors.phases.party import NO_SECRET, Party
from pivot_actors.runtime import Session, run_together

T = TypeVar("T")

# By number of parties and key size, so that cross-validation generates one key and not one a fold.
_keys: dict[tuple[int, int], list[KeyShare]] = {}
_keys_lock = threading.Lock()


@dataclass(frozen=True)
class LocalModel:
    """A released model with every party's secret part of it. Estimators pickle it, so its fields stay as they are."""

    released: Model
    key_bits: int | None
    parts: tuple[bytes, ...] = field(repr=False)

    def predict(
        self, tables: Sequence[Table], question: Question, on_warnings: Callable[[list[str]], None] | None = None
    ) -> learners.Answers:
        """`on_warnings` gets the parties' doubts about their rows, in the caller's thread."""
        doubts: list[str] = []

        async def predict(party: Party) -> learners.Answers | None:
            me = party.session.me
            return await learners.predict(party, self.released, self.parts[me], tables[me], 0, question, doubts.extend)

        answer = _run_parties(len(tables), self.key_bits, predict)[0]
        assert answer is not None
        if on_warnings is not None:
            on_warnings(list(dict.fromkeys(doubts)))
        return answer


def train_locally(tables: Sequence[Table], label: str, options: TrainOptions) -> tuple[LocalModel, list[str]]:
    """The model, and the parties' warnings. The tables are aligned already."""

    async def train(party: Party) -> learners.Trained:
        table = tables[party.session.me]
        return await learners.train(party, table, label, options, whole=table)

    key_bits = key_bits_needed(options)
    trained = _run_parties(len(tables), key_bits, train)
    warnings = dict.fromkeys(warning for each in trained for warning in each.warnings)
    return LocalModel(trained[0].model, key_bits, tuple(each.part for each in trained)), list(warnings)


def _key_shares(parties: int, key_bits: int) -> list[KeyShare]:
    async def make_key(session: Session) -> KeyShare:
        async with MpcActor(session) as mpc:
            return await generate_key(session, mpc, key_bits)

    with _keys_lock:
        if (parties, key_bits) not in _keys:
            _keys[parties, key_bits] = _run_blocking(parties, make_key)
        return _keys[parties, key_bits]


def _run_parties(parties: int, key_bits: int | None, protocol: Callable[[Party], Awaitable[T]]) -> list[T]:
    keys = None if key_bits is None else _key_shares(parties, key_bits)

    async def play(session: Session) -> T:
        async with MpcActor(session) as mpc:
            return await protocol(Party(session, mpc, keys[session.me] if keys else None, NO_SECRET))

    return _run_blocking(parties, play)


def _run_blocking(parties: int, protocol: Callable[[Session], Awaitable[T]]) -> list[T]:
    """In a thread of its own, because a notebook's thread has a running loop already."""
    loop = asyncio.new_event_loop()
    task = loop.create_task(run_together(parties, protocol))

    async def finish() -> list[T]:
        return await task

    def run() -> list[T]:
        with asyncio.Runner(loop_factory=lambda: loop) as runner:
            return runner.run(finish())

    with ThreadPoolExecutor(1) as pool:
        try:
            return pool.submit(run).result()
        except KeyboardInterrupt:
            with suppress(RuntimeError):  # The loop may have closed meanwhile.
                loop.call_soon_threadsafe(task.cancel)
            raise
