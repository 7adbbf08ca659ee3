"""The open connections of `pivot serve`. Those that ask for nothing give way to those that do."""

import asyncio
import math
import resource
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from ssl import SSLContext
from typing import Any

import structlog
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from uvicorn.protocols.http.h11_impl import H11Protocol

MOST_CONNECTIONS = 900
KEEP_ALIVE_SECONDS = 75
# For the TLS handshake and the headers together.
HEADER_SECONDS = 10.0
BODY_SECONDS = 10.0
# For the broker, the database, the quota's file and the like.
_RESERVED_DESCRIPTORS = 120
# A new connection gets this long to show that it is a caller's, before it must give way to a newer one.
_GRACE_SECONDS = 0.5
_SWEEP_SECONDS = 0.5
_PAUSE_SECONDS = 0.05

log = structlog.get_logger()


@dataclass(eq=False)
class _Caller:
    """`trusted` once a request of it has passed the caller's checks. It has no deadline while an answer is made."""

    socket: socket.socket
    deadline: float
    since: float = field(default_factory=time.monotonic)
    trusted: bool = False

    def allow(self, seconds: float) -> None:
        self.since = time.monotonic()
        self.deadline = self.since + seconds

    def hang_up(self) -> None:
        """Works at any stage of TLS or HTTP. The socket's transport then closes it."""
        with suppress(OSError):
            self.socket.shutdown(socket.SHUT_RDWR)


class _HttpProtocol(H11Protocol):
    """Always h11: uvicorn would prefer httptools, which loses the body of a request with an Upgrade header."""

    on_lost: Callable[[], object]

    def connection_lost(self, exc: Exception | None) -> None:
        self.on_lost()
        super().connection_lost(exc)

    def _unsupported_upgrade_warning(self) -> None:
        """Java's client offers HTTP/2 with every request, and is content without it."""


class Connections:
    """Accepts no more than the process has descriptors for. The others wait in the kernel's queue."""

    def __init__(self) -> None:
        self._capacity = _capacity()
        self._open: dict[_Caller, asyncio.Task[None]] = {}
        self._closed_one = asyncio.Event()

    async def accept(self, bound: socket.socket, tls: SSLContext | None, **uvicorn_parts: Any) -> None:
        """Until it is cancelled. The app among `uvicorn_parts` must be one from `with_deadlines`."""
        loop = asyncio.get_running_loop()
        bound.setblocking(False)
        sweeper = asyncio.create_task(self._sweep())
        try:
            while True:
                try:
                    accepted, _ = await loop.sock_accept(bound)
                except OSError:  # The caller has left already, or the whole machine is out of descriptors.
                    await asyncio.sleep(_PAUSE_SECONDS)
                    continue
                connection = _Caller(accepted, time.monotonic() + HEADER_SECONDS)
                self._open[connection] = asyncio.create_task(self._start(connection, tls, uvicorn_parts))
                while len(self._open) > self._capacity:
                    await self._make_way()
        finally:
            sweeper.cancel()

    async def close(self) -> None:
        starts = list(self._open.values())
        for connection in self._open:
            connection.hang_up()
        await asyncio.gather(*starts)

    async def _start(self, connection: _Caller, tls: SSLContext | None, uvicorn_parts: dict[str, Any]) -> None:
        protocol = _HttpProtocol(**uvicorn_parts, app_state={"connection": connection})
        protocol.on_lost = lambda: self._forget(connection)
        try:
            await asyncio.get_running_loop().connect_accepted_socket(lambda: protocol, connection.socket, ssl=tls)
        except OSError:  # The handshake failed.
            self._forget(connection)

    def _forget(self, connection: _Caller) -> None:
        self._open.pop(connection, None)
        self._closed_one.set()

    async def _make_way(self) -> None:
        """The oldest stranger goes first. A caller's idle connection goes only while newcomers have little space."""
        long_ago = time.monotonic() - _GRACE_SECONDS
        crowded_out = sum(not connection.trusted for connection in self._open) <= self._capacity // 4
        idle = [
            connection
            for connection in self._open
            if connection.since < long_ago
            and connection.deadline < math.inf
            and (crowded_out or not connection.trusted)
        ]
        if idle:
            min(idle, key=lambda connection: (connection.trusted, connection.since)).hang_up()
        self._closed_one.clear()
        with suppress(TimeoutError):
            async with asyncio.timeout(_PAUSE_SECONDS):
                await self._closed_one.wait()

    async def _sweep(self) -> None:
        while True:
            await asyncio.sleep(_SWEEP_SECONDS)
            now = time.monotonic()
            for connection in self._open:
                if connection.deadline < now:
                    connection.hang_up()


def with_deadlines(app: ASGIApp) -> ASGIApp:
    """Moves a connection's deadline as its request goes on. A request that is turned away unread gains it nothing."""

    async def timed(scope: Scope, receive: Receive, send: Send) -> None:
        connection: _Caller = scope["state"]["connection"]
        reading = False

        async def timed_receive() -> Message:
            nonlocal reading
            if not reading:
                reading = True
                connection.deadline = time.monotonic() + 2 * BODY_SECONDS  # The app itself gives up first, with 408.
            message = await receive()
            if message["type"] == "http.request" and not message.get("more_body"):
                connection.trusted = True
                connection.allow(math.inf)
            return message

        async def timed_send(message: Message) -> None:
            if message["type"] == "http.response.start":
                connection.trusted |= message["status"] in (200, 429, 503)
                if connection.trusted:
                    connection.allow(KEEP_ALIVE_SECONDS + HEADER_SECONDS)
            await send(message)

        await app(scope, timed_receive, timed_send)

    return timed


def _capacity() -> int:
    limit, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    if limit == resource.RLIM_INFINITY or limit >= MOST_CONNECTIONS + _RESERVED_DESCRIPTORS:
        return MOST_CONNECTIONS
    capacity = max(limit - _RESERVED_DESCRIPTORS, limit // 4)
    log.warning("few_descriptors", connections=capacity, cause=f"ulimit -n is {limit}")
    return capacity
