"""What reasons and bands add to a served prediction: three servers of one model, asked in turn.

python -m benchmarks.reasons [--hide owner] [--trees 100] [--requests 200] [--keep FOLDER]

The federation and the model are those of `benchmarks.serving`.
"""

import argparse
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import psutil

from benchmarks.processes import describe_machine
from benchmarks.serving import CHECKED_ROWS, batch_answers, cpu_seconds, write_federation
from tests.support.broker import LOCAL_URL
from tests.support.federation import Clients
from tests.support.serving import Caller, Server

MOST_RATIO = 8
FLAGS = {"plain": (), "three bands": ("--bands", "0.1,0.5"), "three reasons": ("--reasons", "3")}


def costs(callers: dict[str, Caller], ids: list[str], processes: list[psutil.Process]) -> dict[str, np.ndarray]:
    """Each server's median seconds a request, and the mean CPU seconds that all processes spend meanwhile."""
    spent: dict[str, list[tuple[float, float]]] = {name: [] for name in callers}
    for text in ids:
        for name, caller in callers.items():
            cpu, start = cpu_seconds(processes), time.perf_counter()
            status, answer = caller.predict([text])
            spent[name].append((time.perf_counter() - start, cpu_seconds(processes) - cpu))
            if status != 200 or None in answer["predictions"][0].values():
                raise SystemExit(f"{name}: no answer for {text}: {answer}")
    return {name: np.array([np.median(each, 0)[0], np.mean(each, 0)[1]]) for name, each in spent.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--hide", choices=["threshold", "feature", "owner", "shape"])
    parser.add_argument("--trees", type=int, default=100)
    parser.add_argument("--requests", type=int, default=200)
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--broker", default=LOCAL_URL)
    parser.set_defaults(rows=CHECKED_ROWS, training_rows=1000)
    arguments = parser.parse_args()
    print(describe_machine())
    with ExitStack() as stack:
        directory = arguments.keep or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        if not (directory / "federation.json").exists():
            write_federation(directory, arguments)
        clients = stack.enter_context(Clients(sorted(directory.glob("*/party.toml"))))
        model = f"trees-{arguments.trees}-hide-{arguments.hide or 'nothing'}"
        ids, callers = list(batch_answers(clients, model, arguments))[: arguments.requests], {}
        processes = [psutil.Process(client.process.pid) for client in clients]
        for name, flags in FLAGS.items():
            start = time.perf_counter()
            server = stack.enter_context(Server(clients[0].path, "live", model, *flags))
            server.await_health()
            print(f"{name}: ready after {time.perf_counter() - start:.1f} s", flush=True)
            processes.append(psutil.Process(server.process.pid))
            callers[name] = stack.enter_context(closing(Caller(server.port)))
        found = costs(callers, ids, processes)
    for name, cost in found.items():
        (median, cpu), (longer, more) = 1000 * cost, cost / found["plain"]
        print(f"{name}: median {median:.1f} ms and {cpu:.1f} CPU ms, or {longer:.1f} and {more:.1f} times the plain")
    raise SystemExit(bool(not arguments.hide and found["three reasons"][0] > MOST_RATIO * found["plain"][0]))


if __name__ == "__main__":
    main()
