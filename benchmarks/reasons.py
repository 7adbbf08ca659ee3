"""What reasons and bands add to a served prediction: three servers of one model, asked in turn.

python -m benchmarks.reasons [--hide owner] [--trees 100] [--requests 200] [--keep FOLDER]

The federation and the model are those of `benchmarks.serving`.
"""

import argparse
import statistics
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

from benchmarks.processes import describe_machine
from benchmarks.serving import CHECKED_ROWS, batch_answers, write_federation
from tests.support.broker import LOCAL_URL
from tests.support.federation import Clients
from tests.support.serving import Caller, Server

MOST_RATIO = 8
FLAGS = {"plain": (), "three bands": ("--bands", "0.1,0.5"), "three reasons": ("--reasons", "3")}


def median_seconds(callers: dict[str, Caller], ids: list[str]) -> dict[str, float]:
    seconds: dict[str, list[float]] = {name: [] for name in callers}
    for text in ids:
        for name, caller in callers.items():
            start = time.perf_counter()
            status, answer = caller.predict([text])
            seconds[name].append(time.perf_counter() - start)
            if status != 200 or None in answer["predictions"][0].values():
                raise SystemExit(f"{name}: no answer for {text}: {answer}")
    return {name: statistics.median(each) for name, each in seconds.items()}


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
        for name, flags in FLAGS.items():
            start = time.perf_counter()
            server = stack.enter_context(Server(clients[0].path, "live", model, *flags))
            server.await_health()
            print(f"{name}: ready after {time.perf_counter() - start:.1f} s", flush=True)
            callers[name] = stack.enter_context(closing(Caller(server.port)))
        medians = median_seconds(callers, ids)
    for name, median in medians.items():
        print(f"{name}: median {1000 * median:.1f} ms, or {median / medians['plain']:.1f} times a plain prediction")
    raise SystemExit(not arguments.hide and medians["three reasons"] > MOST_RATIO * medians["plain"])


if __name__ == "__main__":
    main()
