"""The published vectors. After a deliberate change: raise WIRE_VERSION, then run this file as a script."""

import hashlib
import json
import struct
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import msgpack
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from pivot_actors.runtime import Identity, Roster, handshake, wire
from pivot_actors.runtime.link import Link, Peer, pack_sequences
from pivot_actors.runtime.message import encode
from pivot_actors.runtime.transports.topology import Topology
from tests.support.nodes import Blob, Number

VECTORS = Path(__file__).parents[2] / "protocol_specs" / "wire_vectors.json"


def make_vectors():
    """What ann (party 0) sends to bob."""
    seeds, fresh = [b"\x01" * 32, b"\x02" * 32], [b"\x11" * 32, b"\x12" * 32]
    identities = [Identity(name, seed) for name, seed in zip(["ann", "bob"], seeds, strict=True)]
    roster = Roster("Demo Federation", [identity.card for identity in identities])
    hellos, frames = [], []
    draws = iter([fresh[0], b"a" * 16, b"\x21" * 32, fresh[1], b"b" * 16, b"\x22" * 32, b"c" * 16, b"d" * 16])
    with patch.object(handshake, "os", SimpleNamespace(urandom=lambda size: next(draws))):
        sides = [handshake.Handshake(roster, me, "job-1", b"digest", lambda *to: hellos.append(to)) for me in (0, 1)]
        sides[0].greet()
        for to, hello in hellos:
            sides[to].on_hello(1 - to, wire.WIRE_VERSION, hello)
    bob = Peer(1, roster.cards[1], sides[0].keys()[1])
    transport = SimpleNamespace(publish=lambda to, queue, pieces: frames.append(b"".join(pieces)))
    link = Link(identities[0], 0, sides[0].attempt, {1: bob}, sides[0].broadcast_key, transport)
    scope = wire.scope_id(["@mpc", "/ot"])
    address = wire.ADDRESS.pack(scope, 1, 0, 0, 1)
    frames.append(wire.sign_frame(identities[0], wire.Kind.HELLO, wire.pack([h for to, h in hellos if to][-1])))
    link.send_chunk(bob, "mpc", address + pack_sequences([0]), *encode(Number(value=7)))
    link.send_chunk(None, "mpc", address + pack_sequences([0, 1]), *encode(Number(value=8)))
    link.send_credit(bob, scope, 40 << 20)
    link.send_status(bob)
    abort = wire.Abort(kind="failed", party="ann", phase="align", cause="no common ids")
    frames.append(link.status_frame(wire.Kind.FAREWELL, bob, abort=abort))
    return {
        "version": wire.WIRE_VERSION,
        "federation": roster.name,
        "names": list(roster.names),
        "identity_seeds": [seed.hex() for seed in seeds],
        "x25519_private_keys": [key.hex() for key in fresh],
        "job": "job-1",
        "job_digest": b"digest".hex(),
        "scope": ["@mpc", "/ot"],
        "attempt": link.attempt.hex(),
        "routing_key": Topology(roster).to(1, "mpc"),
        "frames_from_ann": {wire.Kind(frame[3]).name.lower(): frame.hex() for frame in frames},
        "skeleton_of_a_blob_of_65536_bytes": encode(Blob(data=bytes(65536)))[0].hex(),
    }


def test_the_code_still_makes_the_published_vectors():
    assert make_vectors() == json.loads(VECTORS.read_text())


def test_the_vectors_open_by_the_specification_alone():
    def sha256(data):
        return hashlib.sha256(data).digest()

    vectors = json.loads(VECTORS.read_text())
    frames = {name: bytes.fromhex(frame) for name, frame in vectors["frames_from_ann"].items()}
    signers = [Ed25519PrivateKey.from_private_bytes(bytes.fromhex(s)).public_key() for s in vectors["identity_seeds"]]
    cards = [[name, key.public_bytes_raw()] for name, key in zip(vectors["names"], signers, strict=True)]
    fresh = [X25519PrivateKey.from_private_bytes(bytes.fromhex(key)) for key in vectors["x25519_private_keys"]]
    roster = sha256(msgpack.packb([vectors["federation"], cards]))
    publics = b"".join(key.public_key().public_bytes_raw() for key in fresh)
    attempt = sha256(b"pivot/attempt" + roster + sha256(b"digest") + publics + b"job-1")[:16]
    keys = HKDF(SHA256(), 96, attempt, b"pivot/keys\x00\x01").derive(fresh[1].exchange(fresh[0].public_key()))
    data, status, wrap = keys[:32], keys[32:64], keys[64:]
    scope = sha256(b"\x00\x00\x00\x04@mpc\x00\x00\x00\x03/ot")[:8]

    def opened(frame, key, kind, counter, address=b""):
        head = b"PV\x03" + bytes([kind]) + attempt + b"\x00" + counter.to_bytes(8) + address
        assert frame.startswith(head)
        return AESGCM(key).decrypt(counter.to_bytes(12), frame[len(head) :], head)

    assert frames["hello"].startswith(b"PV\x03\x01" + cards[0][1])
    signers[0].verify(frames["hello"][-64:], b"pivot/frame" + frames["hello"][:-64])
    _, hello = msgpack.unpackb(frames["hello"][36:-64])
    assert (hello["attempt"], hello["key"], hello["to"]) == (attempt, publics[:32], cards[1][1])
    broadcast_key = AESGCM(wrap).decrypt(bytes(12), hello["broadcast_key"], b"")

    address = scope + struct.pack(">IHHH", 1, 0, 0, 1)
    assert msgpack.unpackb(opened(frames["direct"], data, 4, 0, address + bytes(4))) == ["Number", {"value": 7}]
    signed = frames["broadcast"][:-64]
    signers[0].verify(frames["broadcast"][-64:], b"pivot/broadcast" + sha256(signed))
    assert msgpack.unpackb(opened(signed, broadcast_key, 5, 0, address + struct.pack(">II", 0, 1)))[1] == {"value": 8}
    assert opened(frames["credit"], data, 6, 1) == scope + (40 << 20).to_bytes(8)
    assert msgpack.unpackb(opened(frames["status"], status, 7, 0))[1]["sent"] == [2, 1]
    assert msgpack.unpackb(opened(frames["farewell"], status, 8, 1))[1]["abort"]["cause"] == "no common ids"
    assert vectors["routing_key"] == f"to/demo-federation/bob-{sha256(cards[1][1]).hex()[:16]}/mpc"


if __name__ == "__main__":
    VECTORS.write_text(json.dumps(make_vectors(), indent=1) + "\n")
