"""Secret files: owner-only, checked for damage, and encrypted if the party has a passphrase."""

import hashlib
import os
import secrets
from pathlib import Path

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.kdf.scrypt import Scrypt

from pivot_actors.errors import InputError
from pivot_actors.org.files import read_file, write_file, writing

_PLAIN = b"pivot-secret 1 plain\n"
_ENCRYPTED = b"pivot-secret 1 scrypt-aes256gcm\n"
# Then entries, each a length and a secret in one of the forms above. The secret is all of them, end to end.
_GROWING = b"pivot-secret 2 entries\n"
_LENGTH_BYTES = 8
_SALT_BYTES = 16
_NONCE_BYTES = 12
_DIGEST_BYTES = 32


class Vault:
    """`what` names a secret in errors and is authenticated, so that one kind of secret cannot pose as another."""

    def __init__(self, passphrase: str | None = None) -> None:
        self._passphrase = passphrase
        self._salt: bytes | None = None
        self._ciphers: dict[bytes, AESGCM] = {}

    def write(self, path: Path, what: str, secret: bytes, *, replace: bool = True) -> None:
        write_file(path, self._seal(what, secret), replace=replace)

    def read(self, path: Path, what: str) -> bytes:
        content = read_file(path, what)
        if content.startswith(_GROWING):
            return self._open_entries(path, what, content)
        return self._open(path, what, content)

    def write_growing(self, path: Path, what: str, secret: bytes) -> None:
        """Like `write`, in the form that `append` needs."""
        write_file(path, _GROWING + self._entry(what, len(_GROWING), secret))

    def append(self, path: Path, what: str, more: bytes) -> None:
        """After a crash the secret has all of `more` or none, but the file must be written anew before it can grow."""
        with writing(path), path.open("r+b") as file:
            file.write(self._entry(what, file.seek(0, os.SEEK_END), more))
            file.flush()
            os.fsync(file.fileno())

    def _entry(self, what: str, offset: int, secret: bytes) -> bytes:
        sealed = self._seal(f"{what} at {offset}", secret)
        return len(sealed).to_bytes(_LENGTH_BYTES) + sealed

    def _open_entries(self, path: Path, what: str, content: bytes) -> bytes:
        entries: list[bytes] = []
        torn: InputError | None = None
        offset = len(_GROWING)
        while offset < len(content) or not entries:
            start = offset + _LENGTH_BYTES
            end = start + int.from_bytes(content[offset:start])
            try:
                entries.append(self._open(path, what, content[start:end], f" at {offset}"))
            except InputError as error:
                if not entries:  # The first was written whole.
                    raise
                torn = error
            else:
                if torn:  # A crash can tear only the last.
                    raise torn
            offset = end
        return b"".join(entries)

    def _open(self, path: Path, what: str, content: bytes, place: str = "") -> bytes:
        if content.startswith(_PLAIN):
            digest, secret = _cut(content[len(_PLAIN) :], _DIGEST_BYTES)
            if digest == hashlib.sha256((what + place).encode() + secret).digest():
                return secret
        elif content.startswith(_ENCRYPTED):
            return self._decrypt(path, what, place, content[len(_ENCRYPTED) :])
        raise InputError(
            f"the {what} {path} is damaged, or comes from a newer release; restore it from a back-up",
            public=f"its {what} is damaged",
        )

    def protect(self, path: Path, what: str) -> None:
        """Encrypt a secret that was written before the party had a passphrase."""
        if self._passphrase is not None and not is_encrypted(path):
            self.write(path, what, self.read(path, what))

    def _seal(self, what: str, secret: bytes) -> bytes:
        if self._passphrase is None:
            return _PLAIN + hashlib.sha256(what.encode() + secret).digest() + secret
        self._salt = self._salt or secrets.token_bytes(_SALT_BYTES)
        nonce = secrets.token_bytes(_NONCE_BYTES)
        sealed = self._cipher(self._passphrase, self._salt).encrypt(nonce, secret, _ENCRYPTED + what.encode())
        return _ENCRYPTED + self._salt + nonce + sealed

    def _decrypt(self, path: Path, what: str, place: str, content: bytes) -> bytes:
        if self._passphrase is None:
            raise InputError(f"the {what} {path} is encrypted; set passphrase_env or passphrase_file in party.toml")
        salt, rest = _cut(content, _SALT_BYTES)
        nonce, sealed = _cut(rest, _NONCE_BYTES)
        try:
            secret = self._cipher(self._passphrase, salt).decrypt(nonce, sealed, _ENCRYPTED + (what + place).encode())
        except (InvalidTag, ValueError):
            raise InputError(f"cannot open the {what} {path}: the passphrase is wrong or the file is damaged") from None
        # Keeping the identity's salt for later files costs one derivation a start, not one a file.
        self._salt = self._salt or salt
        return secret

    def _cipher(self, passphrase: str, salt: bytes) -> AESGCM:
        if salt not in self._ciphers:
            secret = passphrase.encode(errors="surrogateescape")
            self._ciphers[salt] = AESGCM(Scrypt(salt, length=32, n=2**17, r=8, p=1).derive(secret))
        return self._ciphers[salt]


def is_encrypted(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(len(_GROWING) + _LENGTH_BYTES + len(_ENCRYPTED))
    return head.endswith(_ENCRYPTED) if head.startswith(_GROWING) else head.startswith(_ENCRYPTED)


def _cut(content: bytes, size: int) -> tuple[bytes, bytes]:
    return content[:size], content[size:]
