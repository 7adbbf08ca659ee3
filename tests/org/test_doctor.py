"""What `pivot doctor` and the metrics say of certificates, credentials and keys."""

import http.client
import socket

import pytest
from prometheus_client import generate_latest

from pivot_actors.org import FrontEnd, load_config, write_trial_federation
from pivot_actors.org.config import MetricsSettings
from pivot_actors.org.metrics import Metrics
from pivot_actors.org.setup import certificates
from tests.support.broker import free_ports
from tests.support.federation import edit_config, small_tables


@pytest.fixture
def path(tmp_path):
    return write_trial_federation(tmp_path, small_tables(), f"amqps://127.0.0.1:{free_ports(1)[0]}/")[0]


async def levels(path):
    return {check.name: check.level for check in await FrontEnd(load_config(path)).doctor()}


@pytest.mark.parametrize(("days", "level"), [(31, "ok"), (29, "warning"), (-0.5, "error")])
async def test_a_certificate_is_watched_as_its_end_nears(path, monkeypatch, days, level):
    monkeypatch.setattr(certificates, "VALID_DAYS", days)
    issued = certificates.Authority("test").for_client("party0")
    path.with_name("client.pem").write_bytes(issued.key + issued.certificate)
    path.with_name("client.pem").chmod(0o644)
    edit_config(path, broker={"cert_file": "client.pem"})
    found = await levels(path)
    assert (found["client certificate"], found["credentials"]) == (level, "error")
    metrics = Metrics()
    metrics.watch_certificates(load_config(path).transport().certificates)
    ends = metrics.registry.get_sample_value("pivot_certificate_expiry_timestamp_seconds", {"certificate": "client"})
    assert certificates.days_left(ends) == pytest.approx(days, abs=0.01)


async def test_a_configuration_must_be_private_once_it_holds_a_password(path):
    path.chmod(0o644)
    assert "credentials" not in await levels(path)
    edit_config(path, broker={"password": "hunter2"})
    for mode, level in [(0o644, "error"), (0o640, "warning"), (0o600, None)]:
        path.chmod(mode)
        assert (await levels(path)).get("credentials") == level


@pytest.mark.parametrize("part", [".", "jobs"])
async def test_a_state_folder_that_cannot_be_written_is_an_error(path, part):
    config = load_config(path)
    (folder := config.state / part).mkdir(exist_ok=True)
    for mode, errors in [(0o500, 1), (0o700, 0)]:
        folder.chmod(mode)
        found = [check.level for check in await FrontEnd(config).doctor() if check.name == "state"]
        assert found.count("error") == errors


@pytest.mark.parametrize("host", ["::1", "[::1]"])
def test_metrics_over_ipv6(host):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this machine has no IPv6")
    with Metrics().serve(MetricsSettings(host=host, port=0), lambda: None) as port:
        connection = http.client.HTTPConnection("::1", port, timeout=30)
        connection.request("GET", "/health")
        assert connection.getresponse().read() == b"ok\n"
        connection.close()


def test_dropped_messages_are_a_counter_beside_the_gauge():
    metrics = Metrics()
    metrics.watch_dropped(lambda: {"stale": 2, "tampered": 1})
    lines = generate_latest(metrics.registry).decode().splitlines()
    assert {"pivot_dropped 3.0", 'pivot_dropped_messages_total{reason="stale"} 2.0'} <= set(lines)
