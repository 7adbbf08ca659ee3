"""Times joint key generation over RabbitMQ, base OTs included, in textbook encryptions."""

import argparse
from statistics import mean

from benchmarks.processes import DEFAULT_BROKER, Totals, run_processes, start_clock
from benchmarks.yardstick import textbook_seconds
from pivot_actors.crypto import backend
from pivot_actors.crypto.paillier.threshold import KeyShare
from pivot_actors.mpc import MpcActor
from pivot_actors.phases.keygen import KEY_BITS, generate_key
from pivot_actors.runtime import Session


async def generate(session: Session, bits: int) -> bytes:
    await start_clock(session)
    async with MpcActor(session) as mpc:
        return (await generate_key(session, mpc, bits)).to_bytes()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parties", type=int, default=3)
    parser.add_argument("--bits", type=int, choices=KEY_BITS, default=2048)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--broker", default=DEFAULT_BROKER)
    options = parser.parse_args()

    unit = textbook_seconds()
    print(f"{options.parties} parties, {options.bits} bits, {backend.describe()}; a textbook encryption: {unit:.4f} s")
    totals = []
    for number in range(1, options.runs + 1):
        runs = run_processes(options.parties, generate, options.bits, broker=options.broker)
        keys = {KeyShare.from_bytes(run.result).public for run in runs}
        if [key.bits for key in keys] != [options.bits]:
            raise SystemExit("the parties do not hold one key of the requested size")
        totals.append(Totals.of(runs))
        print(f"run {number}: {totals[-1]}", flush=True)
    seconds, cpu_seconds = mean(each.seconds for each in totals), mean(each.cpu_seconds for each in totals)
    print(f"mean: {seconds:.2f} s, {cpu_seconds:.2f} CPU s; the time of {seconds / unit:,.0f} textbook encryptions")


if __name__ == "__main__":
    main()
