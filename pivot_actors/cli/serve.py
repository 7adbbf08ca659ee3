"""The command that answers for single ids."""

import asyncio
import os
import signal
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pivot_actors.cli.command import PATH, command, config_option
from pivot_actors.cli.dataset_flag import dataset_option
from pivot_actors.cli.flags import answer_flags
from pivot_actors.errors import PivotError
from pivot_actors.models.question import Question

if TYPE_CHECKING:
    from pivot_actors.api.listener import Listener
    from pivot_actors.org.serving.promotion import ModelService

TOKEN_VARIABLE = "PIVOT_SERVE_TOKEN"


@command
@config_option
@dataset_option
@click.option("--name", required=True, metavar="MODEL", help="The model, or an alias, which the server then follows.")
@click.option("--port", type=click.IntRange(0, 65535), required=True, help="0 picks a free one, which the log names.")
@click.option("--probabilities", is_flag=True, help="Answer with class probabilities too.")
@answer_flags
@click.option(
    "--host", default="127.0.0.1", show_default=True, help="Any but a loopback address needs a token and TLS."
)
@click.option("--token-file", type=PATH, metavar="FILE", help=f"Holds the bearer token. Default: ${TOKEN_VARIABLE}.")
@click.option("--tls-cert", type=PATH, metavar="FILE", help="The server's certificate chain, in PEM.")
@click.option("--tls-key", type=PATH, metavar="FILE", help="Its private key, in PEM.")
@click.option("--max-rate", type=click.IntRange(1), default=2000, show_default=True, help="The most requests a second.")
def serve(
    config: Path,
    dataset: list[str],
    name: str,
    port: int,
    probabilities: bool,
    bands: tuple[float, ...],
    reasons: int,
    host: str,
    token_file: Path | None,
    tls_cert: Path | None,
    tls_key: Path | None,
    max_rate: int,
) -> None:
    """Answer requests for single ids over HTTP, until stopped. The partners learn which ids are asked about."""
    import structlog

    from pivot_actors.api.exiting import exit_soon
    from pivot_actors.api.listener import Listener
    from pivot_actors.org import configure_logging, load_config
    from pivot_actors.org.config import read_secret
    from pivot_actors.org.serving.asker import ServingAsker
    from pivot_actors.org.serving.promotion import ModelService
    from pivot_actors.org.storage.aliases import Aliases
    from pivot_actors.org.storage.state import StateDirectory

    def new_asker(model: str, replaces: str | None) -> ServingAsker:
        now = load_config(config)  # A promotion may come long after the start, under another policy.
        return ServingAsker(
            now, now.transport(), dataset, model, Question(probabilities, bands, reasons), replaces=replaces
        )

    variable = TOKEN_VARIABLE if token_file is None and TOKEN_VARIABLE in os.environ else None
    listener = Listener(host, port, read_secret("token", variable, token_file), tls_cert, tls_key)
    party = load_config(config)
    configure_logging("debug" if click.get_current_context().obj["debug"] else "info", party=party.name)
    service = ModelService(Aliases(StateDirectory(party.state)), name, new_asker)
    exit_code, impatience = 1, None
    try:
        with asyncio.Runner() as runner:
            try:
                runner.run(_until_stopped(service, listener, max_rate))
                exit_code = 0
            except PivotError as error:
                structlog.get_logger().error("fatal", cause=str(error))
                exit_code = error.exit_code
                raise
            finally:
                impatience = exit_soon(exit_code)  # Leaving the runner waits for its threads.
    finally:
        if impatience is not None:
            impatience.cancel()


async def _until_stopped(service: "ModelService", listener: "Listener", rate: int) -> None:
    import structlog

    from pivot_actors.api.http import build_app

    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    waits: list[asyncio.Task[object]] = []
    try:
        async with listener.serving(build_app(service, listener.token, rate)) as url:
            structlog.get_logger().info("listening", url=url, serving=service.asker.invitation.id)
            waits += [asyncio.create_task(service.run()), asyncio.create_task(stop.wait())]
            ended, _ = await asyncio.wait(waits, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for wait in waits:
            wait.cancel()
        await asyncio.gather(*waits, return_exceptions=True)
    for wait in ended:
        wait.result()
