"""Moving a party's stored secrets to another passphrase."""

from pathlib import Path

from pivot_actors.errors import InputError
from pivot_actors.org.config import PartyConfig, read_party_text, read_secret
from pivot_actors.org.files import rewrite_file
from pivot_actors.org.setup.members import NEXT_IDENTITY
from pivot_actors.org.setup.settings import Changes, change_settings, path_setting
from pivot_actors.org.storage.store import IDENTITY, Store
from pivot_actors.org.storage.vault import Vault


def change_passphrase(config: PartyConfig, variable: str | None, file: Path | None) -> int:
    """Returns how many secrets there are. With neither source they are stored unencrypted.

    party.toml changes last, and either passphrase may open a secret, so an interrupted change can be run again.
    """
    old, new = Vault(config.passphrase()), Vault(read_secret("new passphrase", variable, file))
    location = path_setting(file, config.path.parent) if file else None
    source: Changes = {("passphrase_env",): variable, ("passphrase_file",): location}
    text = change_settings(read_party_text(config.path), source, config.path)

    def read(path: Path, what: str) -> bytes:
        try:
            return old.read(path, what)
        except InputError as error:
            try:
                return new.read(path, what)
            except InputError:
                raise error from None

    store = Store(config)
    with store.state.locked():
        store.state.remove_drafts()
        secrets = store.secrets() + [(path, IDENTITY) for path in config.state.glob(NEXT_IDENTITY)]
        for path, what in secrets:  # Nothing changes unless everything opens.
            read(path, what)
        for path, what in secrets:
            new.write(path, what, read(path, what))
        rewrite_file(config.path, text.encode())
        store.state.append_audit("passphrase_changed")
    return len(secrets)
