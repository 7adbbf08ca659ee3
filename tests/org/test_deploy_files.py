"""Static checks of deploy/. No Docker engine or service manager runs here."""

import configparser
import importlib.util
import json
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tomllib
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml

from pivot_actors.errors import InputError
from pivot_actors.org.setup.rabbitmq import INSTALL_DIRECTORY, configuration
from pivot_actors.runtime.transports.broker_address import BrokerAddress

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"


def assert_starts_the_client(command):
    assert command[1] == "-m" and importlib.util.find_spec(command[2])
    assert command[3] == "--config" and Path(command[4]).name == "party.toml"


def test_the_image_has_all_that_the_build_needs_and_does_not_run_as_root():
    lines = [line.split(maxsplit=1) for line in (DEPLOY / "Dockerfile").read_text().splitlines() if line[:1].isupper()]
    copied = {source for word, rest in lines if word == "COPY" and "--from" not in rest for source in rest.split()[:-1]}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert copied >= {"pyproject.toml", "setup.py", "pivot_actors", project["readme"]}
    assert all((ROOT / source).exists() for source in copied)
    ignore = (DEPLOY / "Dockerfile.dockerignore").read_text().splitlines()
    assert "*" in ignore and {line[1:] for line in ignore if line.startswith("!")} == copied
    (extra,) = re.findall(r'"\.\[(\w+)\]"', str(lines))
    assert extra in project["optional-dependencies"]
    last = dict(lines)
    assert f"python:{project['requires-python'].removeprefix('>=')}-" in last["FROM"]
    assert int(last["USER"].partition(":")[0]) > 0
    assert_starts_the_client(json.loads(last["CMD"]))


def test_compose_keeps_the_organisations_apart():
    compose = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
    clients = dict(compose["services"])
    broker = clients.pop("broker")
    assert list(clients) == broker["networks"] == list(compose["networks"]) and len(clients) == 3
    assert broker["environment"]["RABBITMQ_CONFIG_FILE"] == f"{INSTALL_DIRECTORY}/rabbitmq.conf"
    assert f"{INSTALL_DIRECTORY}/\n" in broker["command"][-1]
    assert "log.console = true" in broker["command"][-1]
    subprocess.run(["sh", "-n", "-c", broker["command"][-1]], check=True)
    for name, client in clients.items():
        assert (client["volumes"], client["networks"]) == ([f"./site/{name}:/party"], [name])
        assert (DEPLOY / client["build"]["context"] / client["build"]["dockerfile"]).is_file()
    assert not any("ports" in service for service in compose["services"].values())


@pytest.mark.parametrize(("hosts", "strategies"), [("a", []), ("a,b", ["autoheal"]), ("a,b,c", ["pause_minority"])])
def test_a_cluster_is_told_how_to_mend_a_split(hosts, strategies):
    written = configuration(SimpleNamespace(name="f"), BrokerAddress.parse_all(f"amqps://{hosts}/pivot"))
    assert re.findall(r"(?m)^cluster_partition_handling = (\w+)$", written) == strategies


@pytest.mark.parametrize("free_threaded", [0, 1])
def test_the_stable_abi_is_asked_for_only_where_python_has_one(monkeypatch, free_threaded):
    built = {}
    monkeypatch.setitem(
        sys.modules, "setuptools", SimpleNamespace(Extension=lambda _, **rest: rest, setup=built.update)
    )
    monkeypatch.setattr(sysconfig, "get_config_var", {"Py_GIL_DISABLED": free_threaded}.get)
    monkeypatch.chdir(ROOT)
    runpy.run_path("setup.py")
    asked = [
        built["options"],
        *(module[key] for module in built["ext_modules"] for key in ("py_limited_api", "define_macros")),
    ]
    assert len(asked) > 1 and set(map(bool, asked)) == {not free_threaded}


def test_the_unit_starts_the_client_without_privileges():
    unit = configparser.ConfigParser(interpolation=None)
    unit.read_string((DEPLOY / "pivot-client.service").read_text())
    service = unit["Service"]
    assert_starts_the_client(shlex.split(service["ExecStart"]))
    assert service["User"] != "root" and service["NoNewPrivileges"] == "yes" and service["LimitCORE"] == "0"
    assert service["ExecStart"].endswith(f" /var/lib/{service['StateDirectory']}/party.toml")
    assert service["RestartPreventExitStatus"] == str(InputError.exit_code)


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd-analyze is not installed")
def test_systemd_finds_no_fault_in_the_unit(tmp_path):
    unit = tmp_path / "pivot-client.service"
    unit.write_text((DEPLOY / unit.name).read_text().replace("/opt/pivot/bin/python", sys.executable))
    verdict = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert verdict.returncode == 0 and unit.name not in verdict.stdout + verdict.stderr
