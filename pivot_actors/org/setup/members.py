"""Changing who is in a federation, and taking such a change up at one party."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pivot_actors.errors import InputError
from pivot_actors.org.config import PartyFile, parse_party_file, read_party_text
from pivot_actors.org.federation import PUBLIC_MODE, Federation, Member, PartyCard, read_federation
from pivot_actors.org.files import (
    make_folder,
    move,
    parse_json,
    parse_record,
    read_file,
    read_record,
    rewrite_file,
    validate,
    write_file,
    write_record,
)
from pivot_actors.org.setup.accounts import ACCOUNT_FILES, Credentials, Invitation
from pivot_actors.org.setup.settings import change_settings
from pivot_actors.org.storage.state import StateDirectory
from pivot_actors.org.storage.store import IDENTITY
from pivot_actors.org.storage.vault import Vault
from pivot_actors.runtime import Identity
from pivot_actors.runtime.errors import Rejected

NEXT_IDENTITY = "identity.next.secret"


def add_member(path: Path, card: Path) -> Federation:
    federation, member = read_federation(path), _read_member(card)
    if member.name in federation.names:
        raise InputError(f"{member.name} is a member already; `pivot replace-member` gives it a new card")
    return _rewrite(path, federation, [*federation.parties, member])


def remove_member(path: Path, name: str) -> Federation:
    federation = read_federation(path)
    federation.card(name)
    return _rewrite(path, federation, [party for party in federation.parties if party.name != name])


def replace_member(path: Path, card: Path) -> Federation:
    federation, member = read_federation(path), _read_member(card)
    if federation.card(member.name) == member.card:
        raise InputError(f"{path} has this card already; {member.name} makes a new one with `pivot new-identity`")
    return _rewrite(path, federation, [member if old.name == member.name else old for old in federation.parties])


def new_identity(config: Path) -> Path:
    """Returns the new card. The old identity serves until `join` is given a federation that pins the new one."""
    file = parse_party_file(read_party_text(config), config)
    state, vault = StateDirectory(config.parent / file.state.expanduser()), Vault(file.passphrase(config))
    vault.read(state.identity, IDENTITY)  # so that a mistyped passphrase locks nothing
    waiting = state.root / NEXT_IDENTITY
    if not waiting.exists():  # Otherwise its card may be on its way already.
        vault.write(waiting, IDENTITY, Identity.generate(file.name).to_bytes(), replace=False)
    card = config.parent / f"{file.name}.card.json"
    key = Identity.from_bytes(vault.read(waiting, IDENTITY)).card.key
    write_record(card, PartyCard(name=file.name, key=key), mode=PUBLIC_MODE)
    return card


def join(source: Path, config: Path, fingerprint: str | None) -> tuple[Federation, list[str]]:
    """Take up an invitation or a federation file. Returns the federation, and what changed. Safe to repeat."""
    text = read_party_text(config)
    file, folder = parse_party_file(text, config), config.parent
    pinned, state = folder / file.federation.expanduser(), StateDirectory(folder / file.state.expanduser())
    federation, invitation = _read_offer(source, file.name)
    current = read_federation(pinned) if pinned.exists() else None
    identity, identity_path = _pinned_identity(federation, file.name, state, Vault(file.passphrase(config)))
    news = _check_trust(federation, current, fingerprint)

    changes = _forget_outsiders(file, federation, news)
    credentials = None
    if invitation is not None:
        changes["broker", "ca_file"] = ACCOUNT_FILES["ca_file"]
        if invitation.sealed is not None:
            credentials = _unseal(invitation.sealed, identity, source)
            account = {"username": file.name, "password": None, "password_env": None} | ACCOUNT_FILES
            changes |= {("broker", setting): value for setting, value in account.items()}
    text = change_settings(text, changes, config)

    if invitation is not None:
        write_file(folder / ACCOUNT_FILES["ca_file"], invitation.authorities)
    if credentials is not None:
        credentials.write(folder)
    rewrite_file(config, text.encode())
    if identity_path != state.identity:
        move(identity_path, state.identity)
        news.append("this party's new identity has replaced the old one")
    make_folder(pinned.parent)
    write_record(pinned, federation, mode=PUBLIC_MODE)
    state.append_audit("joined", fingerprint=federation.fingerprint(), parties=list(federation.names))
    return federation, news


def _read_member(card: Path) -> Member:
    read = read_record(card, PartyCard, "card")
    return Member(name=read.name, key=read.key)


def _rewrite(path: Path, federation: Federation, parties: Sequence[Member]) -> Federation:
    """The name stays, since the broker's queues and accounts carry it."""
    changed = validate(Federation, {**dict(federation), "parties": parties}, "the changed federation")
    rewrite_file(path, changed.model_dump_json(indent=1).encode() + b"\n")
    return changed


def _read_offer(source: Path, me: str) -> tuple[Federation, Invitation | None]:
    content = read_file(source, "invitation")
    fields = parse_json(content, str(source))
    if isinstance(fields, dict) and "parties" in fields:
        return parse_record(content, Federation, f"the federation file {source}"), None
    invitation = parse_record(content, Invitation, f"the invitation {source}")
    if invitation.name != me:
        raise InputError(f"{source} invites {invitation.name}, but this party is {me}")
    return invitation.federation, invitation


def _pinned_identity(federation: Federation, me: str, state: StateDirectory, vault: Vault) -> tuple[Identity, Path]:
    card, waiting = federation.card(me), state.root / NEXT_IDENTITY
    for path in (state.identity, waiting) if waiting.exists() else (state.identity,):
        identity = Identity.from_bytes(vault.read(path, IDENTITY))
        if identity.card == card:
            return identity, path
    raise InputError(f"this federation has another card for {me} than this party's; send its keeper the right one")


def _check_trust(federation: Federation, current: Federation | None, fingerprint: str | None) -> list[str]:
    """The file may have passed through the broker's operator, whom nobody need trust. Returns what it changes."""
    if federation.trial != (current is not None and current.trial):
        raise InputError("a trial and a real federation cannot be mixed")
    before = {party.name: party.key for party in current.parties} if current else {}
    news = [f"{name} leaves" for name in before if name not in federation.names]
    for party in federation.parties:
        if before.get(party.name) != party.key:
            what = "has a new card" if party.name in before else "joins"
            news.append(f"{party.name} {what} ({party.card.fingerprint})")
    if fingerprint is not None and "".join(fingerprint.lower().split()) != federation.fingerprint():
        raise InputError("this federation does not have that fingerprint, so nothing was changed; ask for it again")
    if fingerprint is None and (current is None or current.fingerprint() != federation.fingerprint()):
        raise InputError(
            f"this changes who the partners are: {', '.join(news) or 'the name or order differs'}. Ask whoever made "
            "the federation file for its fingerprint, by another channel, and give it with --fingerprint"
        )
    return news


def _forget_outsiders(file: PartyFile, federation: Federation, news: list[str]) -> dict[tuple[str, ...], Any]:
    """Otherwise a later member of the same name would inherit their rights."""
    policy, changes = file.policy, dict[tuple[str, ...], Any]()
    for name in sorted({*policy.submitters, *policy.predictions} - set(federation.names)):
        news.append(f"{name} is no member, so the policy no longer names it")
        changes["policy", "submitters"] = [party for party in policy.submitters if party in federation.names]
        changes["policy", "predictions", name] = None
    for dataset, rules in policy.datasets.items():
        if isinstance(rules.trainings, dict) and rules.trainings.keys() - set(federation.names):
            members = {name: most for name, most in rules.trainings.items() if name in federation.names}
            changes["policy", "datasets", dataset, "trainings"] = members
    return changes


def _unseal(sealed: bytes, identity: Identity, source: Path) -> Credentials:
    try:
        return parse_record(identity.unseal(sealed), Credentials, f"the account in {source}")
    except Rejected:
        raise InputError(f"the account in {source} is damaged; ask for the invitation again") from None
