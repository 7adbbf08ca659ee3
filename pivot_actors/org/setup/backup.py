"""One zip file with all that a party's client needs to run again. The passphrase is never in it."""

import os
import shutil
import zipfile
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any, BinaryIO, Literal

from pydantic import Field

from pivot_actors.errors import InputError, JobError
from pivot_actors.models.base import Record
from pivot_actors.org.config import PartyFile, parse_party_file, read_party_text, resolve_config
from pivot_actors.org.files import UNFINISHED, new_file
from pivot_actors.org.live_config import STANDING_FILE
from pivot_actors.org.names import Name
from pivot_actors.org.setup.settings import change_settings, path_setting
from pivot_actors.org.storage.id_counts import SUFFIX, snapshot
from pivot_actors.org.storage.records import now
from pivot_actors.org.storage.state import StateDirectory

MANIFEST, CONFIG, FOLDER = "pivot-backup.json", "party.toml", "party/"
# A journal would let a restored party go through part of a job a second time.
_LEFT_OUT = frozenset({"client.lock", "pruned.lock", "reserve", "journal.secret", "progress.json", STANDING_FILE})
_PASSING = (UNFINISHED, f"{SUFFIX}-wal", f"{SUFFIX}-shm", f"{SUFFIX}-journal")
_TRIES = 5


class BackupManifest(Record):
    format: Literal[1] = 1
    party: Name
    created: datetime = Field(default_factory=now)


class _StateMoved(Exception):
    """The client stored or deleted something while the back-up was being written."""


def write_backup(config: Path, out: Path, *, with_data: bool = True) -> list[str]:
    """The client may be running. Returns what the back-up lacks and the client needs."""
    if os.path.lexists(out):
        raise InputError(f"{out} already exists, and a back-up never overwrites; choose another name")
    config = config.absolute()
    text = read_party_text(config)
    file = parse_party_file(text, config)
    party = resolve_config(file, config)
    state = StateDirectory(party.state)
    if not state.identity.exists():
        raise InputError(f"there is no identity in {state.root}, so a back-up of it could not run")

    files, settings = _gather(file, config.parent, with_data)
    state_name = _name_within(state.root, config.parent) or "state"
    text = change_settings(text, settings | {("state",): state_name}, config)
    passphrase = file.passphrase_file and (config.parent / file.passphrase_file.expanduser()).resolve()
    for _ in range(_TRIES):
        products = _products(state)
        stored = {
            Path(state_name, path.relative_to(state.root)).as_posix(): path
            for path in _state_files(state)
            if path.resolve() != passphrase and path != state.charges / "lock"
        }
        try:
            with new_file(out, replace=False) as target:
                _pack(target, file.name, text, stored | files)
                if _products(state) != products:
                    raise _StateMoved
        except _StateMoved:
            continue
        return [*secrets_kept_apart(file), *_absent_datasets(file, files, settings)]
    raise JobError(f"{state.root} kept changing during the back-up; stop the client, or try again")


def secrets_kept_apart(file: PartyFile) -> Iterator[str]:
    if file.passphrase_file:
        yield f"the passphrase file {file.passphrase_file}"
    variables = {
        "passphrase": file.passphrase_env,
        "broker's password": file.broker.password_env,
        "broker's URL": file.broker.url_env,
    }
    yield from (f"the {what} in the variable {name}" for what, name in variables.items() if name)


def _gather(file: PartyFile, folder: Path, with_data: bool) -> tuple[dict[str, Path], dict[tuple[str, ...], Any]]:
    """The files outside the state by their names in the back-up, and the settings that find everything afterwards."""
    needed: dict[tuple[str, ...], Path] = {("federation",): file.federation}
    for table, settings in (("broker", file.broker), ("dask", file.dask)):
        needed |= {(table, key): value for key, value in settings or () if isinstance(value, Path)}
    files: dict[str, Path] = {}
    changes: dict[tuple[str, ...], Any] = {}
    for keys, setting in needed.items():
        path = folder / setting.expanduser()
        if not path.is_file():
            raise InputError(f"{'.'.join(keys)} names {path}, which does not exist")
        changes[keys] = _name_within(path, folder) or "-".join(keys) + path.suffix
        files[changes[keys]] = path
    for dataset, source in file.datasets.items():
        if source.path is not None:
            path = folder / source.path.expanduser()
            changes["datasets", dataset, "path"] = path_setting(path, folder)
            if with_data and path.is_file() and (name := _name_within(path, folder)):
                files[name] = path
    if file.passphrase_file:
        changes[("passphrase_file",)] = path_setting(folder / file.passphrase_file.expanduser(), folder)
    return files, changes


def _absent_datasets(file: PartyFile, files: dict[str, Path], settings: dict[tuple[str, ...], Any]) -> Iterator[str]:
    for dataset in file.datasets:
        if (path := settings.get(("datasets", dataset, "path"))) not in files:
            yield f"the dataset {dataset} ({path or 'a database'})"


def _name_within(path: Path, folder: Path) -> str | None:
    name = path_setting(path, folder)
    return None if Path(name).is_absolute() else name


def _state_files(state: StateDirectory) -> list[Path]:
    """The accounts come last, so that they cover whatever else the back-up holds."""

    def fail(error: OSError) -> None:
        if not isinstance(error, FileNotFoundError):
            raise InputError(f"cannot read {error.filename}: {error.strerror}")

    paths = [
        Path(folder, name)
        for folder, _, names in os.walk(state.root, onerror=fail, followlinks=True)
        for name in names
        if Path(folder) != state.requests and name not in _LEFT_OUT and not name.endswith(_PASSING)
    ]
    return sorted(filter(Path.is_file, paths), key=lambda path: (path.parent == state.charges, path))


def _products(state: StateDirectory) -> list[list[str]]:
    """Changes when a key or model is staged, committed or deleted."""
    return [
        sorted(f"{entry.name} {entry.inode()}" for entry in list(os.scandir(folder))) if folder.is_dir() else []
        for folder in (state.keys, state.models, state.pending)
    ]


def _pack(target: BinaryIO, party: str, config_text: str, files: dict[str, Path]) -> None:
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(MANIFEST, BackupManifest(party=party).model_dump_json(indent=1))
        archive.writestr(FOLDER + CONFIG, config_text)
        for name, path in files.items():
            if name == CONFIG:
                continue
            if path.match(f"charges/ids-*{SUFFIX}"):
                archive.writestr(FOLDER + name, snapshot(path))
                continue
            try:
                source = path.open("rb")
            except FileNotFoundError:
                raise _StateMoved from None
            except OSError as error:
                raise InputError(f"cannot read {path}: {error.strerror}") from None
            with source, archive.open(FOLDER + name, "w", force_zip64=True) as entry:
                shutil.copyfileobj(source, entry)
