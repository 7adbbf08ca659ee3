"""The journal on disk: it grows by a step at a time, and survives a crash at any byte."""

import pytest
from cryptography.hazmat.primitives.kdf.scrypt import Scrypt

from pivot_actors.errors import InputError
from pivot_actors.learners.checkpoints import Checkpoints, stored_steps
from pivot_actors.learners.stored import seal
from pivot_actors.org.storage.store import JOURNAL, FileJournal
from pivot_actors.org.storage.vault import Vault, is_encrypted
from pivot_actors.runtime import run_together

VAULTS = {"plain": Vault(), "encrypted": Vault("a passphrase")}


@pytest.fixture(autouse=True)
def cheap_keys(monkeypatch):
    """Each torn salt costs a key of its own."""
    monkeypatch.setattr("pivot_actors.org.storage.vault.Scrypt", lambda salt, n, **rest: Scrypt(salt, n=16, **rest))


async def remember(folder, vault, steps, result):
    async def party(session):
        async def compute():
            return result

        checkpoints = await Checkpoints.resume(session, FileJournal(vault, folder / str(session.me)))
        return [await checkpoints.remember(f"round/{number}", compute) for number in range(steps)]

    return (await run_together(2, party))[0]


async def test_an_attempt_writes_the_whole_journal_once(tmp_path, monkeypatch):
    saves, save = [], FileJournal.save
    monkeypatch.setattr(FileJournal, "save", lambda *arguments: saves.append(save(*arguments)))
    await remember(tmp_path, Vault(), 10, "first")
    assert len(saves) == 2 and len(stored_steps(Vault().read(tmp_path / "0", JOURNAL))) == 10


@pytest.mark.parametrize("vault", VAULTS.values(), ids=VAULTS)
async def test_a_torn_step_is_made_again_and_the_journal_grows_on(tmp_path, vault):
    await remember(tmp_path, vault, 3, "first")
    (tmp_path / "1").write_bytes((tmp_path / "1").read_bytes()[:-5])
    await remember(tmp_path, vault, 5, "second")
    assert await remember(tmp_path, vault, 5, "third") == ["first"] * 2 + ["second"] * 3


@pytest.mark.parametrize("vault", VAULTS.values(), ids=VAULTS)
def test_only_the_last_entry_may_be_torn(tmp_path, vault):
    path = tmp_path / "journal"
    journal = FileJournal(vault, path)
    journal.save(b"one ")
    journal.append(b"two ")
    before = path.stat().st_size
    journal.append(b"three")
    whole = path.read_bytes()
    assert journal.load() == b"one two three" and is_encrypted(path) == (b"three" not in whole)
    for size in range(before, len(whole)):
        for torn in (whole[:size], whole[:size].ljust(len(whole), b"\0")):
            path.write_bytes(torn)
            assert journal.load() == b"one two " or torn == whole
    path.write_bytes(whole[: before - 1] + bytes([whole[before - 1] ^ 1]) + whole[before:])
    with pytest.raises(InputError, match="damaged"):
        journal.load()


def test_a_passphrase_protects_a_journal_that_has_grown(tmp_path):
    path, vault = tmp_path / "journal", VAULTS["encrypted"]
    Vault().write_growing(path, JOURNAL, b"one ")
    Vault().append(path, JOURNAL, b"two")
    vault.protect(path, JOURNAL)
    assert b"two" not in path.read_bytes() and vault.read(path, JOURNAL) == b"one two"
    vault.write_growing(path, JOURNAL, b"one")
    with pytest.raises(InputError, match="is encrypted"):
        Vault().read(path, JOURNAL)


async def test_a_journal_that_was_written_in_one_piece_resumes(tmp_path):
    steps = {"round/0": {"attempt": b"a", "result": "old", "disclosed": [], "final": False}}
    for party in "01":
        Vault().write(tmp_path / party, JOURNAL, seal(2, steps))
    await remember(tmp_path, Vault(), 3, "new")
    assert await remember(tmp_path, Vault(), 3, "newer") == ["old", "new", "new"]
