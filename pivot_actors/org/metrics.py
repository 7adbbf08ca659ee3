"""Prometheus metrics and a health check. Neither carries a model's or dataset's name, nor any value from the data."""

import socket
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Counter, Gauge, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from pivot_actors.errors import InputError
from pivot_actors.org.broken_feed import BROKEN_FEED
from pivot_actors.org.config import MetricsSettings
from pivot_actors.org.storage.records import JobRecord


@dataclass(eq=False)
class _Watched(Collector):
    """A labelled metric whose values are read at each scrape."""

    family: type[CounterMetricFamily | GaugeMetricFamily]
    name: str
    meaning: str
    label: str
    values: Callable[[], Mapping[str, float]]

    def collect(self) -> Iterator[CounterMetricFamily | GaugeMetricFamily]:
        metric = self.family(self.name, self.meaning, labels=[self.label])
        for label, value in dict(self.values()).items():
            metric.add_metric([label], value)
        yield metric


def server_metrics(ready: bool, parties: Sequence[str], broken_feeds: Sequence[str]) -> bytes:
    """Those of `pivot serve`, as they are now."""
    registry = CollectorRegistry()
    Gauge("pivot_healthy", "1 if the server can answer.", registry=registry).set(ready)
    feeds = Gauge("pivot_broken_feed", "1 while the party's feed looks broken.", ["party"], registry=registry)
    for party in parties:
        feeds.labels(party).set(party in broken_feeds)
    return generate_latest(registry)


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.healthy = Gauge("pivot_healthy", "1 if the client can take jobs.", registry=registry)
        self.open_jobs = Gauge("pivot_open_jobs", "Jobs that have not ended.", registry=registry)
        self.held_jobs = Gauge("pivot_jobs_awaiting_approval", "Jobs that wait for `pivot approve`.", registry=registry)
        self.dropped = Gauge("pivot_dropped", "Forged, repeated or stale frames and letters.", registry=registry)
        self.in_force = Gauge("pivot_config_in_force", "1 if all of party.toml is in force.", registry=registry)
        self.cheats = Counter("pivot_cheats_caught", "Jobs that a check for cheating ended.", registry=registry)
        self.attempts = Counter("pivot_attempts", "Attempts started.", registry=registry)
        self.set_aside = Counter("pivot_letters_set_aside", "Malformed or replayed letters.", registry=registry)
        self._broken_feeds = Counter("pivot_broken_feeds", "Alarms for a broken feed in ended jobs.", registry=registry)
        self._jobs = Counter("pivot_jobs", "Jobs that ended.", ["kind", "state"], registry=registry)
        self._seconds = Counter("pivot_step_seconds", "Time in each step of a job.", ["step"], registry=registry)
        self._bytes = Counter("pivot_sent_bytes", "Bytes sent in each step of a job.", ["step"], registry=registry)

    def watch_dropped(self, by_reason: Callable[[], Mapping[str, int]]) -> None:
        self.dropped.set_function(lambda: sum(dict(by_reason()).values()))
        meaning = "Frames and letters that were dropped."
        self.registry.register(_Watched(CounterMetricFamily, "pivot_dropped_messages", meaning, "reason", by_reason))

    def watch_certificates(self, expiry: Callable[[], Mapping[str, float]]) -> None:
        name, meaning = "pivot_certificate_expiry_timestamp_seconds", "When a TLS certificate ends."
        self.registry.register(_Watched(GaugeMetricFamily, name, meaning, "certificate", expiry))

    def count_job(self, record: JobRecord) -> None:
        self._jobs.labels(record.order.job.kind, record.state).inc()
        self._broken_feeds.inc(sum(entry.purpose == BROKEN_FEED.key for entry in record.disclosed))
        for step, cost in record.costs.items():
            self._seconds.labels(step).inc(cost.seconds)
            self._bytes.labels(step).inc(cost.bytes)

    @contextmanager
    def serve(self, settings: MetricsSettings, problem: Callable[[], str | None]) -> Iterator[int]:
        """Answer /metrics and /health, and yield the port. `problem` says why the client is unhealthy, if it is."""
        registry = self.registry

        class Handler(BaseHTTPRequestHandler):
            timeout = 10

            def do_GET(self) -> None:
                status, kind, body = HTTPStatus.NOT_FOUND, "text/plain; charset=utf-8", b"try /metrics or /health\n"
                path = self.path.partition("?")[0]
                if path == "/metrics":
                    status, kind, body = HTTPStatus.OK, CONTENT_TYPE_LATEST, generate_latest(registry)
                elif path == "/health":
                    cause = problem()
                    status = HTTPStatus.SERVICE_UNAVAILABLE if cause else HTTPStatus.OK
                    body = f"{cause or 'ok'}\n".encode()
                self.send_response(status)
                self.send_header("Content-Type", kind)
                self.send_header("Content-Length", str(len(body)))
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, format: str, *args: Any) -> None:
                """Scrapes would drown the client's log."""

        host = settings.host.removeprefix("[").removesuffix("]")

        class MetricsServer(ThreadingHTTPServer):
            address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

        try:
            server = MetricsServer((host, settings.port), Handler)
        except OSError as error:
            where = f"{settings.host}, port {settings.port}"
            raise InputError(f"cannot serve metrics on {where}: {error.strerror}; change [metrics]") from None
        threading.Thread(target=server.serve_forever, args=(0.2,), name="metrics", daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()
            server.server_close()
