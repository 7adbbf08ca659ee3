"""A party's account at the broker, and the invitation that carries it there."""

from pathlib import Path
from typing import Literal

import tomli_w
from pydantic import Field

from pivot_actors.models.base import Record
from pivot_actors.org.federation import Federation
from pivot_actors.org.files import make_folder, read_file, write_file
from pivot_actors.org.names import Name

# Each setting of [broker], and the file that it names.
ACCOUNT_FILES = {
    "password_file": "broker-password",
    "ca_file": "broker-ca.pem",
    "cert_file": "broker-client.pem",
    "key_file": "broker-client.key",
}


class Credentials(Record):
    """The certificate and its key are in PEM."""

    password: str = Field(repr=False)
    certificate: bytes
    key: bytes = Field(repr=False)

    @classmethod
    def read(cls, folder: Path) -> "Credentials | None":
        if not folder.is_dir():
            return None
        password, certificate, key = (
            read_file(folder / ACCOUNT_FILES[setting], "account's file")
            for setting in ("password_file", "cert_file", "key_file")
        )
        return cls(password=password.decode(errors="replace").strip(), certificate=certificate, key=key)

    def write(self, folder: Path) -> list[Path]:
        contents = {"password_file": f"{self.password}\n".encode(), "cert_file": self.certificate, "key_file": self.key}
        for setting, content in contents.items():
            write_file(folder / ACCOUNT_FILES[setting], content)
        return [folder / ACCOUNT_FILES[setting] for setting in contents]


class Invitation(Record):
    """It may travel by any channel: `sealed` holds the Credentials, encrypted to the card of the party `name`.

    Nothing proves who wrote it, so the federation is trusted by its fingerprint alone.
    """

    format: Literal[1] = 1
    name: Name
    federation: Federation
    authorities: bytes
    sealed: bytes | None  # None: the party keeps the account that it has


def write_account(folder: Path, name: str, credentials: Credentials, authorities: bytes) -> list[Path]:
    """The account in the clear, with the table for party.toml that uses it."""
    make_folder(folder)
    others = {
        folder / ACCOUNT_FILES["ca_file"]: authorities,
        folder / "broker.toml": b"\n" + tomli_w.dumps({"broker": {"username": name} | ACCOUNT_FILES}).encode(),
    }
    for path, content in others.items():
        write_file(path, content)
    return [*credentials.write(folder), *others]
