import os
from types import SimpleNamespace

import pytest

from pivot_actors.crypto.ot import base_ot, endemic_ot
from tests.support.broker import LOCAL_URL, PrivateBroker, answers, require_rabbitmq

_ORDER = 2**255 - 19


@pytest.fixture(scope="session")
def broker_url():
    """A RabbitMQ that others may be using too: use unique names on it, and never stop it."""
    if url := os.environ.get("PIVOT_TEST_BROKER"):
        if not answers(url):
            pytest.fail("the broker named by PIVOT_TEST_BROKER does not answer")
        yield url
    elif "PIVOT_TEST_RABBITMQ" not in os.environ and answers(LOCAL_URL):
        yield LOCAL_URL
    else:
        require_rabbitmq()
        with PrivateBroker() as broker:  # one for each xdist worker
            yield broker.url


@pytest.fixture
def toy_group(monkeypatch):
    """Base OTs in the integers modulo a prime: the same messages, no secrecy, and a hundredth of the time."""

    def lifted(operation):
        return lambda *points: (operation(*map(int.from_bytes, points)) % _ORDER).to_bytes(32)

    group = SimpleNamespace(
        crypto_core_ed25519_scalar_reduce=lifted(int),
        crypto_core_ed25519_from_uniform=lifted(int),
        crypto_scalarmult_ed25519_base_noclamp=lifted(int),
        crypto_core_ed25519_add=lifted(int.__add__),
        crypto_core_ed25519_sub=lifted(int.__sub__),
        crypto_scalarmult_ed25519_noclamp=lifted(int.__mul__),
    )
    monkeypatch.setattr(endemic_ot, "sodium", group)
    monkeypatch.setattr(base_ot, "sodium", group)


def pytest_terminal_summary(terminalreporter):
    skipped = [
        report for report in terminalreporter.stats.get("skipped", []) if "IS NOT INSTALLED" in str(report.longrepr)
    ]
    if skipped:
        terminalreporter.section(f"{len(skipped)} TESTS DID NOT RUN: A SERVER IS NOT INSTALLED", red=True, bold=True)
