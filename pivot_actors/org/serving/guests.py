"""A client's part in the serving sessions to which its partners invite it."""

import asyncio
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Self

import structlog

from pivot_actors.data import Table
from pivot_actors.errors import PivotError
from pivot_actors.org.files import StorageError
from pivot_actors.org.serving.invitation import ServingInvitation
from pivot_actors.org.serving.room import meet, room_node
from pivot_actors.org.serving.seat import Premises, Seat
from pivot_actors.org.storage.store import Store
from pivot_actors.runtime import Identity, Node, PeerAborted, PeerLost, Transport

# How long the model and the index stay ready for an asker that has gone silent.
_WAIT_SECONDS = 30.0
# A visit that has ended keeps its place for a moment, which bounds how fast a peer can fill the audit record.
_REST_SECONDS = 1.0

log = structlog.get_logger()


@dataclass
class _Visit:
    asker: str
    invitation: ServingInvitation
    node: Node
    earlier_visits: int
    wanted_at: float = field(default_factory=time.monotonic)
    seat: Seat | None = None


class ServingGuests:
    """Runs for as long as `async with` lasts. Nothing that happens in a session can stop the client."""

    def __init__(self, store: Store, identity: Identity, tables: Mapping[str, Table], transport: Transport) -> None:
        self._store, self._identity, self._transport = store, identity, transport
        self._premises = Premises(store, tables)
        self._visits: dict[tuple[str, str], tuple[_Visit, asyncio.Task[None]]] = {}

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        visits = list(self._visits.values())
        for visit, task in visits:
            visit.node.announce_stop()
            task.cancel()
        await asyncio.gather(*(task for _, task in visits), return_exceptions=True)

    def invite(self, asker: str, invitation: ServingInvitation) -> None:
        """A replayed invitation does no harm: nobody comes to its handshake."""
        config, key = self._store.config, (asker, invitation.id)
        if key in self._visits:
            self._visits[key][0].wanted_at = time.monotonic()
            return
        members, earlier = invitation.members, sum(name == asker for name, _ in self._visits)
        known = members == tuple(dict.fromkeys(name for name in members if name in config.federation.names))
        if not known or asker == config.name or not {asker, config.name} <= set(members):
            log.warning("set_aside", sender=asker, cause="the invitation to serve names the wrong parties")
        elif earlier > self._premises.policy.admission().config.policy.max_open_jobs:
            # The one before it is let in, to be told why it is refused.
            log.warning("set_aside", sender=asker, cause="too many invitations to serve")
        else:
            node = room_node(self._identity, config.federation.roster(), invitation, self._transport.sibling())
            visit = _Visit(asker, invitation, node, earlier)
            task = asyncio.create_task(self._run(visit), name=f"serving {invitation.id}")
            self._visits[key] = visit, task
            task.add_done_callback(lambda _: self._visits.pop(key))

    async def _run(self, visit: _Visit) -> None:
        context = {"serving": visit.invitation.id, "asker": visit.asker}
        try:
            async with visit.node:
                while time.monotonic() - visit.wanted_at < _WAIT_SECONDS:
                    with suppress(PeerLost):
                        await self._attend(visit)
            log.info("serving_ended", **context, cause="the asker did not come back")
        except PivotError as error:
            by_choice = isinstance(error, PeerAborted) and error.cancelled
            (log.info if by_choice else log.warning)("serving_ended", **context, cause=str(error))
        except Exception as error:
            log.error("unexpected_error", **context, exc_info=error)
        await asyncio.sleep(_REST_SECONDS)

    async def _attend(self, visit: _Visit) -> None:
        # Admission comes after the handshake, so that the asker hears of a refusal.
        async with meet(visit.node, visit.invitation, visit.asker) as session:
            try:
                visit.seat = visit.seat or await asyncio.to_thread(self._admit, visit)
                async with visit.seat.batches(session) as batches:
                    await batches.follow()
            finally:
                visit.wanted_at = time.monotonic()

    def _admit(self, visit: _Visit) -> Seat:
        invitation = visit.invitation
        try:
            return Seat(self._premises, invitation, visit.asker, visit.earlier_visits)
        except PivotError as error:
            with suppress(StorageError):
                self._store.state.append_audit(
                    "serving_refused",
                    serving=invitation.id,
                    asker=visit.asker,
                    model=invitation.model,
                    cause=error.public,
                )
            raise
