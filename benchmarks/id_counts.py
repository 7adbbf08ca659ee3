"""What counting by id adds to a served request, with real clients on RabbitMQ.

python -m benchmarks.id_counts [--ids 1000000] [--trees 8]

Both partners hold counts for that many ids. Blocks of single requests take turns with and without the rule.
"""

import argparse
import statistics
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.serving import batch_answers, one_at_a_time, write_federation
from pivot_actors.org import load_config
from pivot_actors.org.setup.settings import SettingFlags, configure
from pivot_actors.org.storage.store import Store
from tests.support.broker import LOCAL_URL
from tests.support.federation import Clients
from tests.support.serving import Server

MOST_RATIO = 1.2
RULE = "policy.predictions_a_row"


def fill(path, ids):
    store, start = Store(load_config(path)), time.process_time()
    counts = store.id_counts("party0")
    counts.add(counts.hashed(f"c{row}" for row in range(ids)), None, int)
    seconds = time.process_time() - start
    del counts
    size = sum(file.stat().st_size for file in store.state.charges.glob("ids-*"))
    print(f"counted {ids:,} ids in {seconds:.1f} CPU s and {size / ids:.1f} bytes each")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--ids", type=int, default=1_000_000)
    parser.add_argument("--trees", type=int, default=8, help="a small model shows the count's cost most")
    parser.add_argument("--blocks", type=int, default=10, help="of 50 requests, with the rule and without")
    parser.add_argument("--broker", default=LOCAL_URL)
    parser.set_defaults(hide=None, rows=500, training_rows=300)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as directory:
        write_federation(Path(directory), arguments)
        asker, *partners = sorted(Path(directory).glob("*/party.toml"))
        for path in partners:
            fill(path, arguments.ids)
        seconds = {True: [], False: []}
        with Clients([asker, *partners]) as clients:
            expected = list(batch_answers(clients, "m", arguments).items())
            with Server(asker, "live", "m") as server:
                server.await_health()
                for block in range(2 * arguments.blocks):
                    counting = block % 2 == 0
                    flags = SettingFlags(settings=(f"{RULE}=1000",)) if counting else SettingFlags(removals=(RULE,))
                    for path in partners:
                        configure(path, flags)
                    start = block // 2 * 50 % len(expected)
                    seconds[counting] += one_at_a_time(server.port, dict(expected[start : start + 50]))
        counts = Store(load_config(partners[0])).id_counts("party0")
        if counts.highest(counts.hashed([expected[0][0]]), None) < 3:
            sys.exit("the requests were not counted")
    counted, plain = statistics.median(seconds[True]), statistics.median(seconds[False])
    print(f"median request: {1000 * plain:.1f} ms, and {1000 * counted:.1f} ms counted: {counted / plain:.2f} times")
    if counted > MOST_RATIO * plain:
        sys.exit("counting adds more than 20%")


if __name__ == "__main__":
    main()
