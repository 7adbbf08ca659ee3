"""Runs independent MPC programs side by side, so that they share their rounds and their messages.

The programs take turns. A turn ends when a program has a round's messages ready. Once all have had theirs, the messages
travel together. Every party follows the same order, so both ends of a pair spend each OT on the same gate.
"""

import types
from collections.abc import Callable, Coroutine, Generator, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any, TypeVar, overload

from pivot_actors.mpc.blame import blame
from pivot_actors.mpc.engine import Engine
from pivot_actors.runtime import Message, Session

A = TypeVar("A")
B = TypeVar("B")
C = TypeVar("C")
M = TypeVar("M", bound=Message)
Program = Coroutine[Any, Any, A]

_TURN_ENDS = object()


@types.coroutine
def _end_turn() -> Generator[Any, None, None]:
    yield _TURN_ENDS


class Bundle(Message):
    """The fields of the padded messages that several programs send in one round, in the order of their turns."""

    fields: tuple[bytes, ...]


@cache
def _byte_fields(kind: type[Message]) -> tuple[str, ...]:
    """The names of its fields, or none unless all hold bytes."""
    return tuple(kind.model_fields) if all(each.annotation is bytes for each in kind.model_fields.values()) else ()


@dataclass(repr=False)
class _Exchange:
    outgoing: dict[int, Message]
    kind: type[Message]
    senders: Sequence[int]
    may_be_bundled: bool
    received: dict[int, Any] = field(default_factory=dict)


def _sorted_out(exchanges: Iterable[_Exchange]) -> tuple[list[_Exchange], list[_Exchange]]:
    """Those that travel alone, and those that make up a bundle."""
    alone: list[_Exchange] = []
    bundled: list[_Exchange] = []
    for exchange in exchanges:
        (bundled if exchange.may_be_bundled else alone).append(exchange)
    return (alone, bundled) if len(bundled) > 1 else (alone + bundled, [])


class _TakingTurns(Session):
    """The same session, but an exchange or an opening ends the turn, and waits for `deliver`."""

    def __init__(self, session: Session) -> None:
        vars(self).update(vars(session))
        self._waiting: list[_Exchange] = []

    async def exchange(
        self, outgoing: Mapping[int, Message], kind: type[M], senders: Iterable[int] | None = None
    ) -> dict[int, M]:
        expected = self.peers if senders is None else tuple(senders)
        return await self._post(_Exchange(dict(outgoing), kind, expected, bool(_byte_fields(kind))))

    async def _open(self, contribution: M, recipients: Sequence[int] | None) -> list[M] | None:
        chosen = self.everyone if recipients is None else recipients
        outgoing: dict[int, Message] = {peer: contribution for peer in self.peers if peer in chosen}
        received = await self._post(_Exchange(outgoing, type(contribution), self.peers * (self.me in chosen), False))
        return [received.get(party, contribution) for party in self.everyone] if self.me in chosen else None

    async def _post(self, exchange: _Exchange) -> dict[int, Any]:
        self._waiting.append(exchange)
        await _end_turn()
        return exchange.received

    async def deliver(self) -> None:
        waiting, self._waiting = self._waiting, []
        for peer in self.peers:
            alone, bundled = _sorted_out(each for each in waiting if peer in each.outgoing)
            for each in alone:
                await self.send(peer, each.outgoing.pop(peer))
            if bundled:
                messages = [each.outgoing.pop(peer) for each in bundled]
                await self.send(peer, Bundle(fields=tuple(value for each in messages for value in vars(each).values())))
        for peer in self.peers:
            alone, bundled = _sorted_out(each for each in waiting if peer in each.senders)
            for each in alone:
                each.received[peer] = await self.receive(peer, each.kind)
            if bundled:
                self._unbundle(peer, await self.receive(peer, Bundle), bundled)

    def _unbundle(self, peer: int, bundle: Bundle, exchanges: list[_Exchange]) -> None:
        with blame(self, peer):
            if len(bundle.fields) != sum(len(_byte_fields(each.kind)) for each in exchanges):
                raise ValueError("a bundle holds other messages than were due")
        values = iter(bundle.fields)
        for each in exchanges:
            each.received[peer] = each.kind(**{name: next(values) for name in _byte_fields(each.kind)})


@types.coroutine
def _take_turn(program: Program[A]) -> Generator[Any, None, list[A]]:
    """The program's result if it ends in this turn, else nothing. What else it waits for goes to the event loop."""
    resume: Callable[[], Any] = partial(program.send, None)
    while True:
        try:
            awaited = resume()
        except StopIteration as end:
            return [end.value]
        if awaited is _TURN_ENDS:
            return []
        try:
            yield awaited
            resume = partial(program.send, None)
        except BaseException as error:
            resume = partial(program.throw, error)


@overload
async def in_step(engine: Engine, first: Program[A], second: Program[B], /) -> tuple[A, B]: ...
@overload
async def in_step(engine: Engine, first: Program[A], second: Program[B], third: Program[C], /) -> tuple[A, B, C]: ...
@overload
async def in_step(engine: Engine, *programs: Program[A]) -> tuple[A, ...]: ...
async def in_step(engine: Engine, *programs: Program[Any]) -> tuple[Any, ...]:
    """Each program's result, in the rounds of the longest. Programs may call this too."""
    session = engine.session
    results: list[list[Any]] = [[] for _ in programs]
    engine.session = turns = session if isinstance(session, _TakingTurns) else _TakingTurns(session)
    try:
        while True:
            for program, result in zip(programs, results, strict=True):
                if not result:
                    result += await _take_turn(program)
            if all(results):
                return tuple(result[0] for result in results)
            await (_end_turn() if turns is session else turns.deliver())
    finally:
        for program in programs:
            program.close()
        engine.session = session
