"""This party's Paillier key shares. A key belongs to a set of names, so it outlasts any other change of members."""

import hashlib
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Literal

from pydantic import Field

from pivot_actors.crypto.paillier.noise import forget_key
from pivot_actors.crypto.paillier.threshold import KeyShare
from pivot_actors.errors import InputError
from pivot_actors.models.base import Record
from pivot_actors.models.limits import LEAST_REAL_KEY_BITS
from pivot_actors.org.federation import Federation
from pivot_actors.org.files import move, parse_record
from pivot_actors.org.storage.state import StateDirectory
from pivot_actors.org.storage.vault import Vault

KEY_SIZES = (512, 1024, 2048, 3072)
KEY_SHARE = "key share"


class _StoredKey(Record):
    """Release 0.1 stored no `parties`, and as `federation` the fingerprint of all members in place of the name."""

    format: Literal[1] = 1
    federation: str
    trial: bool
    secret: bytes = Field(alias="share")
    parties: tuple[str, ...] = ()


class KeyShelf:
    def __init__(self, state: StateDirectory, vault: Vault, federation: Federation) -> None:
        self._state = state
        self._vault = vault
        self._federation = federation
        # Kept between jobs, since a key carries tables that are dear to build.
        self._shares: dict[Path, KeyShare] = {}

    def path(self, bits: int, parties: Collection[str]) -> Path | None:
        own, unlabelled = self._state.keys / f"{_stem(bits, parties)}.secret", self._unlabelled(bits)
        if own.exists():
            return own
        return unlabelled if set(self._parties_of_unlabelled(bits)) == set(parties) else None

    def load(self, bits: int, parties: Collection[str]) -> KeyShare | None:
        if (path := self.path(bits, parties)) is None:
            return None
        if path not in self._shares:
            stored = self._read(path)
            advice = f"run `{rotation_command(bits, parties)}` to replace it"
            if stored.trial and not self._federation.trial:
                raise InputError(
                    f"{path} comes from a one-machine trial, which held every share; {advice}",
                    public=f"its {bits}-bit key comes from a trial; {advice}",
                )
            if stored.parties and stored.federation != self._federation.name:
                raise InputError(
                    f"{path} belongs to another federation; {advice}",
                    public=f"its {bits}-bit key belongs to another federation; {advice}",
                )
            self._shares[path] = KeyShare.from_bytes(stored.secret)
        return self._shares[path]

    def groups(self) -> list[tuple[str, ...]]:
        """All members, and then each other set of parties that has a key here."""
        found = [self._federation.names, *map(self._parties_of_unlabelled, KEY_SIZES)]
        for path in sorted(self._state.keys.glob("*-*.secret")):
            with suppress(InputError):
                found.append(self._read(path).parties)
        return list({frozenset(group): group for group in reversed(found) if group}.values())[::-1]

    def stage(self, folder: Path, bits: int, share: KeyShare, parties: tuple[str, ...]) -> None:
        federation = self._federation
        stored = _StoredKey(federation=federation.name, trial=federation.trial, share=share.to_bytes(), parties=parties)
        self._vault.write(
            folder / f"key.{_stem(bits, parties)}", KEY_SHARE, stored.model_dump_json(by_alias=True).encode()
        )

    def install(self, staged: Path) -> None:
        """Put a committed share in place of the same parties' last one of that size."""
        stem = staged.name.removeprefix("key.")
        bits, target = int(stem.partition("-")[0]), self._state.keys / f"{stem}.secret"
        if stem == _stem(bits, self._parties_of_unlabelled(bits)):
            self._forget(self._unlabelled(bits))
            self._unlabelled(bits).unlink()
        self._forget(target)
        move(staged, target)

    def _forget(self, path: Path) -> None:
        if retired := self._shares.pop(path, None):
            forget_key(retired.public.n)

    def _unlabelled(self, bits: int) -> Path:
        return self._state.keys / f"{bits}.secret"

    def _parties_of_unlabelled(self, bits: int) -> tuple[str, ...]:
        """Whom a key of release 0.1 belongs to. Once the members have changed, only its models tell."""
        state = self._state
        if not self._unlabelled(bits).exists():
            return ()
        with suppress(InputError):
            if self._read(self._unlabelled(bits)).federation == self._federation.fingerprint():
                return self._federation.names
        old_models = []
        for name in state.model_names():
            with suppress(InputError):
                info = state.load_model_info(name)
                if info.key_bits and (training := state.load_job(info.job)) and not training.order.parties:
                    old_models.append((info.created, tuple(party.name for party in state.load_model(name).parties)))
        return max(old_models)[1] if old_models else ()

    def _read(self, path: Path) -> _StoredKey:
        return parse_record(self._vault.read(path, KEY_SHARE), _StoredKey, f"the key share {path}")


def _stem(bits: int, parties: Collection[str]) -> str:
    return f"{bits}-{hashlib.sha256(' '.join(sorted(parties)).encode()).hexdigest()[:16]}"


def rotation_command(bits: int, parties: Collection[str]) -> str:
    """Any of the parties can run it as it stands."""
    test_keys = ["--insecure-test-keys"] if bits < LEAST_REAL_KEY_BITS else []
    return " ".join(["pivot rotate-key", f"--key-bits {bits}", *test_keys, *(f"--with {party}" for party in parties)])


def key_name(share: KeyShare) -> str:
    """Public: the size and the fingerprint of the modulus."""
    return f"{share.public.bits}:{share.public.fingerprint()}"
