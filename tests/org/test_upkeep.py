"""Back-up, restore and the change of passphrase, with no broker."""

import stat
import zipfile
from fractions import Fraction
from pathlib import Path

import pytest

from pivot_actors.errors import InputError
from pivot_actors.org import JobRecord, load_config, parse_job, write_trial_federation
from pivot_actors.org.names import new_job_id
from pivot_actors.org.orders import Order
from pivot_actors.org.storage import vault
from pivot_actors.org.storage.budgets import Account
from pivot_actors.org.storage.state import StateDirectory
from pivot_actors.org.storage.store import Store
from tests.support.commands import pivot
from tests.support.federation import edit_config, small_tables

CONFIG = Path("trial/party0/party.toml")
BACKUP = ("backup", "--config", CONFIG, "--out", "saved.zip")


@pytest.fixture(autouse=True)
def state(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_trial_federation("trial", small_tables(), "amqp://127.0.0.1/")
    scrypt = vault.Scrypt
    monkeypatch.setattr(vault, "Scrypt", lambda salt, **costs: scrypt(salt, **costs | {"n": 16}))
    return StateDirectory(load_config(CONFIG).state)


def unfinished_job(state):
    job = parse_job({"kind": "train", "dataset": "train", "label": "y", "name": "m"})
    record = JobRecord(order=Order(id=new_job_id(), submitter="party0", job=job), state="running")
    state.save_job(record)
    Store(load_config(CONFIG)).journal(record.id).save(b"half a tree")
    return record.id


def test_a_restored_party_needs_nothing_of_the_old_folder_but_the_passphrase(state):
    Path("password").write_text("hunter2\n")
    CONFIG.with_name("phrase").write_text("open sesame")
    edit_config(CONFIG, broker={"password_file": "../../password"}, passphrase_file="phrase")
    card, job_id = Store(load_config(CONFIG)).identity().card, unfinished_job(state)
    with state.locked():
        assert "does not hold the passphrase file" in pivot(*BACKUP).err
    assert "never overwrites" in pivot(*BACKUP, code=2).err
    data = CONFIG.with_name("train.csv").read_bytes()
    for old in ("trial", "password"):
        Path(old).rename(f"{old}.lost")

    assert "needs the passphrase file phrase" in pivot("restore", "saved.zip", "--dir", "new").err
    files = [Path("saved.zip"), *(path for path in Path("new").rglob("*") if path.is_file())]
    assert {stat.S_IMODE(path.stat().st_mode) for path in files} == {0o600}
    assert not any(b"open sesame" in path.read_bytes() for path in files)
    Path("new/phrase").write_text("open sesame")
    config = load_config("new/party.toml")
    store = Store(config)
    assert (store.identity().card, config.transport().address.password) == (card, "hunter2")
    assert config.datasets["train"].path.read_bytes() == data
    assert store.state.load_job(job_id).state == "failed" and store.journal(job_id).load() is None
    assert "never overwrites" in pivot("restore", "saved.zip", "--dir", "new", code=2).err


@pytest.mark.parametrize(("flags", "spent"), [((), 2), (("--keep-budgets",), Fraction(1, 2))])
def test_a_restore_refunds_no_privacy(state, flags, spent):
    edit_config(CONFIG, policy={"datasets": {"train": {"epsilon_budget": 2.0}}, "predictions": {"party0": 70}})
    Account(state, "epsilon", "train").charge(new_job_id(), Fraction(1, 2))
    pivot(*BACKUP)
    assert "party0 had 70 predictions left" in pivot("restore", "saved.zip", "--dir", "new", *flags).err
    assert Account(StateDirectory(Path("new/state")), "epsilon", "train").spent() == spent


@pytest.mark.parametrize("name", ["party/../../out", "party/{here}/out", "out", "party/link"])
def test_nothing_is_unpacked_outside_the_folder(tmp_path, name):
    pivot(*BACKUP)
    entry = zipfile.ZipInfo(name.format(here=tmp_path))
    entry.external_attr = (stat.S_IFLNK if "link" in name else stat.S_IFREG) << 16
    with zipfile.ZipFile("saved.zip", "a") as archive:
        archive.writestr(entry, "..")
    assert "no plain file" in pivot("restore", "saved.zip", "--dir", "new", code=2).err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["saved.zip", "trial"]


def test_a_damaged_backup_leaves_nothing():
    pivot(*BACKUP)
    whole = Path("saved.zip").read_bytes()
    place = whole.index(b"party/train.csv") + 80
    for damaged in (whole[:-100], whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :], b""):
        Path("saved.zip").write_bytes(damaged)
        assert "is damaged" in pivot("restore", "saved.zip", "--dir", "new", code=2).err
        assert not list(Path("new").rglob("*"))


def test_the_passphrase_changes_even_after_an_interrupted_change(state, monkeypatch):
    job_id, change = unfinished_job(state), ("change-passphrase", "--config", CONFIG)
    monkeypatch.setenv("FIRST", "one")
    Path("second").write_text("two\n")
    with state.locked():
        assert "stop it first" in pivot(*change, "--new-env", "FIRST", code=2).err
    assert "empty or not set" in pivot(*change, "--new-env", "UNSET", code=2).err
    pivot(*change, "--new-env", "FIRST")
    first = load_config(CONFIG)
    vault.Vault("two").write(state.journal(job_id), "journal", b"half a tree")
    pivot(*change, "--new-file", "second")
    with pytest.raises(InputError, match="passphrase is wrong"):
        Store(first).identity()
    assert Store(load_config(CONFIG)).journal(job_id).load() == b"half a tree"
    pivot(*change, "--remove")
    assert not vault.is_encrypted(state.identity) and Store(load_config(CONFIG)).identity().name == "party0"
