"""What a kind of job is given to present its result."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class FinishedJob:
    """`counted` puts the job's number of rows before a noun. `out` is the file that the result went to, if any, and
    `fetch` the command that would write one."""

    parties: str
    submitter: str
    own: bool
    counted: Callable[[str], str]
    out: Path | None
    fetch: str
    curve: tuple[float, ...] | None
