"""Connections that ask for nothing, against a server of the test's own on loopback."""

import asyncio
import ssl
from contextlib import asynccontextmanager, suppress

import pytest

from pivot_actors.api import connections
from pivot_actors.api.http import build_app
from pivot_actors.api.listener import Listener
from pivot_actors.org.setup.certificates import Authority
from tests.api.test_http import TOKEN, ToyAsker

HEALTH = f"GET /health HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {TOKEN}\r\n\r\n".encode()
STRANGERS_REQUEST = b"GET /health HTTP/1.1\r\nHost: localhost\r\n\r\n"


@pytest.fixture(params=["http", "https"])
def scheme(request, tmp_path):
    """The server's settings, and the caller's."""
    if request.param == "http":
        return {}, None
    authority = Authority("test")
    issued, files = authority.for_server("127.0.0.1"), {"certificate": tmp_path / "pem", "key": tmp_path / "key"}
    files["certificate"].write_bytes(issued.certificate)
    files["key"].write_bytes(issued.key)
    return files, ssl.create_default_context(cadata=authority.certificate.decode())


@asynccontextmanager
async def server(scheme, asker=None):
    files, tls = scheme
    writers = []
    async with Listener("127.0.0.1", 0, TOKEN, **files).serving(build_app(asker or ToyAsker(), TOKEN, 1e6)) as url:

        async def connect(handshake=True):
            port = int(url.rpartition(":")[2])
            reader, writer = await asyncio.open_connection("127.0.0.1", port, ssl=tls if handshake else None)
            writers.append(writer)
            return reader, writer

        try:
            async with asyncio.timeout(60):
                yield connect
        finally:
            for writer in writers:
                writer.transport.abort()


async def status_of(request, reader, writer):
    writer.write(request)
    head = await reader.readuntil(b"\r\n\r\n")
    await reader.readexactly(int(head.split(b"content-length: ")[1].split()[0]))
    return int(head.split()[1])


async def until_hung_up(reader, writer, piece):
    with suppress(OSError):
        ended = asyncio.create_task(reader.read())
        while not ended.done():
            writer.write(piece)
            await asyncio.wait([ended], timeout=0.1)
        await ended


async def test_only_a_caller_outlasts_the_deadline(scheme, monkeypatch):
    class SlowAsker(ToyAsker):
        async def predict(self, ids, values):
            await strangers_gone.wait()
            return await super().predict(ids, values)

    monkeypatch.setattr(connections, "HEADER_SECONDS", 1.5)
    strangers_gone = asyncio.Event()
    async with server(scheme, SlowAsker()) as connect:
        idle = await connect()
        assert await status_of(HEALTH, *idle) == 200
        request = HEALTH.replace(b"GET /health", b"POST /predict")[:-2] + b'Content-Length: 12\r\n\r\n{"ids": [1]}'
        waiting = asyncio.create_task(status_of(request, *await connect()))
        dripping = await connect()
        dripping[1].write(b"GET /health HTTP/1.1\r\nPadding: ")
        await asyncio.gather(
            until_hung_up(*await connect(handshake=False), b""),
            until_hung_up(*dripping, b"a"),
            until_hung_up(*await connect(), STRANGERS_REQUEST),
        )
        strangers_gone.set()
        assert await waiting == await status_of(HEALTH, *idle) == 200


async def test_silent_connections_give_way_to_a_caller_and_push_no_caller_out(scheme, monkeypatch):
    monkeypatch.setattr(connections, "MOST_CONNECTIONS", 20)
    monkeypatch.setattr(connections, "HEADER_SECONDS", 3600)
    async with server(scheme) as connect:
        earlier = await connect()
        assert await status_of(HEALTH, *earlier) == 200
        silent = [await connect(handshake=False) for _ in range(45)]
        assert await status_of(HEALTH, *await connect()) == await status_of(HEALTH, *earlier) == 200
        assert [await reader.read() for reader, _ in silent[:25]] == [b""] * 25


async def test_idle_callers_give_way_to_a_new_one(monkeypatch):
    monkeypatch.setattr(connections, "MOST_CONNECTIONS", 4)
    monkeypatch.setattr(connections, "KEEP_ALIVE_SECONDS", 3600)
    async with server(({}, None)) as connect:
        assert [await status_of(HEALTH, *await connect()) for _ in range(8)] == [200] * 8
