"""How a serving session is connected: one queue of its own at each party, over connections of its own.

So `pivot serve` can run beside its party's client under the same identity, and no request queues behind a training.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractAsyncContextManager
from dataclasses import replace

from pivot_actors.org.serving.invitation import ServingInvitation
from pivot_actors.runtime import Identity, Node, Roster, Session, Transport
from pivot_actors.runtime.transports.base import Endpoint

# How long a party may take to join, or stay silent. Callers wait this long for their 503, so it is short.
SILENCE_SECONDS = 5.0


class _OneQueueTransport(Transport):
    """Sends every frame to one queue name. A visitor's queue gets no broadcasts, so each peer is sent a copy."""

    def __init__(self, carrier: Transport, queue: str) -> None:
        self._carrier = carrier
        self._queue = queue

    @property
    def connected(self) -> bool:  # type: ignore[override]
        return self._carrier.connected

    @property
    def congested(self) -> bool:  # type: ignore[override]
        return self._carrier.congested

    async def open(self, endpoint: Endpoint) -> None:
        self._peers = [party for party in range(len(endpoint.roster.cards)) if party != endpoint.me]
        await self._carrier.open(replace(endpoint, queues=(self._queue,), visitor=True))

    async def close(self) -> None:
        await self._carrier.close()

    def publish(self, to: int | None, queue: str, frame: Sequence[bytes]) -> None:
        for party in self._peers if to is None else [to]:
            self._carrier.publish(party, self._queue, frame)

    def trouble(self, party: int | None = None) -> str | None:
        return self._carrier.trouble(party)

    async def post(self, to: int, letter: bytes, timeout: float) -> None:
        raise RuntimeError("a serving connection has no letters")

    async def next_letter(self) -> tuple[bytes, Callable[[], None]]:
        raise RuntimeError("a serving connection has no letters")

    async def delete_letters(self) -> None:
        raise RuntimeError("a serving connection has no letters")


def serving_node(identity: Identity, federation: Roster, invitation: ServingInvitation, carrier: Transport) -> Node:
    """A node that knows the invited members only. `carrier` is a transport that nothing else uses."""
    cards = [federation.cards[federation.names.index(name)] for name in invitation.members]
    queue = f"serve_{invitation.id.replace('-', '_')}"
    return Node(identity, Roster(federation.name, cards), _OneQueueTransport(carrier, queue))


def open_session(node: Node, invitation: ServingInvitation, asker: str) -> AbstractAsyncContextManager[Session]:
    """The handshake fails unless everyone has the same invitation from the same asker."""
    terms = f"{asker}\n{invitation.model_dump_json()}".encode()
    return node.session(f"serve.{invitation.id}", terms, timeout=SILENCE_SECONDS, deadline=math.inf)
