"""Where `pivot serve` listens, and the HTTP server behind that socket."""

import asyncio
import ipaddress
import os
import socket
import ssl
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import uvicorn
from starlette.types import ASGIApp

from pivot_actors.api.connections import KEEP_ALIVE_SECONDS, Connections, with_deadlines
from pivot_actors.errors import InputError

SHORTEST_TOKEN = 16
_BACKLOG = 4096
_FAREWELL_SECONDS = 5


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


@dataclass(frozen=True)
class Listener:
    """Port 0 picks a free one."""

    host: str
    port: int
    token: str | None = field(default=None, repr=False)
    certificate: Path | None = None
    key: Path | None = None

    def __post_init__(self) -> None:
        token = self.token
        if token is not None and (len(token) < SHORTEST_TOKEN or not all("!" <= letter <= "~" for letter in token)):
            raise InputError(f"the token needs at least {SHORTEST_TOKEN} ASCII characters, and no space")
        if (self.certificate is None) != (self.key is None):
            raise InputError("--tls-cert and --tls-key go together")
        if not is_loopback(self.host) and (token is None or self.certificate is None):
            raise InputError(
                f"--host {self.host} is open to other machines, so it needs a token (--token-file) "
                "and TLS (--tls-cert and --tls-key)"
            )
        if self.certificate is not None:
            try:
                # With an empty passphrase an encrypted key fails, where it would otherwise prompt.
                ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(self.certificate, self.key, b"")
            except OSError as error:
                cause = "they are not a PEM certificate and its unencrypted key"
                cause = cause if isinstance(error, ssl.SSLError) else str(error.strerror)
                raise InputError(f"cannot use {self.certificate} and {self.key} for TLS: {cause}") from None

    @asynccontextmanager
    async def serving(self, app: ASGIApp) -> AsyncIterator[str]:
        """Yields the URL. On leaving, requests that have begun get a moment to finish."""
        config = uvicorn.Config(
            with_deadlines(app),
            http="h11",
            interface="asgi3",
            lifespan="off",
            ws="none",
            log_config=None,
            access_log=False,
            server_header=False,
            proxy_headers=False,
            timeout_keep_alive=KEEP_ALIVE_SECONDS,
            timeout_graceful_shutdown=_FAREWELL_SECONDS,
            ssl_certfile=self.certificate,
            ssl_keyfile=self.key,
        )
        config.load()
        with self._bind() as bound:
            # uvicorn would accept without limit and wait for headers for ever, so it gets no socket of its own.
            server, connections = _HttpServer(config), Connections()
            running = asyncio.create_task(server.serve([]))
            accepting = asyncio.create_task(
                connections.accept(bound, config.ssl, config=config, server_state=server.server_state)
            )
            host = f"[{self.host}]" if ":" in self.host else self.host
            try:
                yield f"{'https' if self.certificate else 'http'}://{host}:{bound.getsockname()[1]}"
            finally:
                accepting.cancel()
                await asyncio.wait([accepting])
                bound.close()
                server.should_exit = True
                await running
                await connections.close()

    def _bind(self) -> socket.socket:
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        try:
            bound = socket.create_server((self.host, self.port), family=family, backlog=_BACKLOG)
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise InputError(f"cannot listen on {self.host}, port {self.port}: {cause}") from None
        # Connections inherit it. Without it, each answer's body would wait 40 ms behind its headers.
        bound.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return bound


class _HttpServer(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """The command handles them, since the session must end too."""
        yield
