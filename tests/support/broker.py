"""A RabbitMQ of one's own, to stop, restart and configure: loopback only, with its own ports, files and node name."""

import os
import secrets
import shutil
import signal
import socket
import subprocess
import tempfile
import time
import warnings
from contextlib import ExitStack, suppress
from pathlib import Path

import pika

LOCAL_URL = "amqp://guest:guest@127.0.0.1:5672/"
START_SECONDS = 120
_LOOPBACK_ONLY = "-kernel inet_dist_use_interface {127,0,0,1} -start_epmd false"
_NO_BUSY_WAITING = "+sbwt none +sbwtdcpu none +sbwtdio none"


def find_scripts(program=None):
    """The folder of RabbitMQ's own scripts. Debian's on PATH are wrappers that insist on changing user.

    `program`, or else PIVOT_TEST_RABBITMQ, is the path of another rabbitmq-server, such as conda-forge's.
    """
    if program := program or os.environ.get("PIVOT_TEST_RABBITMQ"):
        if not Path(program).is_file():
            raise RuntimeError(f"{program} is not a rabbitmq-server program")
        return Path(program).absolute().parent
    on_path = shutil.which("rabbitmq-server")
    for folder in [Path("/usr/lib/rabbitmq/bin"), *([Path(on_path).parent] if on_path else [])]:
        if (folder / "rabbitmq-server").exists() and shutil.which("epmd"):
            return folder
    return None


def require_rabbitmq():
    if find_scripts() is None:
        missing_program("rabbitmq-server")


def missing_program(package):
    """Skip the calling test, which cannot start its server; in CI, fail it."""
    import pytest

    reason = f"A SERVER IS NOT INSTALLED, so this test did not run (Debian: apt-get install {package})"
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


def free_ports(count):
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]


def connect(url, ssl_context=None):
    """A plain blocking pika connection, for what an operator or another program would do."""
    parameters = pika.URLParameters(url)
    if ssl_context:
        parameters.ssl_options = pika.SSLOptions(ssl_context)
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        return pika.BlockingConnection(parameters)


def answers(url):
    try:
        connect(url).close()
    except (pika.exceptions.AMQPError, OSError):
        return False
    return True


class PrivateBroker:
    """Use it with `with`. `config` is lines of rabbitmq.conf; set it before `start` if it needs `port` or `directory`.

    Unless `config` has a listener of its own, the broker speaks plain AMQP on `port`, and `url` reaches it.
    """

    def __init__(self, config="", program=None):
        self.config = config
        self.scripts = find_scripts(program)
        if self.scripts is None:
            raise RuntimeError("RabbitMQ is not installed")
        self.directory = Path(tempfile.mkdtemp(prefix="pivot-broker-"))
        self.port, self._distribution_port, self._epmd_port = free_ports(3)
        self.url = f"amqp://guest:guest@127.0.0.1:{self.port}/"
        self.node = f"pivot-{secrets.token_hex(4)}@localhost"
        self.cookie = secrets.token_hex(16)
        self._server = self._epmd = None
        self._owns_epmd = True

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *exception):
        self.close()

    def start(self):
        """Returns once the broker listens. Durable queues and persistent messages survive from an earlier start."""
        self.launch()
        self.await_ready()

    def await_ready(self):
        self._await_port(self.port, self._server)

    def share_port_mapper(self, other):
        """Nodes of one cluster find each other through one epmd, and trust each other by one cookie."""
        self._epmd_port, self.cookie, self._owns_epmd = other._epmd_port, other.cookie, False

    def launch(self):
        cookie = self.directory / ".erlang.cookie"
        cookie.touch(0o600)
        cookie.write_text(self.cookie)
        listener = "" if "listeners." in self.config else f"listeners.tcp.1 = 127.0.0.1:{self.port}\n"
        (self.directory / "rabbitmq.conf").write_text(f"{listener}{self.config}\n")
        (self.directory / "enabled_plugins").write_text("[].\n")
        with open(self.directory / "output.log", "ab") as log:
            options = {"env": self.environment(), "cwd": self.directory, "stdin": subprocess.DEVNULL}
            options |= {"stdout": log, "stderr": log, "start_new_session": True}
            if self._epmd is None and self._owns_epmd:
                self._epmd = subprocess.Popen(
                    ["epmd", "-address", "127.0.0.1", "-port", str(self._epmd_port)], **options
                )
                self._await_port(self._epmd_port, self._epmd)
            self._server = subprocess.Popen([self.scripts / "rabbitmq-server"], **options)

    def stop(self, *, kill=False):
        """Shut the broker down in good order or, with `kill`, crash it."""
        server, self._server = self._server, None
        if server is None:
            return
        if not kill:
            server.terminate()
            with suppress(subprocess.TimeoutExpired):
                server.wait(60)
        if server.poll() is None:
            os.killpg(server.pid, signal.SIGKILL)
            server.wait()

    def restart(self, *, kill=False):
        self.stop(kill=kill)
        self.start()

    def close(self):
        self.stop(kill=True)
        if self._epmd is not None:
            self._epmd.kill()
            self._epmd.wait()
            self._epmd = None
        shutil.rmtree(self.directory, ignore_errors=True)

    def rabbitmqctl(self, *arguments):
        command = [self.scripts / "rabbitmqctl", "--node", self.node, "--quiet", *arguments]
        done = subprocess.run(
            command, env=self.environment(), cwd=self.directory, capture_output=True, text=True, timeout=120
        )
        if done.returncode:
            raise RuntimeError(f"rabbitmqctl {' '.join(arguments)} failed:\n{done.stdout}{done.stderr}")
        return done.stdout

    def queues(self, vhost="/"):
        return self.rabbitmqctl("list_queues", "--vhost", vhost, "--no-table-headers", "name").split()

    def memory_alarm(self, on):
        self.rabbitmqctl("set_vm_memory_high_watermark", *(["absolute", "1"] if on else ["0.4"]))

    def environment(self):
        inherited = {name: value for name, value in os.environ.items() if not name.startswith(("RABBITMQ_", "ERL_"))}
        return inherited | {
            "HOME": str(self.directory),
            "PATH": f"{self.scripts}{os.pathsep}{os.environ['PATH']}",
            "LC_ALL": "C.UTF-8",
            "ERL_EPMD_ADDRESS": "127.0.0.1",
            "ERL_EPMD_PORT": str(self._epmd_port),
            "ERL_FLAGS": f"{_LOOPBACK_ONLY} {_NO_BUSY_WAITING}",
            "RUNNING_UNDER_SYSTEMD": "true",  # the script then becomes the server, so that its pid is the server's
            "RABBITMQ_NODENAME": self.node,
            "RABBITMQ_DIST_PORT": str(self._distribution_port),
            "RABBITMQ_CONF_ENV_FILE": str(self.directory / "none.conf"),
            "RABBITMQ_CONFIG_FILE": str(self.directory / "rabbitmq.conf"),
            "RABBITMQ_CONFIG_FILES": str(self.directory / "none.d"),
            "RABBITMQ_ADVANCED_CONFIG_FILE": str(self.directory / "advanced.config"),
            "RABBITMQ_ENABLED_PLUGINS_FILE": str(self.directory / "enabled_plugins"),
            "RABBITMQ_MNESIA_BASE": str(self.directory / "data"),
            "RABBITMQ_LOG_BASE": str(self.directory / "log"),
            "RABBITMQ_LOGS": "-",
        }

    def _await_port(self, port, process):
        deadline = time.monotonic() + START_SECONDS
        while process.poll() is None and time.monotonic() < deadline:
            with suppress(OSError), socket.create_connection(("127.0.0.1", port), timeout=1):
                return
            time.sleep(0.05)
        raise RuntimeError(f"RabbitMQ did not start:\n{(self.directory / 'output.log').read_text()[-4000:]}")


class PrivateCluster:
    """Use it with `with`. `url` names every node."""

    def __init__(self, size=3, program=None):
        self.nodes = [PrivateBroker(program=program) for _ in range(size)]
        for node in self.nodes[1:]:
            node.share_port_mapper(self.nodes[0])
        members = "".join(
            f"cluster_formation.classic_config.nodes.{number} = {node.node}\n"
            for number, node in enumerate(self.nodes, start=1)
        )
        for node in self.nodes:
            node.config = f"cluster_formation.peer_discovery_backend = classic_config\n{members}"
        self.url = "amqp://guest:guest@" + ",".join(f"127.0.0.1:{node.port}" for node in self.nodes) + "/"

    def __enter__(self):
        try:
            for node in self.nodes:
                node.launch()
            for node in self.nodes:
                node.await_ready()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception):
        for node in reversed(self.nodes):
            node.close()
