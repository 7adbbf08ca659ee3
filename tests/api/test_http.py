"""The HTTP server on loopback, in front of a toy asker."""

import asyncio
import ssl
from contextlib import asynccontextmanager, closing
from types import SimpleNamespace

import pytest

from pivot_actors.api.http import MOST_BODY_BYTES, build_app
from pivot_actors.api.listener import Listener
from pivot_actors.errors import InputError
from pivot_actors.models.question import Question
from pivot_actors.org.serving.asker import Overloaded
from pivot_actors.org.serving.batches import MOST_IDS, OverQuota, ServedAnswer, Unavailable
from pivot_actors.org.serving.promotion import Served
from pivot_actors.org.setup.certificates import Authority
from tests.support.serving import Caller

TOKEN = "a-token-for-a-test"


class ToyAsker:
    """Both the service and its asker. Knows the ids that are numbers."""

    def __init__(self, probabilities=False, failure=None):
        self.asker = self
        self.invitation = SimpleNamespace(model="toy", question=Question(probabilities))
        self.failure = failure
        self.asked = []
        self.broken_feeds = []

    def problem(self):
        return self.failure

    def unfinished_promotion(self):
        return None

    async def predict(self, ids, values):
        if self.failure:
            raise self.failure
        self.asked += ids
        answers = [ServedAnswer("yes", {"no": 0.25, "yes": 0.75}) if text.isdigit() else None for text in ids]
        return Served("toy", answers, [])


@asynccontextmanager
async def served(asker, rate=1000, tls=None, **settings):
    listener = Listener("127.0.0.1", 0, **settings)
    async with listener.serving(build_app(asker, listener.token, rate)) as url:

        def call(body=None, path="/predict", **headers):
            with closing(Caller(int(url.rpartition(":")[2]), headers, tls)) as caller:
                return caller.call("GET" if body is None else "POST", path, body)

        yield lambda *arguments, **headers: asyncio.to_thread(call, *arguments, **headers)


@pytest.mark.parametrize("probabilities", [False, True])
async def test_answers_come_in_order_with_null_for_an_unknown_id(probabilities):
    rows = [{"id": "17", "prediction": "yes"}, {"id": "x", "prediction": None}]
    if probabilities:
        rows = [rows[0] | {"probabilities": {"no": 0.25, "yes": 0.75}}, rows[1] | {"probabilities": None}]
    async with served(ToyAsker(probabilities)) as call:
        expected = 200, {"model": "toy", "predictions": rows}
        assert await call(b'{"ids": ["17", "x"]}') == await call(b'{"ids": [17, "x"]}') == expected
        assert await call(None, "/health") == (200, {"status": "ready", "model": "toy"})
        _, description = await call(None, "/openapi.json")
        assert description["paths"].keys() == {"/health", "/metrics", "/predict"}


async def test_a_bad_request_reaches_no_partner():
    asker = ToyAsker()
    async with served(asker) as call:
        for body in (b"", b"[" * 9999, b'{"id": ["1"]}', b'{"ids": "1"}', b'{"ids": [1.5]}', b'{"ids": ["\\ud800"]}'):
            status, answer = await call(body)
            assert status == 422 and "must be like" in answer["error"]
        assert (await call(b'{"ids": [%s1]}' % (b"1," * MOST_IDS)))[0] == 422
        for values in (b"[]", b"[{}, {}]", b'[{"x": [1]}]', b"[7]"):
            assert (await call(b'{"ids": ["1"], "values": %s}' % values))[0] == 422
        assert (await call(b'{"ids": []}' + b" " * MOST_BODY_BYTES))[0] == 413
        assert (await call(b'{"ids": ["1"]}', Origin="null"))[0] == 403
        assert (await call(b'{"ids": ["1"]}', Host="rebound.invalid"))[0] == 403
    assert asker.asked == []


async def test_an_offer_of_http_2_keeps_its_body():
    offer = {"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c", "HTTP2-Settings": "AAEAAEAA"}
    async with served(ToyAsker()) as call:
        assert await call(b'{"ids": ["17"]}', **offer) == await call(b'{"ids": ["17"]}')


@pytest.mark.parametrize(("kind", "status"), [(Unavailable, 503), (OverQuota, 403), (Overloaded, 429)])
async def test_a_failure_keeps_its_text(kind, status):
    async with served(ToyAsker(failure=kind("waiting for bank"))) as call:
        assert await call(b'{"ids": ["1"]}') == (status, {"error": "waiting for bank"})
        assert await call(None, "/health") == (503, {"error": "waiting for bank", "model": "toy"})


async def test_with_tls_only_the_token_gets_in_and_strangers_spend_no_allowance(tmp_path):
    authority = Authority("test")
    issued, files = authority.for_server("127.0.0.1"), {"certificate": tmp_path / "pem", "key": tmp_path / "key"}
    files["certificate"].write_bytes(issued.certificate)
    files["key"].write_bytes(issued.key)
    tls = ssl.create_default_context(cadata=authority.certificate.decode())
    async with served(ToyAsker(), rate=1e-6, tls=tls, token=TOKEN, **files) as call:
        for headers in ({}, {"Authorization": f"Bearer {TOKEN}x"}, {"Authorization": f"Basic {TOKEN}"}):
            assert (await call(b'{"ids": ["1"]}', **headers))[0] == 401
        assert [(await call(b'{"ids": ["1"]}', Authorization=f"Bearer {TOKEN}"))[0] for _ in range(2)] == [200, 429]


@pytest.mark.parametrize(
    ("host", "settings", "cause"),
    [
        ("0.0.0.0", {}, "needs a token"),
        ("0.0.0.0", {"token": TOKEN}, "and TLS"),
        ("", {"certificate": "pem", "key": "key"}, "needs a token"),
        ("127.0.0.1", {"token": "short"}, "at least 16"),
        ("127.0.0.1", {"key": "key"}, "go together"),
        ("127.0.0.1", {"certificate": __file__, "key": __file__}, "not a PEM certificate"),
    ],
)
def test_unsafe_settings_are_refused_before_anything_listens(host, settings, cause):
    with pytest.raises(InputError, match=cause):
        Listener(host, 0, **settings)
