"""Ending a service whose threads may never return."""

import os
import threading

_PATIENCE_SECONDS = 3.0


def exit_soon(exit_code: int) -> threading.Timer:
    """For when everything is stored, but a thread may be deep in a computation or a query that nobody will read."""
    timer = threading.Timer(_PATIENCE_SECONDS, os._exit, [exit_code])
    timer.daemon = True
    timer.start()
    return timer
