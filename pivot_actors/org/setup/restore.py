"""Unpacking a back-up. It is checked whole before anything is in place, and nothing is overwritten."""

import os
import secrets
import shutil
import stat
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from pivot_actors.errors import InputError
from pivot_actors.org.config import PartyConfig, parse_party_file, read_party_text, resolve_config
from pivot_actors.org.files import UNFINISHED, make_folder, move, new_file, parse_record
from pivot_actors.org.jobs.failures import public_ending
from pivot_actors.org.jobs.transitions import advance
from pivot_actors.org.policy.rule import exact
from pivot_actors.org.setup.backup import CONFIG, FOLDER, MANIFEST, BackupManifest, secrets_kept_apart
from pivot_actors.org.storage.budgets import Account
from pivot_actors.org.storage.state import StateDirectory, remove_folder

_MOST_MANIFEST_BYTES = 1 << 16


@dataclass(frozen=True)
class Restored:
    manifest: BackupManifest
    models: list[str]
    warnings: list[str]


def restore_backup(source: Path, directory: Path, *, keep_budgets: bool = False) -> Restored:
    """`keep_budgets` vouches that no epsilon was spent after the back-up was taken."""
    directory = Path(os.path.abspath(directory))
    _refuse_existing([directory / CONFIG])
    staging = directory / f".{secrets.token_hex(8)}{UNFINISHED}"
    try:
        manifest = _unpack(source, staging)
        file = parse_party_file(read_party_text(staging / CONFIG), staging / CONFIG)
        if not (_stays_within(file.state.as_posix()) and _stays_within(file.federation.as_posix())):
            raise InputError(f"{source} keeps its state outside its folder, so `pivot backup` did not write it")
        config = resolve_config(file, staging / CONFIG)
        state = StateDirectory(config.state)
        if not state.identity.is_file():
            raise InputError(f"{source} holds no identity")
        _refuse_existing([directory / file.state] if file.state.parts else [])
        state.create()
        warnings = [*_end_unfinished_jobs(config, state), *_settle_accounts(config, state, keep_budgets)]
        state.append_audit("restored", backup_of=manifest.created.isoformat(), budgets_kept=keep_budgets)
        models = state.model_names()
        datasets = {name: dataset.path for name, dataset in file.datasets.items() if dataset.path}
        _move_in(staging, directory, {staging / path for path in datasets.values()})
    finally:
        remove_folder(staging)
    StateDirectory(directory / file.state).create()
    absent = [f"the dataset {name} ({path})" for name, path in datasets.items() if not (directory / path).exists()]
    warnings += [f"the client also needs {what}" for what in (*secrets_kept_apart(file), *absent)]
    return Restored(manifest, models, warnings)


def _unpack(source: Path, staging: Path) -> BackupManifest:
    try:
        with zipfile.ZipFile(source) as archive:
            with archive.open(MANIFEST) as entry:
                manifest = parse_record(entry.read(_MOST_MANIFEST_BYTES), BackupManifest, f"the back-up {source}")
            entries = [entry for entry in archive.infolist() if entry.filename != MANIFEST]
            for info in entries:
                plain = stat.S_IFMT(info.external_attr >> 16) in (0, stat.S_IFREG) and not info.is_dir()
                if not (plain and info.filename.startswith(FOLDER) and _stays_within(info.filename[len(FOLDER) :])):
                    raise InputError(f"{source} holds {info.filename!r}, which is no plain file of a party's folder")
            make_folder(staging)
            if (size := sum(info.file_size for info in entries)) > shutil.disk_usage(staging).free:
                raise InputError(f"{source} unpacks to {size >> 20:,} MiB, which {staging.parent} has no room for")
            for info in entries:
                path = staging / info.filename.removeprefix(FOLDER)
                make_folder(path.parent)
                with archive.open(info) as entry, new_file(path, replace=False) as target:
                    shutil.copyfileobj(entry, target)
    except (zipfile.BadZipFile, zlib.error, KeyError, EOFError, RuntimeError, ValueError):
        raise InputError(f"{source} is damaged, or was not written by `pivot backup`") from None
    except OSError as error:
        raise InputError(f"cannot read the back-up {source}: {error.strerror or error}") from None
    return manifest


def _stays_within(name: str) -> bool:
    path = PurePosixPath(name)
    elsewhere_on_windows = os.name == "nt" and ("\\" in name or ":" in name)
    return not (path.is_absolute() or ".." in path.parts or name.startswith("~") or elsewhere_on_windows)


def _end_unfinished_jobs(config: PartyConfig, state: StateDirectory) -> list[str]:
    """They have gone on since, and to run a part again could show its result twice, under other noise."""
    _, failure = public_ending("failed", config.name, f"{config.name} was restored from a back-up")
    warnings = []
    for job_id in state.job_ids():
        if (record := state.load_job(job_id)) and not record.is_final:
            state.save_job(advance(record, "fail", failure=failure))
            warnings.append(f"job {job_id} was unfinished in the back-up, and will not resume")
    return warnings


def _settle_accounts(config: PartyConfig, state: StateDirectory, keep_budgets: bool) -> list[str]:
    """Nothing here knows what was spent after the back-up. Privacy cannot be refunded, so a budget counts as spent."""
    warnings = []
    for dataset, rules in config.policy.datasets.items():
        account = Account(state, "epsilon", dataset)
        if rules.trainings is not None:
            warnings.append(f"trainings on {dataset} since the back-up are not counted; lower its limit by them")
        if rules.epsilon_budget is None or keep_budgets:
            continue
        if (left := exact(rules.epsilon_budget) - account.spent()) > 0:
            account.charge(None, left)
            warnings.append(
                f"the epsilon budget of {dataset} had {float(left):g} left in the back-up, and now counts as spent; "
                f"raise policy.datasets.{dataset}.epsilon_budget by what is truly left"
            )
    if config.policy.predictions_a_row is not None:
        warnings.append("questions about ids since the back-up are not counted against predictions_a_row")
    for party, quota in config.policy.predictions.items():
        if quota != "unlimited" and (rows := quota - Account(state, "predictions", party).spent()) > 0:
            warnings.append(
                f"{party} had {int(rows):,} predictions left in the back-up; lower its quota by those it has had since"
            )
    return warnings


def _move_in(staging: Path, directory: Path, datasets: set[Path]) -> None:
    """party.toml comes last, so that no client starts on a part. A dataset that is there already may be newer."""
    targets = {path: directory / path.relative_to(staging) for path in staging.rglob("*") if path.is_file()}
    targets = {path: target for path, target in targets.items() if not (path in datasets and target.exists())}
    _refuse_existing(list(targets.values()))
    for path in sorted(targets, key=lambda path: path == staging / CONFIG):
        make_folder(targets[path].parent)
        move(path, targets[path])


def _refuse_existing(paths: list[Path]) -> None:
    for path in paths:
        if os.path.lexists(path):
            raise InputError(f"{path} already exists, and a restore never overwrites; move it, or choose another --dir")
