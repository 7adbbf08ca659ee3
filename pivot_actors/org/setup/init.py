"""Creating parties and federations. An existing identity is never overwritten."""

import hashlib
import secrets
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import tomli_w

from pivot_actors.data import Table
from pivot_actors.errors import InputError
from pivot_actors.org.config import PartyConfig, parse_party_file
from pivot_actors.org.federation import PUBLIC_MODE, Federation, PartyCard, read_federation
from pivot_actors.org.files import make_folder, read_record, validate, write_file, write_record
from pivot_actors.org.names import check_name
from pivot_actors.org.policy.rules import Policy
from pivot_actors.org.policy.texts import policy_template, trial_policy
from pivot_actors.org.setup.settings import SettingFlags
from pivot_actors.org.storage.state import StateDirectory, remove_folder
from pivot_actors.org.storage.store import IDENTITY
from pivot_actors.org.storage.vault import Vault
from pivot_actors.runtime import Identity

_TRIAL_NOTICE = "# A trial: one machine holds every party's secrets, and its keys serve no real federation.\n"
_TEMPLATE = """\
# Relative paths start at this file's folder. A running client follows [policy] and [datasets].
format = 1
name = "{name}"
federation = "federation.json"
state = "state"
{passphrase}

# [broker]
# username = "{name}"
# password_env = "PIVOT_BROKER_PASSWORD"
# ca_file = "ca.pem"

# [metrics]
# port = 9464

# [datasets.customers]
# path = "customers.csv"
# id = "customer_id"

{policy}"""


def init_party(
    name: str, directory: str | Path, passphrase_env: str | None = None, flags: SettingFlags | None = None
) -> tuple[Path, Path]:
    """Create an identity, a party.toml that is closed but for `flags`, and a public card. Returns the last two."""
    directory = Path(directory)
    config, card = directory / "party.toml", directory / f"{check_name(name, 'party')}.card.json"
    _refuse_existing([config, card, directory / "state" / "identity.secret"])
    passphrase = '# passphrase_env = "PIVOT_PASSPHRASE"  # encrypts the secrets in the state directory'
    if passphrase_env is not None:
        passphrase = tomli_w.dumps({"passphrase_env": passphrase_env}).strip()
    template = _TEMPLATE.format(name=name, passphrase=passphrase, policy=policy_template(name))
    text = (flags or SettingFlags()).apply(template, config)
    file = parse_party_file(text, config)
    identity = Identity.generate(name)
    _store_identity(identity, directory / file.state.expanduser(), Vault(file.passphrase(config)))
    write_record(card, PartyCard(name=name, key=identity.card.key), mode=PUBLIC_MODE, replace=False)
    write_file(config, text.encode(), replace=False)
    return config, card


def federate(cards: Sequence[str | Path], broker: str, out: str | Path, name: str | None = None) -> Federation:
    """Write the federation file. The party of the first card coordinates jobs."""
    members = [read_record(Path(card), PartyCard, "card").model_dump(include={"name", "key"}) for card in cards]
    if name is None:
        # From the cards, so that parties who each run this with the same cards get the same file.
        name = "federation-" + hashlib.sha256(b"".join(member["key"] for member in members)).hexdigest()[:8]
    federation = validate(Federation, {"name": name, "broker": broker, "parties": members}, "the federation")
    if Path(out).exists():
        raise InputError(f"{out} already exists; `pivot add-member`, `remove-member` and `replace-member` change it")
    make_folder(Path(out).parent)
    write_record(Path(out), federation, mode=PUBLIC_MODE, replace=False)
    return federation


def write_trial_federation(
    directory: str | Path, parties: Mapping[str, Mapping[str, Table]], broker: str
) -> list[Path]:
    """Write each party's datasets and party.toml, under which the first party may submit any job."""
    directory = Path(directory)
    _create_trial(directory, list(parties), broker)
    for name, tables in parties.items():
        datasets: dict[str, Any] = {}
        for dataset, table in tables.items():
            table.write_csv(directory / name / f"{check_name(dataset, 'dataset')}.csv")
            datasets[dataset] = {"path": f"{dataset}.csv", **_reading_settings(table)}
        fields = {
            "format": 1,
            "name": name,
            "federation": "../federation.json",
            "state": "state",
            "datasets": datasets,
            "policy": trial_policy(list(parties)[:1], list(tables)),
        }
        write_file(directory / name / "party.toml", (_TRIAL_NOTICE + tomli_w.dumps(fields)).encode(), replace=False)
    return [directory / name / "party.toml" for name in parties]


def _reading_settings(table: Table) -> dict[str, Any]:
    """What a CSV file cannot say for itself."""
    settings: dict[str, Any] = {"id": table.id_name, "class_weights": table.class_weights, "kinds": table.kinds}
    settings = {key: value for key, value in settings.items() if value}
    if table.id_match != "exact":
        settings["id_match"] = table.id_match
    if table.columns and (blanks := table.column(table.columns[0]).sheet.settings.blanks) is not None:
        settings["blanks"] = list(blanks)
    return settings


def open_trial(
    directory: str | Path, names: Sequence[str], broker: str | None = None, datasets: Sequence[str] = ("train", "test")
) -> list[PartyConfig]:
    """Parties for one process, which may all submit any job on `datasets`. Identities and keys are kept for reuse."""
    directory = Path(directory).absolute()
    path = directory / "federation.json"
    if not path.exists():
        _create_trial(directory, names, None)
    federation = read_federation(path)
    if not federation.trial or any((directory / name / "party.toml").exists() for name in federation.names):
        raise InputError(f"{directory} holds a federation with clients of its own; choose another directory")
    if federation.names != tuple(names):
        raise InputError(f"{directory} holds the keys of {', '.join(federation.names)}; choose another directory")
    federation = validate(Federation, {**federation.model_dump(), "broker": broker}, "the trial")
    policy = Policy.model_validate(trial_policy(names, datasets))
    configs = [PartyConfig(name, path, federation, directory / name / "state", policy) for name in names]
    for config in configs:
        _forget_earlier_runs(StateDirectory(config.state))
    return configs


def _forget_earlier_runs(state: StateDirectory) -> None:
    """Their tables are gone, so their jobs cannot resume, and their models would only pile up."""
    state.create()
    with state.locked():
        for folder in (state.requests, state.pending, state.jobs, state.models):
            remove_folder(folder)


def _create_trial(directory: Path, names: Sequence[str], broker: str | None) -> None:
    identities = [Identity.generate(check_name(name, "party")) for name in names]
    members = [{"name": identity.name, "key": identity.card.key} for identity in identities]
    fields = {"name": f"trial-{secrets.token_hex(6)}", "broker": broker, "trial": True, "parties": members}
    federation = validate(Federation, fields, "the trial")
    own_files = [directory / name / file for name in names for file in ("party.toml", "state/identity.secret")]
    _refuse_existing([directory / "federation.json", *own_files])
    for identity in identities:
        _store_identity(identity, directory / identity.name / "state", Vault())
    write_record(directory / "federation.json", federation, replace=False)


def _store_identity(identity: Identity, root: Path, vault: Vault) -> None:
    state = StateDirectory(root)
    state.create()
    vault.write(state.identity, IDENTITY, identity.to_bytes(), replace=False)


def _refuse_existing(paths: Sequence[Path]) -> None:
    for path in paths:
        if path.exists():
            raise InputError(f"{path} already exists, and an identity is never overwritten; choose another directory")
