"""How much memory this process may use, and how much it does."""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

PROCESS = Path("/proc/self")
# systemd writes MemoryMax= and MemoryHigh= to the first two. Above the second, a process without swap all but stops.
_LIMIT_FILES = {"cgroup2": ("memory.max", "memory.high"), "cgroup": ("memory.limit_in_bytes",)}


class _Mount(NamedTuple):
    """The folder `root` of a file system of this `kind` appears at `point`."""

    root: str
    point: Path
    kind: str
    options: list[str]


def _lines(name: str) -> list[str]:
    """None on a system that has no such file."""
    try:
        return os.fsdecode((PROCESS / name).read_bytes()).splitlines()
    except OSError:
        return []


def _mounts() -> Iterator[_Mount]:
    for line in _lines("mountinfo"):
        places, _, system = (part.split(" ") for part in line.partition(" - "))
        if len(places) > 4 and len(system) > 2:
            root, point = (re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), each) for each in places[3:5])
            yield _Mount(root, Path(point), system[0], system[2].split(","))


def _limit_files() -> Iterator[Path]:
    """Those of this process's control group, and of each ancestor that it can see."""
    groups = {}
    for line in _lines("cgroup"):
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    for mount in _mounts():
        if mount.kind in groups and (mount.kind == "cgroup2" or "memory" in mount.options):
            own = groups[mount.kind]
            # A container may see its own group alone, mounted under another name.
            inside = own.relative_to(mount.root) if own.is_relative_to(mount.root) else PurePosixPath()
            for folder in (inside, *inside.parents):
                yield from (mount.point / folder / name for name in _LIMIT_FILES[mount.kind])


def memory_limit() -> int | None:
    """In bytes: the machine's memory, or a container's or service's limit if less. None where the system is silent."""
    limits = []
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _limit_files():
        with suppress(OSError, ValueError):  # "max" stands for no limit.
            limits.append(int(path.read_text()))
    return min((limit for limit in limits if limit > 0), default=None)


def memory_in_use() -> int:
    """The bytes of this process that the system cannot drop and read again; 0 where it does not say."""
    return next((1024 * int(line.split()[1]) for line in _lines("status") if line.startswith("RssAnon:")), 0)


def temporary_files_take_memory() -> bool:
    folder = Path(tempfile.gettempdir()).resolve()
    kinds = {mount.point: mount.kind for mount in _mounts()}
    return next((kinds[each] for each in (folder, *folder.parents) if each in kinds), None) in ("tmpfs", "ramfs")
