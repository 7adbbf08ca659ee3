"""The generated broker configuration, on a real private broker."""

import asyncio
import json
import shutil
import socket
import stat
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from pika.exceptions import ChannelClosedByBroker

from pivot_actors.errors import InputError
from pivot_actors.org import load_config, read_federation, write_trial_federation
from pivot_actors.org.setup.broker import write_broker_config
from pivot_actors.org.setup.certificates import Authority
from pivot_actors.org.storage.store import Store
from pivot_actors.runtime import AmqpTransport, BrokerError, Identity, Node, PeerSilent, Roster, TlsSettings
from pivot_actors.runtime.transports.topology import EXCHANGE, Topology
from pivot_actors.runtime.wire import Kind
from tests.support.broker import connect, require_rabbitmq
from tests.support.federation import small_tables
from tests.support.guide import Guide, commands
from tests.support.nodes import Nodes, Number, count_together

VALUES = np.random.default_rng(0).integers(0, 4, (4, 120))
DEFAULTED = np.where(VALUES[1] > 1, "yes", "no")  # only the insurer's column tells


def make_federation(directory, url):
    write_trial_federation(directory, small_tables(), url)
    return read_federation(directory / "federation.json")


def test_secrets_are_private_and_go_only_to_their_owners(tmp_path):
    federation = make_federation(tmp_path, "amqps://broker.example/pivot")
    out = tmp_path / "out"
    files = write_broker_config(federation, out)
    assert {stat.S_IMODE(file.stat().st_mode) for file in files} == {0o600}
    assert sum(b"PRIVATE KEY" in file.read_bytes() for file in files) == 2 + len(federation.names)
    for name in federation.names:
        password = (out / "accounts" / name / "broker-password").read_text().strip()
        assert [file.parent.name for file in files if password in file.read_text()] == [name]
    assert "listeners.ssl.default = 5671\n" in (out / "broker" / "rabbitmq.conf").read_text()
    assert json.loads((out / "broker" / "definitions.json").read_text())["vhosts"] == [{"name": "pivot"}]
    with pytest.raises(InputError, match="never overwritten"):
        write_broker_config(federation, out)


def test_a_broker_without_tls_is_refused(tmp_path):
    federation = make_federation(tmp_path, "amqp://broker.example")
    with pytest.raises(InputError, match="must start with amqps://"):
        write_broker_config(federation, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A broker and three parties, set up by the operator's guide."""
    require_rabbitmq()
    with Guide(tmp_path_factory.mktemp("site"), ["bank", "insurer", "retailer"]) as guide:
        for party, name in enumerate([*guide.members, "telco"]):
            frame = pd.DataFrame({"customer_id": [f"c{row}" for row in range(120)], f"x{party}": VALUES[party]})
            frame = frame if party else frame.assign(defaulted=DEFAULTED)
            frame.to_csv(guide.folder(name) / "customers.csv", index=False)
        guide.follow("1. ", "2. ", "3. ", "4. ")
        configs = [load_config(guide.folder(name) / "party.toml") for name in guide.members]
        yield SimpleNamespace(guide=guide, url=guide.url, configs=configs, roster=configs[0].federation.roster())


def bare_nodes(site):
    nodes = Nodes(lambda party: site.configs[party].transport())
    nodes.identities, nodes.roster = [Store(config).identity() for config in site.configs], site.roster
    return nodes


async def open_error(site, transport):
    with pytest.raises(BrokerError) as caught:
        await Node(Store(site.configs[0]).identity(), site.roster, transport).__aenter__()
    return str(caught.value)


async def test_letters_reach_a_party_that_has_never_started(site):
    async with bare_nodes(site) as nodes, nodes.make(0, send_only=True) as visitor:
        await visitor.post(1, Number(value=1))
        await nodes.start()
        assert (await anext(nodes[1].letters(Number))).message.value == 1
        assert all((await visitor.ping(20)).values())
        assert len(set(await nodes.run(lambda session: count_together(session, 2, size=3 << 20)))) == 1


async def test_an_account_reaches_only_its_own_queues(site):
    topology, address = Topology(site.roster), site.configs[0].transport().address
    mine, theirs = topology.queue(0, "spare"), topology.queue(1, "letters")
    forbidden = [
        ("basic_get", theirs),
        ("basic_consume", topology.queue(1, "client"), print),
        ("queue_purge", theirs),
        ("queue_delete", theirs),
        ("queue_declare", topology.queue(1, "spare")),
        ("queue_unbind", theirs, EXCHANGE, topology.to(1, "letters")),
        *[("queue_bind", mine, EXCHANGE, key) for key in (topology.to(1, "letters"), topology.to(1, "mpc"), "#", "*")],
        ("queue_bind", mine, EXCHANGE, topology.to(0, "x.#")),
        ("queue_bind", mine, "amq.rabbitmq.trace", "#"),
        ("exchange_bind", "amq.fanout", EXCHANGE, "#"),
        ("exchange_delete", EXCHANGE),
        ("basic_publish", "", theirs, b"through the default exchange"),
        ("basic_publish", EXCHANGE, topology.broadcast_from(1, "client"), b"in another's name"),
    ]

    def try_everything():
        url = site.url.replace("//", f"//{address.username}:{address.password}@")
        with connect(url, address.tls.context()) as connection:
            channel = connection.channel()
            channel.queue_declare(mine, exclusive=True)
            channel.queue_bind(mine, EXCHANGE, topology.to(0, "spare"))
            for method, *arguments in forbidden:
                channel = connection.channel()
                channel.confirm_delivery()
                with pytest.raises(ChannelClosedByBroker, match="ACCESS_REFUSED"):
                    getattr(channel, method)(*arguments)

    async with bare_nodes(site) as nodes:
        await nodes.start(1)
        await asyncio.to_thread(try_everything)
    assert "refused the account insurer" in await open_error(site, site.configs[1].transport())


async def test_a_wrong_certificate_or_account_is_refused(site, tmp_path):
    good = site.configs[0].transport().address
    other = Authority("other")
    issued = other.for_client("bank")
    for name, content in {"ca": other.certificate, "cert": issued.certificate, "key": issued.key}.items():
        (tmp_path / name).write_bytes(content)

    async def error(username=good.username, password=good.password, **tls):
        settings = TlsSettings(**good.tls.model_dump() | tls)
        return await open_error(site, AmqpTransport(site.url, username=username, password=password, tls=settings))

    assert "is not trusted" in await error(ca_file=tmp_path / "ca")
    assert "Hostname mismatch" in await error(server_name="elsewhere.example")
    assert "TLS" in await error(cert_file=tmp_path / "cert", key_file=tmp_path / "key")
    assert "TLS" in await error(cert_file=None, key_file=None)
    assert "refused the password" in await error(password="wrong")
    assert "refused the password" in await error(username="guest", password="guest")
    assert "amqps://" in await open_error(site, AmqpTransport(site.url.replace("amqps", "amqp")))


async def test_an_unknown_identity_and_a_tampered_message_are_refused(site):
    async with bare_nodes(site) as nodes:
        await nodes.start()
        # Even with the insurer's account, a new key is neither the insurer to the broker nor to the others.
        stranger = Identity.generate("insurer")
        roster = Roster(site.roster.name, [site.roster.cards[0], stranger.card, site.roster.cards[2]])
        with pytest.raises(BrokerError, match="ACCESS_REFUSED"):
            await Node(stranger, roster, site.configs[1].transport()).__aenter__()
        await Node(stranger, roster, nodes[1].transport).post(0, Number(value=666))
        await nodes[1].post(0, Number(value=1))
        assert (await anext(nodes[0].letters(Number))).message.value == 1
        assert nodes[0].dropped["unknown identity"] == 1

        nodes.meddle(1, lambda to, frame: [frame if frame[3] == Kind.HELLO else frame[:-1] + bytes([frame[-1] ^ 1])])
        plays = [nodes.play(party, count_together, timeout=30 if party else 3) for party in range(3)]
        outcome, _, _ = await asyncio.gather(*plays, return_exceptions=True)
        assert isinstance(outcome, PeerSilent) and outcome.party == "insurer" and "tampered" in str(outcome)


@pytest.mark.timeout(900)
def test_the_guide_leads_to_a_model_that_outlives_every_change(site):
    guide = site.guide

    def still_predicts():
        guide.follow("7. ")
        predictions = guide.folder("bank") / "predictions.csv"
        assert list(pd.read_csv(predictions)["prediction"]) == list(DEFAULTED)
        predictions.unlink()

    def transport(name):
        return load_config(guide.folder(name) / "party.toml").transport()

    def findings(name, code):
        checks = json.loads(guide.run(name, "pivot doctor --config party.toml --json", code).out)
        return {check["name"]: check["message"] for check in checks if check["level"] != "ok"}

    guide.follow("5. ", "6. ")
    assert guide.commands_run <= 15
    still_predicts()

    guide.members.append("telco")
    guide.follow("A member joins", "Roll a change out")
    still_predicts()
    options = "--label defaulted --protocol enhanced --hide shape --max-depth 1"
    guide.run("bank", f"pivot train --config party.toml --dataset customers --name risk-2 {options}")

    guide.members.remove("telco")
    guide.run("telco", "sudo systemctl stop pivot-client")
    revoked, before = [transport(name) for name in ("telco", "insurer", "retailer")], transport("bank")
    broker_certificate = served_certificate(before.address)
    guide.follow("A member leaves", "A member changes its identity key", "An account leaks", "Certificates expire")
    guide.follow("Roll a change out")
    still_predicts()
    for old in revoked:
        assert "refused the password" in asyncio.run(open_error(site, old))
    assert transport("bank").address.password == before.address.password
    assert served_certificate(before.address) != broker_certificate
    assert list(findings("bank", 0)) == ["model risk-2"]

    insurer = guide.folder("insurer")
    guide.follow("Back-up and restore")
    guide.run("insurer", "sudo systemctl stop pivot-client")
    lost = insurer.rename(insurer.with_name("lost"))
    shutil.copy(lost / "insurer.backup", guide.folder("insurer"))
    guide.follow("Restore")
    (insurer / "passphrase.txt").write_text("correct horse\n")
    guide.follow("Passphrase")
    # The guide's policies are strict, and the insurer's counts have come through its back-up and the new passphrase.
    guide.run("retailer", "pivot configure --config party.toml --set policy.predictions_a_row=4")
    assert "insurer refused" in guide.run("bank", commands("7. ")[0][1], code=1).err
    guide.run("insurer", "pivot configure --config party.toml --set policy.predictions_a_row=4")
    still_predicts()

    shutil.rmtree(guide.folder("retailer") / "state" / "models" / "risk-1")
    (guide.folder("bank") / "broker-password").chmod(0o644)
    found = findings("bank", 1)
    assert "lacks the model risk-1" in found["peer retailer"] and "broker-password" in found["credentials"]
    guide.broker.memory_alarm(True)
    assert "low on memory" in findings("retailer", 1)["broker"]


def served_certificate(address):
    with (
        socket.create_connection((address.host, address.port)) as plain,
        address.tls.context().wrap_socket(plain, server_hostname=address.host) as secure,
    ):
        return secure.getpeercert(binary_form=True)
