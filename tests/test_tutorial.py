"""Runs the tutorials' own commands, and looks for the output that they show."""

import json
import os
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.support.broker import free_ports

ROOT = Path(__file__).parents[1]


def stop(process):
    process.terminate()
    process.wait(60)


def follow(name, folder, broker_url):
    """Returns what each block of commands printed, and how many blocks of output were checked."""
    page = (ROOT / "docs" / name).read_text().replace("amqp://localhost", broker_url)
    page = page.replace("8000", str(free_ports(1)[0]))
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    place = {"cwd": folder, "env": os.environ | {"PATH": path, "PYTHONPATH": str(ROOT), "no_proxy": "localhost"}}
    printed, checked = [], 0
    with ExitStack() as running:
        for language, block in re.findall(r"```(sh|text)\n(.*?)```", page, re.DOTALL):
            if language == "text":
                for excerpt in block.split("...\n"):
                    assert excerpt.strip() in printed[-1]
                checked += 1
            elif exported := re.fullmatch(r"export (\w+)=(\S+)\n", block):
                place["env"][exported[1]] = exported[2]
            elif block.endswith("&\n"):
                for line in block.splitlines():
                    running.callback(stop, subprocess.Popen(["sh", "-c", f"exec {line.rstrip('& ')}"], **place))
            else:
                done = subprocess.run(["sh", "-ec", block], capture_output=True, text=True, timeout=300, **place)
                assert done.returncode == 0, done.stderr
                printed.append(done.stdout)
    return printed, checked


@pytest.mark.timeout(600)
def test_the_tutorial_leads_from_a_csv_file_to_a_served_model(tmp_path, broker_url):
    assert follow("tutorial.md", tmp_path, broker_url)[1] == 4


@pytest.mark.long
@pytest.mark.timeout(900)
def test_the_second_tutorial_leads_from_a_first_model_to_its_replacement(tmp_path, broker_url):
    printed, checked = follow("second-tutorial.md", tmp_path, broker_url)
    assert checked == 3
    models = tmp_path / "fed/party0/state/models"
    first, second = (json.loads((models / name / "model.json").read_text()) for name in ("risk-1", "risk-2"))
    assert second["trees"][:2] == first["trees"] and 2 < len(second["trees"]) < 30
    assert "month" not in second["parties"][0]["columns"]
    gains = [
        float(ours) - float(alone) for alone, ours in re.findall(r"AUC goes from (\S+) to (\S+)\.", "".join(printed))
    ]
    assert len(gains) == 3 and min(gains[:2]) > 0.08 and abs(gains[2]) < 0.04
    page = (tmp_path / "risk.html").read_text()
    assert all(words in page for words in ("Evaluation on test", "Evaluation on later", "Learning curve", "left out"))
    for party in range(3):
        assert (tmp_path / f"party{party}.log").read_text().count('"event": "ready"') == 1
