"""A client's part in the serving sessions to which its partners invite it."""

import asyncio
import time
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Self

import structlog

from pivot_actors.errors import PivotError
from pivot_actors.org.admission import Admission
from pivot_actors.org.files import StorageError
from pivot_actors.org.serving.connection import open_session, serving_node
from pivot_actors.org.serving.invitation import ServingInvitation
from pivot_actors.org.serving.participant import Participant, ServingResources
from pivot_actors.org.serving.setbacks import Setbacks, is_setback
from pivot_actors.org.storage.store import Store
from pivot_actors.runtime import Identity, Node, PeerAborted, PeerLost, Transport

# How long the model and the index stay ready for an asker that has gone silent.
_WAIT_SECONDS = 30.0
# A service that has ended keeps its place for a moment, which bounds how fast a peer can fill the audit record.
_REST_SECONDS = 1.0

log = structlog.get_logger()


@dataclass
class _Service:
    """What one invitation asks for, through any number of sessions."""

    asker: str
    invitation: ServingInvitation
    node: Node
    setbacks: Setbacks
    earlier_services: int
    wanted_at: float = field(default_factory=time.monotonic)
    participant: Participant | None = None


class ServingPartner:
    """Runs for as long as `async with` lasts. Nothing that happens in a session can stop the client."""

    def __init__(self, store: Store, identity: Identity, admission: Admission, transport: Transport) -> None:
        self._store, self._identity, self._transport = store, identity, transport
        self._resources = ServingResources(store, admission)
        self._services: dict[tuple[str, str], tuple[_Service, asyncio.Task[None]]] = {}

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        services = list(self._services.values())
        for service, task in services:
            service.node.announce_stop()
            task.cancel()
        await asyncio.gather(*(task for _, task in services), return_exceptions=True)

    def invite(self, asker: str, invitation: ServingInvitation) -> None:
        """A replayed invitation does no harm: nobody comes to its handshake."""
        config, key = self._store.config, (asker, invitation.id)
        if key in self._services:
            self._services[key][0].wanted_at = time.monotonic()
            return
        # A promotion overlaps with the service that it replaces, so that one is not counted.
        earlier = sum(name == asker and other != invitation.replaces for name, other in self._services)
        members = invitation.members
        known = members == tuple(dict.fromkeys(name for name in members if name in config.federation.names))
        if not known or asker == config.name or not {asker, config.name} <= set(members):
            log.warning("set_aside", sender=asker, cause="the invitation to serve names the wrong parties")
        elif earlier > self._resources.admission.config.policy.max_open_jobs:
            # The one before it is let in, to be told why it is refused.
            log.warning("set_aside", sender=asker, cause="too many invitations to serve")
        else:
            node = serving_node(self._identity, config.federation.roster(), invitation, self._transport.sibling())
            service = _Service(asker, invitation, node, Setbacks(config.name), earlier)
            task = asyncio.create_task(self._run(service), name=f"serving {invitation.id}")
            self._services[key] = service, task
            task.add_done_callback(lambda _: self._services.pop(key))

    async def _run(self, service: _Service) -> None:
        context = {"serving": service.invitation.id, "asker": service.asker}
        try:
            async with service.node:
                while time.monotonic() - service.wanted_at < _WAIT_SECONDS:
                    with suppress(PeerLost):
                        await self._hold_session(service)
            log.info("serving_ended", **context, cause="the asker did not come back")
        except PivotError as error:
            by_choice = isinstance(error, PeerAborted) and error.cancelled
            (log.info if by_choice else log.warning)("serving_ended", **context, cause=str(error))
        except Exception as error:
            log.error("unexpected_error", **context, exc_info=error)
        await asyncio.sleep(_REST_SECONDS)

    async def _hold_session(self, service: _Service) -> None:
        # Admission comes after the handshake, so that the asker hears of a refusal.
        async with open_session(service.node, service.invitation, service.asker) as session:
            try:
                with service.setbacks.survived():
                    service.participant = service.participant or await asyncio.to_thread(self._admit, service)
                    async with service.participant.batches(session) as batches:
                        service.setbacks.over()
                        await batches.follow()
            finally:
                service.wanted_at = time.monotonic()

    def _admit(self, service: _Service) -> Participant:
        invitation = service.invitation
        try:
            return Participant(self._resources, invitation, service.asker, service.earlier_services)
        except PivotError as error:
            if is_setback(error):
                raise
            with suppress(StorageError):
                self._store.state.append_audit(
                    "serving_refused",
                    serving=invitation.id,
                    asker=service.asker,
                    model=invitation.model,
                    cause=error.public,
                )
            raise
