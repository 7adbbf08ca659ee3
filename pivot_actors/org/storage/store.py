"""Keys, model parts and journals. A job's product is first staged, and usable only once it is committed."""

import secrets
import threading
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path
from typing import Literal

from pivot_actors.crypto.paillier.threshold import KeyShare
from pivot_actors.errors import InputError, JobError, public_job_error
from pivot_actors.models.model import Model
from pivot_actors.org.config import PartyConfig
from pivot_actors.org.files import make_folder, move, read_file, write_file, write_record, writing
from pivot_actors.org.names import is_job_id
from pivot_actors.org.orders import Product
from pivot_actors.org.storage.id_counts import SUFFIX, IdCounts
from pivot_actors.org.storage.keys import KEY_SHARE, KEY_SIZES, KeyShelf
from pivot_actors.org.storage.records import ModelInfo
from pivot_actors.org.storage.state import StateDirectory, remove_folder
from pivot_actors.org.storage.vault import Vault
from pivot_actors.runtime import Identity

IDENTITY, MODEL_PART, JOURNAL = "identity", "model part", "journal"
_ID_KEY = "key to the counts of ids"


class Store:
    def __init__(self, config: PartyConfig) -> None:
        self.config = config
        self.state = StateDirectory(config.state)
        self._vault = Vault(config.passphrase())
        self._keys = KeyShelf(self.state, self._vault, config.federation)

    def identity(self) -> Identity:
        identity = Identity.from_bytes(self._vault.read(self.state.identity, IDENTITY))
        if identity.card != self.config.federation.card(self.config.name):
            raise InputError(
                f"{self.state.identity} is not the identity that the federation file pins for {self.config.name}; "
                "restore the right one, or have `pivot replace-member` pin this party's current card"
            )
        return identity

    def secrets(self) -> list[tuple[Path, str]]:
        patterns = {
            "identity.secret": IDENTITY,
            "keys/*.secret": KEY_SHARE,
            "charges/ids.secret": _ID_KEY,
            "pending/*/key.*": KEY_SHARE,
            "models/*/part.secret": MODEL_PART,
            "pending/*/model.*/part.secret": MODEL_PART,
            "jobs/*/journal.secret": JOURNAL,
        }
        return [(path, what) for pattern, what in patterns.items() for path in sorted(self.state.root.glob(pattern))]

    def protect_secrets(self) -> None:
        for path, what in self.secrets():
            self._vault.protect(path, what)

    def key(self, bits: int, parties: Collection[str] | None = None) -> KeyShare | None:
        """The key of these parties, by default of all members."""
        return self._keys.load(bits, parties or self.config.federation.names)

    def key_sizes(self, parties: Collection[str] | None = None) -> list[int]:
        return [bits for bits in KEY_SIZES if self._keys.path(bits, parties or self.config.federation.names)]

    def key_groups(self) -> list[tuple[str, ...]]:
        return self._keys.groups()

    def keys(self, parties: Collection[str]) -> list[KeyShare]:
        """Their usable keys, shortest first. One that is stale or damaged does not stand in the way of another."""
        usable = []
        for bits in KEY_SIZES:
            with suppress(InputError):
                usable.append(self.key(bits, parties))
        return [key for key in usable if key]

    def open_model(self, name: str) -> tuple[Model, bytes]:
        """A model that can predict in this federation, and this party's secret part of it."""
        model = self.state.load_model(name)
        if gone := [party.name for party in model.parties if party.name not in self.config.federation.names]:
            raise public_job_error(f"the model {name!r} needs {', '.join(gone)}, who left the federation")
        if self.state.load_model_info(name).trial != self.config.federation.trial:
            raise InputError(
                f"{self.state.model_folder(name)} was trained in another federation",
                public=f"its model {name!r} was trained in another federation",
            )
        return model, self.model_part(name)

    def model_part(self, name: str) -> bytes:
        path = self.state.model_folder(name) / "part.secret"
        if not path.exists():
            raise InputError(
                f"{path} is missing; restore it from a back-up", public=f"it has lost its part of the model {name!r}"
            )
        return self._vault.read(path, MODEL_PART)

    def id_counts(self, asker: str) -> IdCounts:
        """A lost key is an error: under a new one every count would start again."""
        key = self.state.charges / "ids.secret"
        if not key.exists() and not any(self.state.charges.glob(f"*{SUFFIX}")):
            with suppress(InputError):  # Another process was quicker.
                self._vault.write(key, _ID_KEY, secrets.token_bytes(32), replace=False)
        return IdCounts(self.state.charges / f"ids-{asker}{SUFFIX}", self._vault.read(key, _ID_KEY))

    def journal(self, job_id: str) -> "FileJournal":
        return FileJournal(self._vault, self.state.journal(job_id))

    def stage_key(self, job_id: str, bits: int, share: KeyShare, parties: tuple[str, ...]) -> None:
        make_folder(self.state.pending / job_id)
        self._keys.stage(self.state.pending / job_id, bits, share, parties)

    def stage_model(self, info: ModelInfo, model: Model, part: bytes) -> None:
        folder = self._staged(info.job, "model", info.name)
        make_folder(folder)
        self._vault.write(folder / "part.secret", MODEL_PART, part)
        write_file(folder / "model.json", model.to_json().encode())
        write_record(folder / "info.json", info)

    def stage_result(self, job_id: str, product: Literal["predictions", "ids"], packed: bytes) -> None:
        write_file(self._staged(job_id, product, "bin"), packed)

    def stage_deletion(self, job_id: str, name: str) -> None:
        """It names the training, so that if it is settled late it spares a newer model of the same name."""
        write_file(self._staged(job_id, "deletion", name), self._training_of(name).encode())

    def pending_jobs(self) -> list[str]:
        return sorted(path.name for path in self.state.pending.glob("*") if is_job_id(path.name))

    def has_pending(self, job_id: str) -> bool:
        return (self.state.pending / job_id).exists()

    def settle(self, job_id: str, committed: tuple[Product, ...], *, discard_rest: bool) -> None:
        """Move the committed products into place, each by one rename. Safe to repeat."""
        folder = self.state.pending / job_id
        for product in committed:
            for staged in folder.glob(f"{product}.*"):
                name = staged.name.partition(".")[2]
                if product == "key":
                    self._keys.install(staged)
                elif product == "model":
                    move(staged, self.state.model_folder(name))
                elif product == "deletion":
                    self._delete_model(job_id, name, staged)
                else:
                    move(staged, self.state.common_ids(job_id) if product == "ids" else self.state.predictions(job_id))
        if folder.exists() and (discard_rest or not any(folder.iterdir())):
            remove_folder(folder)

    def _staged(self, job_id: str, product: Product, name: str) -> Path:
        make_folder(self.state.pending / job_id)
        return self.state.pending / job_id / f"{product}.{name}"

    def _delete_model(self, job_id: str, name: str, staged: Path) -> None:
        model, removed = self.state.model_folder(name), staged.with_name("removed")
        if model.exists() and self._training_of(name).encode() == read_file(staged, "staged deletion"):
            self.state.append_audit("model_deleted", job=job_id, name=name, training=self._training_of(name))
            move(model, removed)
        with writing(removed):
            remove_folder(removed)
            staged.unlink()

    def _training_of(self, name: str) -> str:
        with suppress(InputError):  # A model that is absent or damaged can be deleted too.
            return self.state.load_model_info(name).job
        return ""


class FileJournal:
    """One attempt's access to what a training has finished. A thread that outlives its attempt cannot write."""

    def __init__(self, vault: Vault, path: Path) -> None:
        self._vault = vault
        self._path = path
        self._lock = threading.Lock()
        self._closed = False

    def load(self) -> bytes | None:
        return self._vault.read(self._path, JOURNAL) if self._path.exists() else None

    def save(self, content: bytes) -> None:
        self._write(self._vault.write_growing, content)

    def append(self, more: bytes) -> None:
        self._write(self._vault.append, more)

    def _write(self, write: Callable[[Path, str, bytes], None], content: bytes) -> None:
        with self._lock:
            if self._closed:
                raise JobError("the attempt is over")
            write(self._path, JOURNAL, content)

    def close(self) -> None:
        with self._lock:
            self._closed = True
