"""PostgreSQL and MariaDB servers of one's own: on loopback only, with their files in a temporary folder."""

import os
import secrets
import shutil
import signal
import subprocess
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import sqlalchemy

from tests.support.broker import START_SECONDS, free_ports, missing_program

# Neither server runs as root.
_USER = {"user": 65534, "group": 65534, "extra_groups": []} if os.geteuid() == 0 else {}


def execute(url, *statements):
    """Each statement is SQL as it stands."""
    engine = sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool, isolation_level="AUTOCOMMIT")
    with engine.connect() as connection:
        for statement in statements:
            connection.execution_options(no_parameters=True).exec_driver_sql(statement)


@contextmanager
def private_postgresql():
    """Yields the URL of an empty UTF-8 database."""
    initdb = _program("initdb", "postgresql", *sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True))
    (port,), password = free_ports(1), secrets.token_hex(16)
    with _folder() as folder:
        (folder / "password").write_text(password)
        (folder / "password").chmod(0o644)
        flags = [
            "--username=pivot",
            "--pwfile=password",
            "--auth=password",
            "--encoding=UTF8",
            "--no-locale",
            "--no-sync",
        ]
        subprocess.run([initdb, *flags, "data"], cwd=folder, check=True, capture_output=True, **_USER)
        command = [initdb.with_name("postgres"), "-D", "data", "-h", "127.0.0.1", "-p", str(port), "-k", "", "-F"]
        url = f"postgresql+psycopg://pivot:{password}@127.0.0.1:{port}/postgres"
        with _running([*command, "-c", "jit=off"], folder, url, signal.SIGQUIT):
            yield url


@contextmanager
def private_mariadb():
    """Yields the URL of an empty utf8mb4 database."""
    program, (port,) = _program("mariadbd", "mariadb-server-core", "/usr/sbin"), free_ports(1)
    with _folder() as folder:
        # Without accounts it needs no system tables, which take seconds to make.
        command = [program, "--no-defaults", f"--datadir={folder}", "--skip-grant-tables", "--socket=socket"]
        command += ["--bind-address=127.0.0.1", f"--port={port}", f"--secure-file-priv={folder}", f"--tmpdir={folder}"]
        command += ["--innodb-log-file-size=8M", "--innodb-buffer-pool-size=16M", "--innodb-flush-method=nosync"]
        url = f"mysql+pymysql://pivot@127.0.0.1:{port}/"
        with _running(command, folder, url, signal.SIGKILL):
            execute(url, "create database pivot character set utf8mb4")
            yield f"{url}pivot"


def _program(name, package, *folders):
    found = shutil.which(name, path=os.pathsep.join([*map(str, folders), os.environ["PATH"]]))
    return Path(found).resolve() if found else missing_program(package)


@contextmanager
def _folder():
    with tempfile.TemporaryDirectory(prefix="pivot-database-") as folder:
        if _USER:
            os.chown(folder, _USER["user"], _USER["group"])
        yield Path(folder)


@contextmanager
def _running(command, folder, url, stop_signal):
    with open(folder / "output.log", "wb") as log:
        server = subprocess.Popen(command, cwd=folder, stdin=subprocess.DEVNULL, stdout=log, stderr=log, **_USER)
    try:
        give_up = time.monotonic() + START_SECONDS
        while not _answers(url):
            if server.poll() is not None or time.monotonic() > give_up:
                raise RuntimeError(f"{command[0]} did not start:\n{(folder / 'output.log').read_text()[-4000:]}")
            time.sleep(0.1)
        yield
    finally:
        server.send_signal(stop_signal)
        server.wait()


def _answers(url):
    with suppress(sqlalchemy.exc.OperationalError):
        execute(url)
        return True
    return False
