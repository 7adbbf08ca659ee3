"""Changing party.toml by command. Its comments and layout stay, and it is never left invalid."""

import os
import re
import tomllib
from collections.abc import Mapping, MutableMapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomlkit

from pivot_actors.errors import InputError
from pivot_actors.org.config import PartyFile, parse_party_file, read_party_text, resolve_config
from pivot_actors.org.files import rewrite_file
from pivot_actors.org.names import check_name
from pivot_actors.org.policy.rules import DatasetPolicy, Policy
from pivot_actors.org.policy.strict import strict_dataset_settings, strict_settings

# A setting's keys from the top of the file, to its new value. None removes it.
Changes = Mapping[tuple[str, ...], Any]


@dataclass(frozen=True)
class SettingFlags:
    """What `pivot init` and `pivot configure` are told, as it was typed."""

    dataset: str | None = None  # NAME=FILE, or the NAME of one that is already there
    ids: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    submitters: tuple[str, ...] = ()
    predictions: tuple[str, ...] = ()  # PARTY=ROWS
    settings: tuple[str, ...] = ()  # DOTTED.KEY=VALUE
    removals: tuple[str, ...] = ()  # DOTTED.KEY
    strict: bool = False

    def apply(self, text: str, path: Path) -> str:
        file = parse_party_file(text, path)
        changes = self._dataset_changes(file, path.parent)
        changes |= self._strict_changes(file.policy)
        if self.submitters:
            names = (*file.policy.submitters, *(check_name(name, "party") for name in self.submitters))
            changes["policy", "submitters"] = list(dict.fromkeys(names))
        for quota in self.predictions:
            party, rows = _split(quota, "--predictions", "PARTY=ROWS")
            changes["policy", "predictions", check_name(party, "party")] = _value(rows)
        for setting in self.settings:
            key, value = _split(setting, "--set", "KEY=VALUE")
            changes[_keys(key)] = _value(value)
        for key in self.removals:
            if not _holds(tomllib.loads(text), _keys(key)):
                raise InputError(f"{path} has no setting {key}")
            changes[_keys(key)] = None
        return change_settings(text, changes, path)

    def _strict_changes(self, policy: Policy) -> dict[tuple[str, ...], Any]:
        """A policy that bounds answers stays so when a dataset joins it."""
        datasets = dict(policy.datasets) if self.strict else {}
        name = (self.dataset or "").partition("=")[0]
        if name and name not in policy.datasets and (self.strict or policy.bounds_answers):
            datasets[name] = DatasetPolicy()
        changes: dict[tuple[str, ...], Any] = {
            ("policy", "datasets", dataset, key): value
            for dataset, rules in datasets.items()
            for key, value in strict_dataset_settings(rules).items()
        }
        return changes | {("policy", key): value for key, value in strict_settings(policy).items() if self.strict}

    def _dataset_changes(self, file: PartyFile, folder: Path) -> dict[tuple[str, ...], Any]:
        if self.dataset is None:
            if self.ids or self.columns:
                raise InputError("--id and --column describe a dataset; name it with --dataset")
            return {}
        name, _, location = self.dataset.partition("=")
        changes: dict[tuple[str, ...], Any] = {}
        if location:
            if not Path(location).expanduser().is_file():
                raise InputError(f"there is no file {location} for the dataset {name!r}")
            changes["datasets", check_name(name, "dataset"), "path"] = path_setting(Path(location), folder)
        elif name not in file.datasets:
            raise InputError(f"there is no dataset named {name!r} yet; write --dataset NAME=FILE")
        if self.ids:
            changes["datasets", name, "id"] = self.ids[0] if len(self.ids) == 1 else list(self.ids)
        if self.columns or name not in file.policy.datasets:
            changes["policy", "datasets", name, "columns"] = list(self.columns) or "all"
        return changes


def configure(path: Path, flags: SettingFlags) -> PartyFile:
    text = flags.apply(read_party_text(path), path)
    file = parse_party_file(text, path)
    if (path.parent / file.federation.expanduser()).exists():
        resolve_config(file, path)
    rewrite_file(path, text.encode())
    return file


def change_settings(text: str, changes: Changes, path: Path) -> str:
    for keys, value in changes.items():
        if value is not None and keys[0] == "policy":
            text = _uncommented(text, keys)
    document = tomlkit.parse(text)
    for keys, value in changes.items():
        _change(document, keys, value)
    changed = tomlkit.dumps(document)
    parse_party_file(changed, path)
    return changed


def _uncommented(text: str, keys: tuple[str, ...]) -> str:
    """If a new setting stands in a comment, it takes that place beside its help, and not the end of its table."""
    changed = re.sub(rf"(?m)^# (?={re.escape(keys[-1])} = )", "", text, count=1)
    with suppress(tomllib.TOMLDecodeError):
        if changed != text and _holds(tomllib.loads(changed), keys) and not _holds(tomllib.loads(text), keys):
            return changed
    return text


def path_setting(file: Path, folder: Path) -> str:
    """Relative if the file is within `folder`, so that the folder can move."""
    file, folder = Path(os.path.abspath(file.expanduser())), Path(os.path.abspath(folder))
    return file.relative_to(folder).as_posix() if file.is_relative_to(folder) else str(file)


def _change(table: MutableMapping[str, Any], keys: tuple[str, ...], value: Any) -> None:
    first, rest = keys[0], keys[1:]
    if rest and first in table:
        if not isinstance(table[first], MutableMapping):
            raise InputError(f"{first} is a single setting, and has no {rest[0]}")
        _change(table[first], rest, value)
    elif value is not None:
        for key in reversed(rest):
            value = {key: value}
        table[first] = value
    elif first in table:
        del table[first]


def _holds(table: Any, keys: tuple[str, ...]) -> bool:
    return not keys or (isinstance(table, dict) and keys[0] in table and _holds(table[keys[0]], keys[1:]))


def _split(text: str, flag: str, form: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"{flag} takes {form}")
    return key, value


def _keys(dotted: str) -> tuple[str, ...]:
    try:
        table: Any = tomllib.loads(f"{dotted} = 0")
    except tomllib.TOMLDecodeError:
        table = {}
    keys = []
    while isinstance(table, dict):
        if len(table) != 1:
            raise InputError(f"{dotted!r} does not name a setting, as policy.max_trees does")
        ((key, table),) = table.items()
        keys.append(key)
    return tuple(keys)


def _value(text: str) -> Any:
    """A number, boolean or list as TOML writes it. Anything else is text."""
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except ValueError:
        return text
    return value
