"""RabbitMQ's configuration for one federation: TLS only, and an account for each party that reads its own queues."""

import base64
import hashlib
import secrets
import shlex
from collections.abc import Sequence
from typing import Any

from pivot_actors.org.federation import Federation
from pivot_actors.runtime.letters import MAX_LETTER_BYTES
from pivot_actors.runtime.transports.broker_address import BrokerAddress
from pivot_actors.runtime.transports.topology import EXCHANGE, LETTER_QUEUE_ARGUMENTS, LETTERS, Topology

INSTALL_DIRECTORY = "/etc/rabbitmq/pivot"
_LETTER_QUEUE_BYTES = 256 << 20

_RABBITMQ_CONF = """\
# For the federation {name}. It expects the files beside it in {directory}.
listeners.tcp = none
listeners.ssl.default = {listen}
ssl_options.cacertfile = {directory}/ca.pem
ssl_options.certfile = {directory}/server.pem
ssl_options.keyfile = {directory}/server.key
ssl_options.verify = verify_peer
ssl_options.fail_if_no_peer_cert = true
ssl_options.versions.1 = tlsv1.3

# A new broker that loads definitions creates no guest account.
definitions.import_backend = local_filesystem
definitions.local.path = {directory}/definitions.json

max_message_size = {message_bytes}
"""

_CLUSTER_CONF = """
# Without this, a cluster from before RabbitMQ 4.2 stays split once the network has parted it.
cluster_partition_handling = {strategy}
"""

_INSTALL_SCRIPT = """\
#!/bin/sh
# Run as root on the broker's machine, or on each node of its cluster. It restarts RabbitMQ only if it must.
set -eu
cd "$(dirname "$0")"
configured=no
if cmp -s rabbitmq.conf /etc/rabbitmq/rabbitmq.conf && systemctl -q is-active rabbitmq-server; then configured=yes; fi

install -d -m 700 {directory}
install -m 600 rabbitmq.conf definitions.json former-accounts ca.pem server.pem server.key {directory}/
chown -R rabbitmq {directory}
if [ -f /etc/rabbitmq/rabbitmq.conf ] && [ ! -L /etc/rabbitmq/rabbitmq.conf ]; then
    mv /etc/rabbitmq/rabbitmq.conf /etc/rabbitmq/rabbitmq.conf.before-pivot
fi
ln -sf pivot/rabbitmq.conf /etc/rabbitmq/rabbitmq.conf

if [ $configured = yes ]; then
    rabbitmqctl -q import_definitions {directory}/definitions.json
    # A connection outlives its password. Clients connect again by themselves, and their jobs carry on.
    rabbitmqctl -q eval 'ssl:clear_pem_cache().' >/dev/null
    rabbitmqctl -q close_all_connections --vhost {vhost} "the accounts have changed"
else
    systemctl restart rabbitmq-server
    rabbitmqctl -q await_startup
fi

# An import only adds and changes.
accounts=$(rabbitmqctl -q list_users --no-table-headers)
for account in $(echo "$accounts" | cut -f 1 | grep -Fx -f former-accounts); do
    rabbitmqctl -q delete_user "$account"
done
echo "The broker is ready."
"""


def configuration(federation: Federation, addresses: Sequence[BrokerAddress]) -> str:
    interface = ""
    if len(addresses) == 1:
        interface = {"localhost": "127.0.0.1:", "127.0.0.1": "127.0.0.1:", "::1": "::1:"}.get(addresses[0].host, "")
    common = _RABBITMQ_CONF.format(
        name=federation.name,
        directory=INSTALL_DIRECTORY,
        listen=f"{interface}{addresses[0].port}",
        message_bytes=MAX_LETTER_BYTES,
    )
    if len(addresses) == 1:
        return common
    # Of two nodes neither is a majority, so both would pause whenever one is down.
    return common + _CLUSTER_CONF.format(strategy="pause_minority" if len(addresses) > 2 else "autoheal")


def install_script(vhost: str) -> str:
    return _INSTALL_SCRIPT.format(directory=INSTALL_DIRECTORY, vhost=shlex.quote(vhost))


def definitions(federation: Federation, vhost: str, password_hashes: Sequence[str]) -> dict[str, Any]:
    topology = Topology(federation.roster())
    lasting = {"vhost": vhost, "durable": True, "auto_delete": False}
    sections: dict[str, Any] = {
        "vhosts": [{"name": vhost}],
        "exchanges": [{"name": EXCHANGE, "type": "topic", "internal": False, "arguments": {}} | lasting],
        "policies": [
            {
                "vhost": vhost,
                "name": "pivot-letters",
                "pattern": rf"^pivot\..*\.{LETTERS}$",
                "apply-to": "queues",
                "priority": 0,
                "definition": {"max-length-bytes": _LETTER_QUEUE_BYTES, "overflow": "reject-publish"},
            }
        ],
    }
    for party, (name, hashed) in enumerate(zip(federation.names, password_hashes, strict=True)):
        queues, letters = topology.queue_pattern(party), topology.queue(party, LETTERS)
        # Binding takes `read` on the exchange and `write` on the queue; publishing takes `write` on the exchange.
        queues_and_exchange = f"^({EXCHANGE}|{queues})$"
        account = {"user": name, "vhost": vhost}
        own = {
            "users": {
                "name": name,
                "password_hash": hashed,
                "hashing_algorithm": "rabbit_password_hashing_sha256",
                "tags": [],
            },
            "permissions": {
                **account,
                "configure": f"^{queues}$",
                "write": queues_and_exchange,
                "read": queues_and_exchange,
            },
            # Without these, an account could bind a queue of its own to another party's routing key.
            "topic_permissions": {
                **account,
                "exchange": EXCHANGE,
                "write": topology.key_pattern(to=None, broadcasts_from=party),
                "read": topology.key_pattern(to=party, broadcasts_from=None),
            },
            # Made here, so that a job can be submitted to a party that has never started.
            "queues": {"name": letters, "arguments": LETTER_QUEUE_ARGUMENTS} | lasting,
            "bindings": {
                "vhost": vhost,
                "source": EXCHANGE,
                "destination": letters,
                "destination_type": "queue",
                "routing_key": topology.to(party, LETTERS),
                "arguments": {},
            },
        }
        for section, entry in own.items():
            sections.setdefault(section, []).append(entry)
    return sections


def password_hash(password: str) -> str:
    """RabbitMQ's own scheme. It is fast, which is safe only because the passwords are 192 random bits."""
    salt = secrets.token_bytes(4)
    return base64.b64encode(salt + hashlib.sha256(salt + password.encode()).digest()).decode()
