"""`pivot serve` with three real clients on RabbitMQ: latency, throughput, memory, and agreement with the batch.

python -m benchmarks.serving [--hide owner] [--rows 1000000] [--trees 100] [--requests 100000] [--keep FOLDER]

The model is boosting of depth 4 on 3 x 15 columns with 32 cuts. `--keep` reuses a folder's data and models.
"""

import argparse
import asyncio
import json
import statistics
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from benchmarks.yardstick import textbook_seconds
from pivot_actors.data import Table
from pivot_actors.models.model import Split
from pivot_actors.org import parse_job, write_trial_federation
from tests.support.broker import LOCAL_URL
from tests.support.federation import Clients
from tests.support.serving import Caller, Server

PARTIES, COLUMNS = 3, 15
CHECKED_ROWS = 500
MEMORY_SAMPLES = 5
MOST_MEMORY_GROWTH = 1.05


def write_federation(directory, arguments):
    """`live` has every row. `batch` has the first few of them, and `train` others."""
    generator = np.random.default_rng(0)
    counts = {"train": arguments.training_rows, "live": arguments.rows}
    parties = {f"party{party}": {} for party in range(PARTIES)}
    for dataset, count in counts.items():
        values = generator.integers(0, 1000, (PARTIES, count, COLUMNS), np.int16)
        for party, tables in enumerate(parties.values()):
            frame = pd.DataFrame(values[party], columns=[f"x{party}_{column}" for column in range(COLUMNS)])
            frame.insert(0, "id", [f"c{row}" for row in range(count)])
            if (party, dataset) == (0, "train"):
                # Noisy enough that the last trees still find splits.
                score = (values[:, :, :3] - 500.0).sum((0, 2)) + generator.normal(0, 900, count)
                frame["y"] = np.where(score > 0, "yes", "no")
            tables[dataset] = Table.from_frame(frame.iloc[generator.permutation(count)], id="id")
            if dataset == "live":
                tables["batch"] = Table.from_frame(frame.head(CHECKED_ROWS), id="id")
    write_trial_federation(directory, parties, arguments.broker)


def batch_answers(clients, name, arguments):
    """Trains the model unless it is there already."""
    front_end = clients[0].front_end
    if name not in [info.name for info in asyncio.run(front_end.models())]:
        options = {"model": "gbdt", "trees": arguments.trees, "max_depth": 4, "max_splits": 32, "min_samples_leaf": 1}
        # A sample of the columns makes an open model quicker to train, and no cheaper to serve.
        options |= {"protocol": "enhanced", "hide": arguments.hide} if arguments.hide else {"max_features": 4}
        clients.run(parse_job({"kind": "train", "dataset": "train", "label": "y", "name": name, "options": options}))
    model = asyncio.run(front_end.model(name))
    splits = sum(isinstance(node, Split) for tree in model.trees for node in tree.nodes)
    print(f"{name}: {splits} splits" if model.trees else name)
    job = clients.run(parse_job({"kind": "predict", "dataset": "batch", "name": name}))
    result = asyncio.run(front_end.predictions(job.id))
    return dict(zip(result.ids, (model.label.classes[value] for value in result.values), strict=True))


def one_at_a_time(port, expected):
    seconds = []
    with closing(Caller(port)) as caller:
        for text, prediction in expected.items():
            start = time.perf_counter()
            answer = caller.predict([text])
            seconds.append(time.perf_counter() - start)
            if answer[1].get("predictions") != [{"id": text, "prediction": prediction}]:
                sys.exit(f"the batch gave {prediction} for {text}, but the server {answer}")
    return seconds


async def under_load(port, ids, connections, expected):
    """Each request's seconds. Plain streams, so that the callers take little of the servers' CPU."""
    seconds, ids = [], iter(ids)

    async def call():
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        for text in ids:
            body, start = json.dumps({"ids": [text]}), time.perf_counter()
            writer.write(
                f"POST /predict HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode()
            )
            head = await reader.readuntil(b"\r\n\r\n")
            answer = json.loads(await reader.readexactly(int(head.split(b"content-length: ")[1].split()[0])))
            seconds.append(time.perf_counter() - start)
            prediction = answer.get("predictions", [{}])[0].get("prediction")
            if prediction is None or prediction != expected.get(text, prediction):
                raise RuntimeError(f"a wrong answer for {text}: {answer}")
        writer.close()

    await asyncio.gather(*(call() for _ in range(connections)))
    return seconds


def cpu_seconds(processes):
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def measure(server, processes, expected, arguments):
    unit, cpu = textbook_seconds(), cpu_seconds(processes)
    seconds = one_at_a_time(server.port, dict(list(expected.items())[: arguments.singles]))
    median, cpu = statistics.median(seconds), (cpu_seconds(processes) - cpu) / len(seconds)
    print(
        f"one at a time: median {1000 * median:.1f} ms, or {median / unit:.1f} textbook encryptions of "
        f"{1000 * unit:.1f} ms; 99th percentile {1000 * np.percentile(seconds, 99):.1f} ms; "
        f"{1000 * cpu:.1f} CPU ms a request; all equal to the batch's\n"
    )
    print("| requests | a second | median ms | CPU ms a request | MiB: server, then each client |\n|" + " --- |" * 5)
    generator, memory = np.random.default_rng(1), []
    for sample in range(1, MEMORY_SAMPLES + 1):
        rows = generator.integers(0, arguments.rows, arguments.requests // MEMORY_SAMPLES)
        rows[::10] %= len(expected)
        start, cpu = time.perf_counter(), cpu_seconds(processes)
        seconds = asyncio.run(under_load(server.port, [f"c{row}" for row in rows], arguments.connections, expected))
        rate, cpu = len(rows) / (time.perf_counter() - start), (cpu_seconds(processes) - cpu) / len(rows)
        memory.append([round(process.memory_info().rss / 2**20) for process in processes])
        cells = sample * len(rows), f"{rate:.0f}", f"{1000 * statistics.median(seconds):.0f}", f"{1000 * cpu:.2f}"
        print(f"| {' | '.join(map(str, cells))} | {', '.join(map(str, memory[-1]))} |", flush=True)
    if any(last > MOST_MEMORY_GROWTH * first for first, last in zip(memory[0], memory[-1], strict=True)):
        sys.exit("memory grew by more than 5% after the first fifth of the requests")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--hide", choices=["threshold", "feature", "owner", "shape"])
    parser.add_argument("--rows", type=int, default=1_000_000, help="at each party")
    parser.add_argument("--training-rows", type=int, default=1000)
    parser.add_argument("--trees", type=int, default=100)
    parser.add_argument("--singles", type=int, default=CHECKED_ROWS, help="requests made one at a time")
    parser.add_argument("--requests", type=int, default=100_000, help="requests made under load")
    parser.add_argument("--connections", type=int, default=64)
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--broker", default=LOCAL_URL)
    arguments = parser.parse_args()
    with ExitStack() as stack:
        directory = arguments.keep or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        if not (directory / "federation.json").exists():
            write_federation(directory, arguments)
        clients = stack.enter_context(Clients(sorted(directory.glob("*/party.toml"))))
        name = f"trees-{arguments.trees}-hide-{arguments.hide or 'nothing'}"
        expected = batch_answers(clients, name, arguments)
        start = time.perf_counter()
        server = stack.enter_context(Server(clients[0].path, "live", name, "--max-rate", "100000"))
        server.await_health()
        print(f"ready after {time.perf_counter() - start:.1f} s, with {arguments.rows:,} rows at each party")
        measure(server, [psutil.Process(each.process.pid) for each in (server, *clients)], expected, arguments)
        server.stop()


if __name__ == "__main__":
    main()
