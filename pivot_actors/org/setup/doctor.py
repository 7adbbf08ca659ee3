"""Checks of one party's set-up, each saying what to fix. None changes anything."""

import asyncio
import os
import re
import shutil
import stat
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from pivot_actors.crypto import backend
from pivot_actors.data import read_table
from pivot_actors.errors import PivotError
from pivot_actors.models.limits import LEAST_REAL_KEY_BITS
from pivot_actors.org.cluster import Cluster, ClusterSettings
from pivot_actors.org.config import PartyConfig
from pivot_actors.org.policy.exposure import policy_warnings
from pivot_actors.org.policy.rule import exact
from pivot_actors.org.setup.checks import LOOPBACK, Check, doubtful, failed, passed
from pivot_actors.org.setup.doctor_client import check_running_client
from pivot_actors.org.setup.doctor_network import check_network
from pivot_actors.org.storage.budgets import Account
from pivot_actors.org.storage.state import StateDirectory
from pivot_actors.org.storage.store import Store
from pivot_actors.runtime.transports.broker_address import BrokerAddress

_LOW_DISK_BYTES = 256 << 20
_PASSWORD_IN_URL = re.compile(r"//[^/]*:[^/]*@")
_HAS_MODES = os.name == "posix"


async def run_checks(config: PartyConfig) -> list[Check]:
    checks = [*_configuration(config), *_credentials(config), *await asyncio.to_thread(lambda: list(_datasets(config)))]
    checks += await check_running_client(config)
    if config.cluster is not None:
        checks.append(await asyncio.to_thread(_cluster, config.cluster))
    try:
        store = Store(config)
        identity = store.identity()
    except PivotError as error:
        return [*checks, failed("identity", error, "the checks of keys, broker and peers need it; fix this first")]
    checks.append(passed("identity", f"{config.name}, fingerprint {identity.card.fingerprint}"))
    return [*checks, *_storage(store), *_keys(store), *_models(store), *await check_network(store, identity)]


def _configuration(config: PartyConfig) -> Iterator[Check]:
    federation, policy = config.federation, config.policy
    parties = ", ".join(federation.names)
    yield passed("federation", f"{federation.name} ({parties}), fingerprint {federation.fingerprint()}")
    only_paillier = " for Paillier, and C for the rest" if backend.describe() == backend.PORTABLE else ""
    yield passed("kernel", backend.describe() + only_paillier)
    if reason := backend.slow_reason():
        fix = "if it was not built, install a C compiler and Python's headers, and then this package again"
        yield doubtful("kernel", f"jobs run several times slower: {reason}", fix)
    if federation.trial:
        message = "this is a trial: one machine has held every party's secrets"
        yield doubtful("federation", message, "for real data, start from `pivot init`")
    elif policy.test_keys:
        yield doubtful("policy", "test keys are allowed, and they protect nothing", "set policy.test_keys = false")
    if not policy.submitters:
        yield doubtful("policy", "nobody may submit jobs", "list parties in policy.submitters")
    if not policy.predictions:
        yield doubtful("policy", "nobody may receive predictions", "give a party a quota in [policy.predictions]")
    for warning in policy_warnings(policy, config.name, config.path):
        yield doubtful("policy", warning.message, warning.fix)
    shared = federation.broker or ""
    if _PASSWORD_IN_URL.search(shared) and any(each.host not in LOOPBACK for each in BrokerAddress.parse_all(shared)):
        fix = "remove it there, and give each party its own account under [broker]"
        yield doubtful("broker", "the federation file, which is public, holds a broker password", fix)


def _credentials(config: PartyConfig) -> Iterator[Check]:
    broker = config.broker
    # Without a key file, the certificate's file holds the key.
    files = [config.passphrase_file, broker.password_file, broker.key_file or broker.cert_file]
    files.append(config.cluster.key_file if config.cluster else None)
    urls = [broker.url, *(source.url for source in config.datasets.values())]
    if broker.password or any(_PASSWORD_IN_URL.search(url or "") for url in urls):
        files.append(config.path)
    for path in (config.path.parent / file.expanduser() for file in files if file and _HAS_MODES):
        mode = path.stat().st_mode if path.exists() else 0
        if mode & 0o006:
            yield failed("credentials", f"every user can open {path}", f"chmod go= {path}, and replace what it holds")
        elif mode & 0o060:
            yield doubtful("credentials", f"its group can open {path}", f"chmod go= {path}")


def _datasets(config: PartyConfig) -> Iterator[Check]:
    if not config.datasets:
        yield doubtful("datasets", "there are none", f"add a [datasets.NAME] table to {config.path}")
    for dataset, source in config.datasets.items():
        name, rules = f"dataset {dataset}", config.policy.datasets.get(dataset)
        try:
            table = read_table(source)
            spent = Account(StateDirectory(config.state), "epsilon", dataset).spent()
        except PivotError as error:
            yield failed(name, error, f"correct the file, or [datasets.{dataset}] in {config.path}")
            continue
        for note in table.notes:
            yield doubtful(name, note, f"if that is wrong, correct [datasets.{dataset}] in {config.path}")
        if rules is None:
            yield doubtful(name, "no job may use it", f"add [policy.datasets.{dataset}] with its columns")
            continue
        permitted = sum(map(rules.permits, table.columns))
        yield passed(name, f"{table.rows} rows; jobs may use {permitted} of its {len(table.columns)} columns")
        if rules.columns != "all" and (absent := [column for column in rules.columns if column not in table.columns]):
            message = f"the policy permits columns that it lacks: {', '.join(absent)}"
            yield doubtful(name, message, f"check the spelling in policy.datasets.{dataset}.columns")
        if rules.epsilon_budget is not None:
            message = f"{float(spent):g} of its epsilon budget of {rules.epsilon_budget:g} is spent"
            if spent < exact(rules.epsilon_budget):
                yield passed(name, message)
            else:
                yield doubtful(name, message, "jobs on it are refused unless you raise epsilon_budget")


def _cluster(settings: ClusterSettings) -> Check:
    try:
        cluster = Cluster(settings.model_copy(update={"timeout": min(settings.timeout, 10)}))
        try:
            return passed("dask", f"{cluster.slots()} workers")
        finally:
            cluster.close()
    except PivotError as error:
        return failed("dask", error, "start the scheduler and a worker, or correct [dask]")


def _storage(store: Store) -> Iterator[Check]:
    root = store.state.root
    private = (root, *(path for path, _ in store.secrets())) if _HAS_MODES else ()
    if exposed := [path for path in private if path.stat().st_mode & 0o077]:
        yield failed("state", f"other users can open {exposed[0]}", f"chmod -R go= {root}")
    written = (root, *root.iterdir(), *store.state.jobs.glob("*"), *store.state.charges.glob("*"))
    if locked := [path for path in written if not _can_be_written(path)]:
        fix = f"give {root} to the client's user, on a file system that is not read-only, and run chmod -R u+w on it"
        yield failed("state", f"{locked[0]} cannot be written, so no job can run", fix)
    free = shutil.disk_usage(root).free
    message = f"{root} has {free >> 20} MiB free"
    yield passed("state", message) if free >= _LOW_DISK_BYTES else doubtful("state", message, "free some space")
    for job_id in store.pending_jobs():
        if (record := store.state.load_job(job_id)) and record.is_final:
            coordinator = (record.order.parties or store.config.federation.names)[0]
            fix = f"it is completed or discarded once the client of {coordinator} is back"
            yield doubtful("state", f"job {job_id} left a pending copy", fix)


def _can_be_written(path: Path) -> bool:
    """Other files are only ever replaced, which their folder allows. root may write anywhere, but a client may not."""
    with suppress(FileNotFoundError):
        if path.is_dir() or path.suffix in (".jsonl", ".lock"):
            return bool(path.stat().st_mode & stat.S_IWUSR) and (os.access(path, os.W_OK) or not path.exists())
    return True


def _keys(store: Store) -> Iterator[Check]:
    members = set(store.config.federation.names)
    held = [(group, bits) for group in store.key_groups() if set(group) <= members for bits in store.key_sizes(group)]
    if not held:
        yield passed("keys", "none; only --encryption paillier needs one, and its first training makes it")
    for group, bits in held:
        try:
            if key := store.key(bits, group):
                use = ", for tests only" if bits < LEAST_REAL_KEY_BITS else ""
                yield passed("keys", f"{bits} bits{use}, of {', '.join(group)}, fingerprint {key.public.fingerprint()}")
        except PivotError as error:
            yield failed("keys", error, f"`pivot rotate-key --key-bits {bits}` makes a new key; models keep working")


def _models(store: Store) -> Iterator[Check]:
    usable = 0
    for name in store.state.model_names():
        try:
            parties = [party.name for party in store.state.load_model(name).parties]
            if gone := [party for party in parties if party not in store.config.federation.names]:
                message = f"it cannot predict without {', '.join(gone)}, who left the federation"
                yield doubtful(f"model {name}", message, f"train a new one, and `pivot delete --name {name}`")
                continue
            store.open_model(name)
            usable += 1
        except PivotError as error:
            yield failed(f"model {name}", error, "restore it from a back-up, or train it again under a new name")
    yield passed("models", f"{usable} usable")
