"""Whether the running client has in force the party.toml that the doctor has checked."""

import asyncio
import time

from pivot_actors.org.config import PartyConfig
from pivot_actors.org.live_config import ConfigStanding
from pivot_actors.org.setup.checks import Check, failed, passed
from pivot_actors.org.storage.state import StateDirectory

_PATIENCE_SECONDS = 3.0
_POLL_SECONDS = 0.05


async def check_running_client(config: PartyConfig) -> list[Check]:
    """Nothing if no client runs: the check of the network reports that."""
    state, give_up = StateDirectory(config.state), time.monotonic() + _PATIENCE_SECONDS
    if not (config.digest and state.client_running()):
        return []
    while (standing := ConfigStanding.published(config)) is None or standing.digest != config.digest:
        if time.monotonic() > give_up:
            message = f"the running client has not read {config.path}, so its policy may be another"
            return [failed("client", message, "restart it, with this file as its --config")]
        await asyncio.sleep(_POLL_SECONDS)
    if standing.problem:
        message = f"the running client cannot use {config.path}, and keeps the last valid one: {standing.problem}"
        return [failed("client", message, "correct that; the client tries again by itself")]
    if standing.needs_restart:
        message = f"the running client has the policy and datasets, but its old {', '.join(standing.needs_restart)}"
        return [failed("client", message, "restart it")]
    return [passed("client", f"it runs with {config.path} as it is now")]
