"""One organisation's process: python -m pivot_actors.client --config party.toml"""

import asyncio
import ctypes
import gc
import platform
import signal
import sys
from pathlib import Path

import click
import pyarrow
import structlog

from pivot_actors.api.exiting import exit_soon
from pivot_actors.errors import PivotError
from pivot_actors.org import Organisation, PartyConfig, configure_logging, load_config
from pivot_actors.org.cluster import use_cluster
from pivot_actors.org.policy.exposure import policy_warnings
from pivot_actors.org.setup.certificates import WARNING_DAYS, days_left
from pivot_actors.runtime import Transport

_DAY_SECONDS = 24 * 3600
_GLIBC = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_LARGEST_REUSED_BYTES, _FREE_BYTES_KEPT = 32 << 20, 128 << 20

log = structlog.get_logger()


async def serve(config: PartyConfig) -> None:
    """Until SIGTERM or SIGINT. Unfinished jobs are kept, and resume at the next start."""
    for warning in policy_warnings(config.policy, config.name, config.path):
        log.warning("policy_open", cause=warning.message, fix=warning.fix)
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    use_cluster(config.cluster)
    try:
        transport = config.transport()
        async with Organisation(config, transport) as organisation:
            chores = _return_memory_between_jobs(organisation), _warn_of_expiry(transport)
            waits = [stop.wait(), organisation.broken(), *chores]
            await asyncio.wait([asyncio.create_task(wait) for wait in waits], return_when=asyncio.FIRST_COMPLETED)
    finally:
        use_cluster(None)


async def _warn_of_expiry(transport: Transport) -> None:
    while True:
        for certificate, ends in transport.certificates().items():
            if (days := days_left(ends)) < WARNING_DAYS:
                log.warning("certificate_expiring", certificate=certificate, days=int(days))
        await asyncio.sleep(_DAY_SECONDS)


def use_one_heap() -> None:
    """Arrow and glibc otherwise keep freed pages for each thread, where no trim reaches them.

    Within a job the heap keeps what each round frees. Fresh pages for the next round would have to be cleared first.
    """
    pyarrow.set_memory_pool(pyarrow.system_memory_pool())
    if _GLIBC is not None:
        _GLIBC.mallopt(_M_ARENA_MAX, 1)
        _GLIBC.mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED_BYTES)
        _GLIBC.mallopt(_M_TRIM_THRESHOLD, _FREE_BYTES_KEPT)


async def _return_memory_between_jobs(organisation: Organisation) -> None:
    """An idle client would otherwise stay as large as its largest job."""
    gc.freeze()  # What start-up made lives for ever, and scanning it would take longer than the rest.
    while True:
        await organisation.rested()
        gc.collect()
        if _GLIBC is not None:
            _GLIBC.malloc_trim(0)


@click.command(help="Run one organisation's client, which takes part in the federation's jobs as its policy allows.")
@click.option(
    "--config", "paths", required=True, multiple=True, type=click.Path(path_type=Path), help="This party's party.toml."
)
@click.option("--debug", is_flag=True, help="Log more, and the traceback of a fatal error.")
def main(paths: tuple[Path, ...], debug: bool) -> None:
    use_one_heap()
    level = "debug" if debug else "info"
    configure_logging(level, party="")
    if len(paths) > 1:
        log.warning("flag_repeated", cause="--config is given more than once, and only the last counts")
    exit_code = 0
    with asyncio.Runner() as runner:
        try:
            config = load_config(paths[-1])
            configure_logging(level, party=config.name)
            runner.run(serve(config))
            log.info("stopped")
        except PivotError as error:
            log.error("fatal", cause=str(error), exc_info=debug)
            exit_code = error.exit_code
        except Exception as error:
            log.error("fatal", cause=f"unexpected {type(error).__name__}", exc_info=True)
            exit_code = 1
        exit_soon(exit_code)
    sys.exit(exit_code)


if __name__ == "__main__":
    main()
