"""Runs SecretFlow's SGB on a workload's data, with the Python of its own environment."""

import json
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.training import Workload


def secretflow_seconds(python: str, workload: Workload, trees: int) -> float:
    """The mean time of a tree on two classes, with every cut scored."""
    x, y = replace(workload, classes=2).data()
    options = workload.parsed_options
    sizes = {"parties": workload.parties, "trees": trees, "cuts": options.max_splits, "depth": options.max_depth}
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder, "data.npz"), x=x, y=y)
        command = [python, Path(__file__).with_name("secretflow_sgb.py").resolve(), "data.npz"]
        flags = [f"--{name}={size}" for name, size in sizes.items()]
        output = subprocess.run([*command, *flags], cwd=folder, capture_output=True, text=True)
    if output.returncode:
        raise SystemExit(f"SecretFlow failed:\n{output.stderr[-4000:]}")
    theirs = json.loads(output.stdout.splitlines()[-1])
    seconds, cpu_seconds = (theirs[key] / theirs["trees"] for key in ("seconds", "cpu_seconds"))
    print(f"  {theirs['system']}, mean of {theirs['trees']}: {seconds:.2f} s and {cpu_seconds:.2f} CPU s a tree")
    return seconds
