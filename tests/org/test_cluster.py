import asyncio
import contextlib
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from pydantic import ValidationError

from pivot_actors.crypto import offload
from pivot_actors.crypto.lattice import bin_ranges, ring_lwe
from pivot_actors.errors import InputError, JobError
from pivot_actors.org import cluster
from pivot_actors.org.cluster import ClusterSettings, use_cluster
from tests.support.keys import dealt_keys, decrypt
from tests.support.lattice import owners, plain_sums, secure_sums

distributed = pytest.importorskip("distributed")

KEYS = dealt_keys(2)
PUBLIC = KEYS[0].public
LOOPBACK_ONLY = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def wait_until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def tls_files(folder):
    security = distributed.Security.temporary()
    (folder / "cert.pem").write_text(security.tls_client_cert)
    (folder / "key.pem").write_text(security.tls_client_key)
    return {"ca_file": folder / "cert.pem", "cert_file": folder / "cert.pem", "key_file": folder / "key.pem"}


class Dask:
    """A real scheduler and real workers, as processes on loopback."""

    def __init__(self, folder, tls):
        self.folder, self.processes = folder, []
        files = tls_files(folder) if tls else {}
        scheme, port = "tls" if tls else "tcp", free_port()
        self.settings = ClusterSettings(address=f"{scheme}://127.0.0.1:{port}", timeout=90, **files)
        self.flags = [*LOOPBACK_ONLY, "--protocol", scheme]
        for flag, file in zip(("--tls-ca-file", "--tls-cert", "--tls-key"), files.values(), strict=False):
            self.flags += [flag, str(file)]
        self.port = port

    def start(self, role, *arguments):
        with open(self.folder / "dask.log", "a") as log:
            command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *arguments, *self.flags]
            self.processes.append(subprocess.Popen(command, cwd=Path(__file__).parents[2], stdout=log, stderr=log))
        return self.processes[-1]

    def start_scheduler(self):
        return self.start("scheduler", "--port", str(self.port))

    def start_worker(self):
        options = ["--no-nanny", "--nthreads", "1", "--local-directory", str(self.folder)]
        return self.start("worker", self.settings.address, *options)

    def stop(self):
        use_cluster(None)
        for process in self.processes:
            process.kill()
            process.wait()


@contextlib.contextmanager
def dask_cluster(folder, tls):
    dask = Dask(folder, tls)
    try:
        yield dask
    finally:
        dask.stop()


def shorten_timeout(monkeypatch):
    monkeypatch.setattr(cluster._cluster, "_settings", cluster._cluster._settings.model_copy(update={"timeout": 1}))


def check_row_parallel_work():
    values = np.arange(2048) % 2  # the same plaintexts in every task
    bins = np.random.default_rng(0).integers(3, size=(2, len(values)), dtype=np.uint16)
    fresh = PUBLIC.encrypt(values)
    again = fresh.ciphertexts.rerandomise()
    wire = np.frombuffer(fresh.to_bytes() + again.to_bytes(), np.uint8).reshape(2 * len(values), -1)
    assert len(np.unique(wire, axis=0)) == len(wire)
    expected = [values[column == b].sum() for column in bins for b in range(3)]
    assert decrypt(KEYS, again.ciphertexts.bin_sums(bins, 3)) == expected


def check_lattice_statistics():
    held, vectors = owners((2, 1), 1100), np.arange(2200, dtype=np.uint64).reshape(2, -1)
    assert (asyncio.run(secure_sums(held, [(vectors, 60)]))[0] == plain_sums(held, vectors, 60)).all()


def test_work_runs_over_tls_and_survives_a_killed_worker(tmp_path, monkeypatch):
    with dask_cluster(tmp_path, tls=True) as dask:
        dask.start_scheduler()
        workers = [dask.start_worker(), dask.start_worker()]
        use_cluster(dask.settings)
        wait_until(lambda: cluster._cluster.slots() == 2)
        with monkeypatch.context() as patch:
            patch.setattr(offload, "encrypt_rows", None)  # only the workers can do these now
            patch.setattr(offload, "bin_products", None)
            patch.setattr(bin_ranges, "_bin_sums", None)
            patch.setattr(bin_ranges.BinRanges, "matrix", None)
            check_row_parallel_work()
            check_lattice_statistics()

            workers[0].send_signal(signal.SIGSTOP)  # so that it dies holding an unfinished task
            with ThreadPoolExecutor(1) as pool:
                work = pool.submit(check_row_parallel_work)
                wait_until(
                    lambda: [len(keys) for keys in sorted(cluster._cluster._client.processing().values())] == [0, 1]
                )
                workers[0].kill()
                work.result()
            assert cluster._cluster.slots() == 1

        with monkeypatch.context() as patch:
            patch.setattr(offload, "VERSION", "0.0.0")
            with pytest.raises(JobError, match=r"a worker runs pivot-actors .* and this client 0\.0\.0"):
                PUBLIC.encrypt([1] * 1000)
        log = (tmp_path / "dask.log").read_text()
        assert "Compute Failed" in log
        assert str(PUBLIC.n)[:20] not in log  # no task argument is logged

        (tmp_path / "stranger").mkdir()
        use_cluster(dask.settings.model_copy(update={"timeout": 1, **tls_files(tmp_path / "stranger")}))
        with pytest.raises(JobError, match="cannot be reached"):
            PUBLIC.encrypt([1] * 1000)


def test_every_wait_ends_and_the_next_call_reconnects(tmp_path, monkeypatch):
    def fails_with(cause):
        with (
            monkeypatch.context() as patch,
            pytest.raises(JobError, match=f"{dask.settings.address} {cause}") as caught,
        ):
            shorten_timeout(patch)
            PUBLIC.encrypt([1] * 1000)
        assert "127.0.0.1" not in caught.value.public

    with dask_cluster(tmp_path, tls=False) as dask:
        use_cluster(dask.settings)
        fails_with("cannot be reached")
        assert decrypt(KEYS, PUBLIC.encrypt([5]).ciphertexts) == [5]  # small batches stay here

        scheduler = dask.start_scheduler()
        cluster._cluster._connected()
        fails_with("has had no workers")

        worker = dask.start_worker()
        check_row_parallel_work()
        worker.send_signal(signal.SIGSTOP)
        fails_with("finished no task")

        worker.send_signal(signal.SIGCONT)
        check_row_parallel_work()
        scheduler.send_signal(signal.SIGSTOP)
        fails_with("does not answer")


def test_no_ring_lwe_secret_is_drawn_in_a_task(monkeypatch):
    inside, functions = threading.local(), set()

    class Executor:
        def slots(self):
            return 2

        def run(self, tasks):
            inside.task = True
            functions.update(task.function for task in tasks)
            results = [task.compute() for task in tasks]
            del inside.task
            return results

    def only_outside(draw):
        return lambda *shape: pytest.fail("a task drew a secret") if hasattr(inside, "task") else draw(*shape)

    monkeypatch.setattr(offload, "_executor", Executor())
    for name in ("small", "noise"):
        monkeypatch.setattr(ring_lwe, name, only_outside(getattr(ring_lwe, name)))
    check_lattice_statistics()
    assert functions == {ring_lwe.bare_digest, bin_ranges.BinRanges.sums}


def test_decryption_never_uses_the_executor(monkeypatch):
    vector = PUBLIC.encrypt(range(2 * offload.LEAST_TASK_ROWS)).ciphertexts
    monkeypatch.setattr(offload, "_executor", object())
    assert decrypt(KEYS, vector) == list(range(len(vector)))
    with pytest.raises(AttributeError):
        vector.rerandomise()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"address": "tcp://192.0.2.1:8786"}, "off loopback"),
        ({"address": "tcp://localhost.example:8786"}, "off loopback"),
        ({"address": "tls://dask.example:8786", "ca_file": "ca.pem"}, "needs ca_file, cert_file and key_file"),
        ({"address": "tcp://127.0.0.1:8786", "ca_file": "ca.pem"}, "must start with tls"),
        ({"address": "127.0.0.1:8786"}, "must look like"),
        ({"address": "tcp://127.0.0.1"}, "must look like"),
    ],
)
def test_unsafe_settings_are_refused(settings, cause):
    with pytest.raises(ValidationError, match=cause):
        ClusterSettings(**settings)


def test_a_missing_file_or_extra_is_named(tmp_path, monkeypatch):
    settings = ClusterSettings(address="tls://127.0.0.1:1", ca_file="ca.pem", cert_file="a.pem", key_file="b.pem")
    with pytest.raises(InputError, match=f"{tmp_path}/ca.pem does not exist"):
        use_cluster(settings.relative_to(tmp_path))
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"pivot-actors\[dask\]"):
        use_cluster(settings)
