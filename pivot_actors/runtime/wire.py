"""The layout of frames, and the keys that seal them. protocol_specs/wire.md is the specification."""

import hashlib
import struct
from collections.abc import Sequence
from enum import IntEnum
from typing import Annotated, Literal, NamedTuple

import msgpack
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from pydantic import Field

from pivot_actors.runtime.errors import Rejected
from pivot_actors.runtime.identity import Card, Identity, Roster
from pivot_actors.runtime.message import Packed
from pivot_actors.version import WIRE_VERSION

# Letters keep their first layout, so that a party of another wire version can be told why it is refused.
LETTER_VERSION = 1
MAGIC = b"PV"
# A broker passes a chunk on only once it has all of it. With larger ones, a slow link's two legs would not overlap.
CHUNK_BYTES = 1 << 18
MAX_FRAME_BYTES = (1 << 20) + 2048
MAX_SIGNED_BYTES = 4096
MAX_ABOUT_BYTES = 16 << 10
MAX_TEXT = 2000
SIGNATURE_BYTES = 64

PREFIX = struct.Struct(">2sBB")  # magic, version, kind
HEADER = struct.Struct(">2sBB16sBQ")  # the prefix, attempt, sender, counter
ADDRESS = struct.Struct(">8sIHHH")  # scope, depth, part, chunk, chunks; then sequence numbers
SEQUENCE = struct.Struct(">I")
GRANT = struct.Struct(">8sQ")  # scope, the byte offset below which messages may start


class Kind(IntEnum):
    HELLO = 1
    PING = 2
    LETTER = 3
    DIRECT = 4
    BROADCAST = 5
    CREDIT = 6
    STATUS = 7
    FAREWELL = 8


Count = Annotated[int, Field(ge=0, lt=1 << 63)]
Token = Annotated[bytes, Field(max_length=64)]
Text = Annotated[str, Field(max_length=MAX_TEXT)]


class Abort(Packed):
    """Why an attempt ended. `party` is the cause, which need not be the sender."""

    kind: Literal["failed", "bad_input", "cancelled", "restarted", "silent", "cheat"]
    party: Text
    phase: Text | None
    cause: Text


class Hello(Packed):
    """Frozen across wire versions, so that a mismatch can be told from a forgery."""

    job: Text
    digest: Token
    roster: Token
    to: Token
    key: Annotated[bytes, Field(min_length=32, max_length=32)]
    serial: Count
    challenge: Token
    echo: Token
    attempt: Token
    broadcast_key: Token
    running: bool
    left: bool


class Ping(Packed):
    roster: Token
    challenge: Token
    reply_queue: Annotated[str, Field(pattern=r"^[a-z0-9_]{1,40}$")] | None  # None in the answer
    version: Annotated[str, Field(pattern=r"^[0-9A-Za-z.+-]{1,40}$")]


class PingAnswer(Ping):
    """For an asker of the same wire version. `about` is sealed to it."""

    about: bytes


class Status(Packed):
    """A sign of life. Pairs are (direct, broadcast)."""

    sent: tuple[Count, Count]
    received: tuple[Count, Count]
    missing: tuple[tuple[Count, ...], tuple[Count, ...]]
    finished: bool
    saw_finish: bool
    abort: Abort | None


class Signed(NamedTuple):
    version: int
    sender: int
    body: bytes


def frame_header(kind: Kind, attempt: bytes, sender: int, counter: int) -> bytes:
    return HEADER.pack(MAGIC, WIRE_VERSION, kind, attempt, sender, counter)


def scope_id(path: Sequence[str]) -> bytes:
    return hashlib.sha256(b"".join(SEQUENCE.pack(len(step)) + step for step in map(str.encode, path))).digest()[:8]


def pack(record: Packed) -> bytes:
    """A record in one piece, long byte strings included."""
    data: bytes = msgpack.packb((type(record).__name__, record.model_dump()))
    return data


def sign_frame(identity: Identity, kind: Kind, body: bytes) -> bytes:
    version = LETTER_VERSION if kind == Kind.LETTER else WIRE_VERSION
    data = PREFIX.pack(MAGIC, version, kind) + identity.card.key + body
    return data + identity.sign(b"pivot/frame" + data)


def verify_frame(roster: Roster, frame: bytes) -> Signed:
    """Check a frame that `sign_frame` made, in any wire version."""
    body_start = PREFIX.size + 32
    if len(frame) < body_start + SIGNATURE_BYTES:
        raise Rejected("malformed")
    key = frame[PREFIX.size : body_start]
    for sender, card in enumerate(roster.cards):
        if card.key == key:
            if not card.verify(b"pivot/frame" + frame[:-SIGNATURE_BYTES], frame[-SIGNATURE_BYTES:]):
                raise Rejected("forged")
            return Signed(frame[2], sender, frame[body_start:-SIGNATURE_BYTES])
    raise Rejected("unknown identity")


def attempt_id(roster: bytes, job: str, digest: bytes, keys: Sequence[bytes]) -> bytes:
    return hashlib.sha256(b"pivot/attempt" + roster + digest + b"".join(keys) + job.encode()).digest()[:16]


class Cipher:
    """AES-256-GCM with a frame's counter as the nonce and everything before the body as associated data."""

    def __init__(self, key: bytes) -> None:
        self._aead = AESGCM(key)

    def seal(self, counter: int, head: bytes, body: bytes | memoryview) -> bytes:
        return self._aead.encrypt(counter.to_bytes(12), body, head)

    def open(self, counter: int, head: bytes | memoryview, sealed: bytes | memoryview) -> bytes:
        try:
            return self._aead.decrypt(counter.to_bytes(12), sealed, head)
        except InvalidTag:
            raise Rejected("tampered") from None


class DirectionKeys(NamedTuple):
    """The keys of one sender towards one receiver in one attempt. Each has a counter of its own."""

    data: Cipher
    status: Cipher
    wrap: Cipher

    @classmethod
    def derive(cls, secret: bytes, attempt: bytes, sender: int, receiver: int) -> "DirectionKeys":
        keys = HKDF(SHA256(), 96, salt=attempt, info=b"pivot/keys" + bytes([sender, receiver])).derive(secret)
        return cls(Cipher(keys[:32]), Cipher(keys[32:64]), Cipher(keys[64:]))


def sign_broadcast(identity: Identity, head: bytes, sealed: bytes) -> bytes:
    """Every peer holds the broadcast key, so only a signature shows who used it."""
    digest = hashlib.sha256(head)
    digest.update(sealed)
    return identity.sign(b"pivot/broadcast" + digest.digest())


def verify_broadcast(card: Card, frame: memoryview) -> memoryview:
    """The frame without its signature."""
    signed = frame[:-SIGNATURE_BYTES]
    if not card.verify(b"pivot/broadcast" + hashlib.sha256(signed).digest(), bytes(frame[-SIGNATURE_BYTES:])):
        raise Rejected("forged")
    return signed
