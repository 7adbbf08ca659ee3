"""The broker operator's folder: RabbitMQ's files, a certificate authority, and each party's account and invitation."""

import json
import secrets
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

from pivot_actors.errors import InputError
from pivot_actors.org.federation import Federation
from pivot_actors.org.files import make_folder, parse_json, read_file, write_file, write_record
from pivot_actors.org.setup import rabbitmq
from pivot_actors.org.setup.accounts import Credentials, Invitation, write_account
from pivot_actors.org.setup.certificates import Authority, names_hosts, trust_also
from pivot_actors.org.storage.state import remove_folder
from pivot_actors.runtime.transports.broker_address import BrokerAddress
from pivot_actors.runtime.transports.topology import Topology

_AUTHORITY = "authority.pem"


@dataclass(frozen=True)
class _EarlierRun:
    """What an earlier run left in the folder for the broker's machine."""

    password_hashes: dict[str, str] = field(default_factory=dict)
    queue_patterns: dict[str, str] = field(default_factory=dict)
    former_accounts: tuple[str, ...] = ("guest",)
    authorities: bytes = b""
    server_certificate: bytes | None = None


def write_broker_config(federation: Federation, out: Path) -> list[Path]:
    """Write `out/broker` for the broker's machine, and each party's invitation and account. Returns the files."""
    addresses = _addresses(federation)
    for path in (out / "broker", out / "accounts", out / "invitations", out / _AUTHORITY):
        if path.exists():
            raise InputError(
                f"{path} already exists, and its keys are never overwritten; "
                "add --update to keep them, or choose another directory"
            )
    return _write(federation, addresses, out, _EarlierRun(), (), renew=False)


def update_broker_config(
    federation: Federation, out: Path, reissue: Collection[str] = (), *, renew: bool = False
) -> list[Path]:
    """Follow the federation file. Every account is kept but those of `reissue`, and of leavers and changed cards."""
    for name in reissue:
        federation.card(name)
    addresses, earlier = _addresses(federation), _read_earlier_run(out / "broker")
    prefix = Topology(federation.roster()).queue_pattern(0).rsplit(r"\.", 2)[0]
    if not all(pattern.startswith(rf"^{prefix}\.") for pattern in earlier.queue_patterns.values()):
        raise InputError(f"{out} was written for another federation than {federation.name}")
    return _write(federation, addresses, out, earlier, reissue, renew=renew)


def _write(
    federation: Federation,
    addresses: tuple[BrokerAddress, ...],
    out: Path,
    earlier: _EarlierRun,
    reissue: Collection[str],
    *,
    renew: bool,
) -> list[Path]:
    make_folder(out / "broker")
    make_folder(out / "invitations")
    authority = _authority(federation, out / _AUTHORITY)
    authorities = trust_also(earlier.authorities, authority.certificate)
    topology, written, password_hashes = Topology(federation.roster()), [out / _AUTHORITY], []
    for party, name in enumerate(federation.names):
        same_card = earlier.queue_patterns.get(name) == f"^{topology.queue_pattern(party)}$"
        keep = same_card and name not in reissue
        credentials = Credentials.read(out / "accounts" / name) if keep else None
        if renew or not keep:
            client = authority.for_client(name)
            password = credentials.password if credentials else secrets.token_urlsafe(24)
            credentials = Credentials(password=password, certificate=client.certificate, key=client.key)
        sealed = None
        if credentials is not None:
            written += write_account(out / "accounts" / name, name, credentials, authorities)
            sealed = federation.card(name).seal(credentials.model_dump_json().encode())
        password_hashes.append(
            rabbitmq.password_hash(credentials.password) if credentials else earlier.password_hashes[name]
        )
        written.append(invitation_path(out, name))
        write_record(written[-1], Invitation(name=name, federation=federation, authorities=authorities, sealed=sealed))

    leavers = [name for name in earlier.password_hashes if name not in federation.names]
    former = sorted({*earlier.former_accounts, *leavers} - set(federation.names))
    files = {
        "ca.pem": authorities,
        "rabbitmq.conf": rabbitmq.configuration(federation, addresses).encode(),
        "install.sh": rabbitmq.install_script(addresses[0].virtual_host).encode(),
        "former-accounts": "".join(f"{name}\n" for name in former).encode(),
    }
    hosts = list(dict.fromkeys(address.host for address in addresses))
    if renew or earlier.server_certificate is None or not names_hosts(earlier.server_certificate, hosts):
        server = authority.for_server(*hosts)
        files |= {"server.key": server.key, "server.pem": server.certificate}
    # Last, since the next run compares with it: one that was interrupted is then done again in full.
    definitions = rabbitmq.definitions(federation, addresses[0].virtual_host, password_hashes)
    files["definitions.json"] = json.dumps(definitions, indent=1).encode()
    for name in leavers:
        remove_folder(out / "accounts" / name)
        invitation_path(out, name).unlink(missing_ok=True)
    for file, content in files.items():
        write_file(out / "broker" / file, content)
    return [*written, *(out / "broker" / file for file in files)]


def invitation_path(out: Path, name: str) -> Path:
    return out / "invitations" / f"{name}.invitation.json"


def _addresses(federation: Federation) -> tuple[BrokerAddress, ...]:
    addresses = BrokerAddress.parse_all(federation.broker) if federation.broker else ()
    if not addresses or addresses[0].tls is None:
        raise InputError("the federation file's broker URL must start with amqps://: these accounts need TLS")
    if len({address.port for address in addresses}) > 1:
        raise InputError("every node gets the same configuration, so the broker URL must give every host the same port")
    return addresses


def _authority(federation: Federation, path: Path) -> Authority:
    """A folder of the first release has none, since that threw its key away."""
    if path.exists():
        try:
            stored = Authority(federation.name, read_file(path, "certificate authority"))
        except ValueError:
            raise InputError(f"{path} is damaged; delete it, and run this again with --renew") from None
        if stored.outlives_what_it_issues():
            return stored
    authority = Authority(federation.name)
    write_file(path, authority.to_pem())
    return authority


def _read_earlier_run(folder: Path) -> _EarlierRun:
    path, former = folder / "definitions.json", folder / "former-accounts"
    if not path.exists():
        raise InputError(
            f"there is no {path} to update; if the folder is lost, copy {rabbitmq.INSTALL_DIRECTORY} from the "
            f"broker's machine to {folder}"
        )
    definitions = parse_json(read_file(path, "broker's definitions"), str(path))
    try:
        return _EarlierRun(
            {user["name"]: user["password_hash"] for user in definitions["users"]},
            {entry["user"]: entry["configure"] for entry in definitions["permissions"]},
            tuple(read_file(former, "list").decode().split()) if former.exists() else ("guest",),
            trust_also(read_file(folder / "ca.pem", "broker's authorities")),
            read_file(folder / "server.pem", "broker's certificate"),
        )
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{folder} is damaged, or was not written by `pivot broker-config`") from None
