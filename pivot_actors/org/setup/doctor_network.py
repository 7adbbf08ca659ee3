"""The checks that need the broker: its certificates and alarms, and what each party answers."""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime

from pivot_actors.errors import InputError, PivotError
from pivot_actors.org.config import PartyConfig
from pivot_actors.org.files import parse_record
from pivot_actors.org.setup.certificates import WARNING_DAYS, days_left
from pivot_actors.org.setup.checks import LOOPBACK, Check, doubtful, failed, passed
from pivot_actors.org.setup.holdings import Holdings, Inventory
from pivot_actors.org.storage.store import Store
from pivot_actors.runtime import Identity, Node, Pong
from pivot_actors.version import VERSION, WIRE_VERSION

PING_SECONDS = 3.0
_MOST_DIFFERENCES = 5


async def check_network(store: Store, identity: Identity) -> list[Check]:
    config, transport = store.config, None
    try:
        transport = config.transport()
        async with Node(identity, config.federation.roster(), transport, send_only=True) as node:
            answers = await node.ping(PING_SECONDS)
            # The broker tells of an alarm only once something has been published.
            trouble = transport.trouble()
    except PivotError as error:
        fix = f"check that it runs, and the URL, account and TLS files in {config.path}"
        return [*_certificates(transport.certificates() if transport else {}), failed("broker", error, fix)]
    checks, address = list(_certificates(transport.certificates())), transport.address
    if trouble:
        fix = "have its operator look at its memory, disk and log; until then no peer can be checked"
        return [*checks, failed("broker", trouble, fix)]
    checks.append(passed("broker", f"connected to {address.host}"))
    if address.tls is None and address.host not in LOOPBACK:
        checks.append(doubtful("broker", "its password crosses the network in the clear", "use an amqps:// URL"))
    holdings = Holdings(store)
    return checks + [_party(config, config.federation.names[party], pong, holdings) for party, pong in answers.items()]


def _certificates(expiry: Mapping[str, float]) -> Iterator[Check]:
    fix = "the broker's operator runs `pivot broker-config --renew`, and you `pivot join` with the new invitation"
    for whose, ends in expiry.items():
        name, day = f"{whose} certificate", f"{datetime.fromtimestamp(ends, UTC):%Y-%m-%d}"
        if days_left(ends) < 0:
            yield failed(name, f"it expired on {day}", fix)
        elif days_left(ends) < WARNING_DAYS:
            yield doubtful(name, f"it expires on {day}", fix)
        else:
            yield passed(name, f"valid until {day}")


def _party(config: PartyConfig, party: str, pong: Pong | None, holdings: Holdings) -> Check:
    name = "client" if party == config.name else f"peer {party}"
    if pong is None:
        fix = f"ask {party} to start its client, with the same federation file and broker"
        if party == config.name:
            fix = f"start it: python -m pivot_actors.client --config {config.path}"
        return failed(name, f"no answer within {PING_SECONDS:g} s", fix)
    if not pong.same_federation:
        return failed(name, "it has another federation file", "give every party the same file, and restart its client")
    if pong.wire_version != WIRE_VERSION:
        message = (
            f"its release {pong.version!r} speaks protocol {pong.wire_version}, and {VERSION} speaks {WIRE_VERSION}"
        )
        return failed(name, message, "upgrade the older one, and restart its client")
    answered = f"answered in {pong.seconds * 1000:.0f} ms"
    if party == config.name:
        return passed(name, answered)
    try:
        theirs = parse_record(pong.about, Inventory, "its answer")
    except InputError:
        return doubtful(name, "it did not say which models and keys it holds", f"ask {party} to run `pivot doctor`")
    return _compare(name, holdings.shared_with(party), theirs) or passed(name, f"{answered}; same models and keys")


def _compare(name: str, mine: Inventory, theirs: Inventory) -> Check | None:
    models = list(_differences("model ", mine.models or {}, theirs.models)) if theirs.models is not None else []
    if not models and mine.all_models != theirs.all_models:
        models = ["its models differ from this party's"]
    keys = list(_differences("", mine.keys, theirs.keys))
    if not (found := models + keys):
        return None
    more = f"; and {len(found) - _MOST_DIFFERENCES} more" if len(found) > _MOST_DIFFERENCES else ""
    fixes = ["restore the model from a back-up, or `pivot delete` it"] * bool(models)
    fixes += ["`pivot rotate-key` gives everyone the same key"] * bool(keys)
    return failed(name, "; ".join(found[:_MOST_DIFFERENCES]) + more, "; ".join(fixes))


def _differences(kind: str, mine: Mapping[str, str], theirs: Mapping[str, str]) -> Iterator[str]:
    for name in sorted({*mine, *theirs}):
        if name not in theirs:
            yield f"it lacks the {kind}{name}"
        elif name not in mine:
            yield f"it has the {kind}{name}, which this party lacks"
        elif mine[name] != theirs[name]:
            yield f"its {kind}{name} differs from this party's"
