"""Names that peers choose and that become file names here, so none can be a path."""

import re
import secrets
from datetime import UTC, datetime
from typing import Annotated

from pydantic import AfterValidator

from pivot_actors.errors import InputError

_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,99}")
_JOB_ID = re.compile(r"[0-9]{8}-[0-9]{6}-[0-9a-f]{10}")
NAME_RULE = "a name is 1 to 100 letters, digits, '_', '-' or '.', starts with neither '-' nor '.', and is never a path"


def is_name(text: str) -> bool:
    return _NAME.fullmatch(text) is not None


def is_job_id(text: str) -> bool:
    return _JOB_ID.fullmatch(text) is not None


def new_job_id() -> str:
    """Sorts by time of submission, to a sixteenth of a millisecond."""
    now = datetime.now(UTC)
    return f"{now:%Y%m%d-%H%M%S}-{now.microsecond >> 4:04x}{secrets.token_hex(3)}"


def check_name(text: str, what: str) -> str:
    if not is_name(text):
        raise InputError(f"{text!r} cannot name a {what}: {NAME_RULE}")
    return text


def _name(text: str) -> str:
    if not is_name(text):
        raise ValueError(NAME_RULE)
    return text


def _job_id(text: str) -> str:
    if not is_job_id(text):
        raise ValueError("this is not a job id")
    return text


Name = Annotated[str, AfterValidator(_name)]
JobId = Annotated[str, AfterValidator(_job_id)]
