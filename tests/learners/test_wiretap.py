"""What m - 1 parties receive. Each audit is also shown to fail on a planted leak."""

import re
from collections import Counter, defaultdict
from pathlib import Path

import gmpy2
import numpy as np
import pandas as pd
import pytest

from pivot_actors.crypto.paillier.threshold import Ciphertexts, Fresh
from pivot_actors.models.model import Leaf, Split
from pivot_actors.mpc import ring
from pivot_actors.phases.compare import best_split
from pivot_actors.phases.compare.announce import TREE_SHAPE
from pivot_actors.phases.conversion import paillier as conversion
from pivot_actors.phases.keygen import key_bits_needed
from pivot_actors.phases.statistics import paillier as prepared_stats
from pivot_actors.runtime import Purpose
from tests.support.keys import dealt_keys, decrypt
from tests.support.learning import deal_columns, options, predict_all, train_all

pytestmark = pytest.mark.usefixtures("toy_group")

KEYS = dealt_keys(3)
PUBLIC = KEYS[0].public
ROWS = 96


class Wiretap:
    """Everything that anyone receives, which covers every coalition."""

    def __init__(self):
        self.received = []

    def __call__(self, receiver, sender, scope, message, size):
        self.received.append((receiver, sender, scope, message, size))

    def traffic(self):
        streams = defaultdict(list)
        for receiver, sender, scope, message, size in self.received:
            streams[receiver, sender, scope].append((type(message).__name__, size))
        return streams

    def payloads(self, field, kind=None):
        """Each message's bytes once, though a broadcast has several receivers."""
        copies = Counter(
            (receiver, sender, getattr(message, field))
            for receiver, sender, _, message, _ in self.received
            if hasattr(message, field) and kind in (None, type(message).__name__)
        )
        sent = Counter()
        for (_, sender, payload), count in copies.items():
            sent[sender, payload] = max(sent[sender, payload], count)
        return [payload for _, payload in sent.elements() if payload]


def audit_ciphertexts(tap):
    wire, width = b"".join(tap.payloads("ciphertexts")), PUBLIC.ciphertext_bytes
    values = [int.from_bytes(wire[start : start + width], "little") for start in range(0, len(wire), width)]
    assert values and 1 not in values
    # Modulo N only the noise is left, so this also finds noise that is used again on another plaintext.
    assert len({value % PUBLIC.n for value in values}) == len(values), "noise repeats"
    assert all(gmpy2.jacobi(value, PUBLIC.n) == 1 for value in values), "a Jacobi symbol shows"


def audit_padding(tap):
    for field in ("offsets", "corrections", "columns"):
        low_bits = np.frombuffer(b"".join(payload[:1] for payload in tap.payloads(field)), np.uint8) & 1
        everything = np.unpackbits(np.frombuffer(b"".join(tap.payloads(field)), np.uint8))
        assert abs(low_bits.mean() - 0.5) < 3.5 / len(low_bits) ** 0.5, f"{field} are biased"
        # Offsets are reduced into their ring, which leaves zeros above it.
        assert field == "offsets" or abs(everything.mean() - 0.5) < 0.01, f"{field} are biased"
    bundled = [field for fields in tap.payloads("fields", "Bundle") for field in fields if field]
    for payloads in filter(None, (bundled, tap.payloads("bits", "PaddedBits"))):
        # The last byte of each is filled up with zeros.
        bits = np.unpackbits(np.frombuffer(b"".join(payload[:-1] for payload in payloads), np.uint8))
        assert abs(bits.mean() - 0.5) < 3.5 / len(bits) ** 0.5, "padded bits are biased"
    for payload in tap.payloads("share", "PaddedShare"):
        assert len(set(payload[::8])) > 16, "a padded vector is not uniform"


def specified(*steps):
    table = (Path(__file__).parents[2] / "protocol_specs/ledger.md").read_text()
    rows = dict(re.findall(r"^\| (.+?) \| (.+?) \|", table, re.MULTILINE))
    return {purpose for step in steps for purpose in re.findall(r"`(.+?)`", rows[step])}


def audit_ledger(ledger, model):
    """The purposes are the specified ones, and each opens exactly as much as the released model holds."""
    probable = model.probabilities and model.kind != "gbdt"
    step = f"hide {model.hide}" if model.hide else "basic trees"
    step = "basic tree or forest with probabilities" if probable and not model.hide else step
    assert {entry.purpose for entry in ledger} == specified("any training", "trees that show their shape", step), (
        "not as specified"
    )
    nodes = [node for tree in model.trees for node in tree.nodes]
    splits, leaves = (sum(isinstance(node, kind) for node in nodes) for kind in (Split, Leaf))
    most = {
        "tree_shape": splits,  # the trees of this test are full, and depth alone makes their leaves
        "own_cut": splits,
        "split_column": splits,
        "split_owner": splits,
        "thresholds": splits,
        "leaf_values": leaves + len(model.base or ()),
        "leaf_probabilities": leaves * (1 + len(model.label.classes)),
    }
    assert [entry.purpose for entry in ledger if entry.count > most.get(entry.purpose, 1)] == [], "too much is opened"


def dataset(classes, seed, first="a", second="c", cut=2):
    """Two columns decide the label, `first` much more than `second`. The other four are noise."""
    frame = pd.DataFrame(np.random.default_rng(seed).integers(0, 2 + seed, (ROWS, 6)), columns=list("abcdef"))
    frame[first], frame[second] = np.arange(ROWS) % 4, np.arange(ROWS) // 4 % 4
    y = 2 * (frame[first] >= 2) + (frame[second] > cut)
    return deal_columns(frame.assign(y=y if classes else y * 10.0 + (y > 1) * 80.5))


MODELS = {
    "tree": (True, {"probabilities": True}),
    "forest": (False, {"model": "forest", "trees": 2}),
    "gbdt": (False, {"model": "gbdt", "trees": 2, "learning_rate": 0.1, "l2": 0}),
}
# How far a second dataset may differ and still give the same released model.
OTHER = {
    None: {},
    "threshold": {"cut": 0},
    "feature": {"first": "b", "second": "d", "cut": 0},
    "owner": {"first": "f", "second": "a", "cut": 0},
}
ROUTES = [*(("tree", hide) for hide in OTHER), ("forest", "owner"), ("gbdt", None), ("gbdt", "threshold")]


async def tapped(tables, chosen):
    tap = Wiretap()
    trained, ledger = await train_all(tables, chosen, tap)
    for rows in (2, 80):
        batch = {name: table.take(np.arange(rows)) for name, table in tables.items()}
        _, disclosed = await predict_all(trained, batch, asker=1, tap=tap, key_bits=key_bits_needed(chosen))
        step = "prediction with probabilities" if chosen.probabilities else "prediction"
        assert {(entry.purpose, entry.recipients) for entry in disclosed} == {(p, ("party1",)) for p in specified(step)}
    return tap, trained[0].model, ledger


@pytest.mark.parametrize(
    ("name", "route"),
    [
        *((name, {"protocol": "enhanced", "hide": hide} if hide else {}) for name, hide in ROUTES),
        ("tree", {"row_mask": "encrypted"}),
        ("forest", {"row_mask": "encrypted"}),
        ("tree", {"encryption": "paillier", "protocol": "enhanced", "hide": "feature"}),
        ("gbdt", {"encryption": "paillier"}),
    ],
    ids=str,
)
async def test_traffic_follows_from_the_released_model(name, route):
    classes, values = MODELS[name]
    chosen = options(**values, **route)
    tap, model, ledger = await tapped(dataset(classes, 0), chosen)
    other_tap, other_model, other_ledger = await tapped(dataset(classes, 2, **OTHER[chosen.hide]), chosen)
    assert model == other_model and ledger == other_ledger
    assert tap.traffic() == other_tap.traffic()
    if chosen.encryption == "paillier":
        audit_ciphertexts(tap)
    audit_padding(tap)
    audit_ledger(ledger, model)


async def audit_masks(monkeypatch, row_mask):
    """Decrypts, as no party can, the values of each conversion and the mask that one party put on them."""
    conversions, to_shares = [], conversion.to_shares

    async def spy(party, mine, counts, packing, slots, bits):
        if party.session.me == 0:
            conversions.append((packing, slots, decrypt(KEYS, mine)))
        return await to_shares(party, mine, counts, packing, slots, bits)

    monkeypatch.setattr("pivot_actors.learners.trees.rows.to_shares", spy)
    monkeypatch.setattr(prepared_stats, "to_shares", spy)
    tap = Wiretap()
    await train_all(dataset(False, 0), options(row_mask=row_mask), tap)
    sent = [
        m for to, sender, _, m, _ in tap.received if (to, sender) == (0, 1) and type(m).__name__ == "EncryptedMasks"
    ]
    assert conversions
    for (packing, slots, plaintexts), message in zip(conversions, sent, strict=True):
        largest = max(max(packing.slots(slots).unpack(plaintext)) for plaintext in plaintexts)
        layout = packing.slots(packing.capacity // slots * slots)
        masks = [layout.unpack(plaintext) for plaintext in decrypt(KEYS, PUBLIC.load(message.ciphertexts))]
        assert largest.bit_length() <= packing.value_bits
        assert max(map(max, masks)).bit_length() >= packing.value_bits + 38, "a mask is narrow"
        assert min(map(min, masks)).bit_length() >= packing.value_bits + 10, "a mask is narrow"


@pytest.mark.parametrize("row_mask", ["encrypted", "shared"])
async def test_every_mask_is_forty_bits_wider_than_its_value(monkeypatch, row_mask):
    await audit_masks(monkeypatch, row_mask)


async def test_a_narrowed_mask_is_caught(monkeypatch):
    monkeypatch.setattr(conversion, "MASK_MARGIN", 32)
    with pytest.raises(AssertionError, match="a mask is narrow"):
        await audit_masks(monkeypatch, "encrypted")


async def test_a_skipped_re_randomisation_is_caught(monkeypatch):
    monkeypatch.setattr(Ciphertexts, "rerandomise", lambda self: Fresh(self.public, self._rows))
    tap = Wiretap()
    await train_all(dataset(True, 0), options(row_mask="encrypted"), tap)
    with pytest.raises(AssertionError, match="noise repeats"):
        audit_ciphertexts(tap)


async def test_a_missing_pad_is_caught(monkeypatch):
    class NoPads:
        wrap = staticmethod(ring.wrap)
        uniform = staticmethod(lambda shape, bits: ring.wrap(np.zeros(shape, int), bits))

    monkeypatch.setattr(prepared_stats, "ring", NoPads)
    tap = Wiretap()
    await train_all(dataset(True, 0), options(row_mask="shared"), tap)
    with pytest.raises(AssertionError, match="not uniform"):
        audit_padding(tap)


@pytest.mark.parametrize(
    ("purpose", "complaint"), [(Purpose("gain", "a gain"), "not as specified"), (TREE_SHAPE, "too much")]
)
async def test_an_opened_gain_is_caught(monkeypatch, purpose, complaint):
    first_best = best_split.first_best

    async def leaky(engine, fractions):
        await engine.open(fractions.numerators[0, 1], purpose)
        return await first_best(engine, fractions)

    monkeypatch.setattr(best_split, "first_best", leaky)
    trained, ledger = await train_all(dataset(True, 0), options())
    with pytest.raises(AssertionError, match=complaint):
        audit_ledger(ledger, trained[0].model)
