"""Ciphertexts to additive shares (the paper's Algorithm 2), many values to a decryption."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pivot_actors.crypto.paillier.packing import Slots
from pivot_actors.crypto.paillier.threshold import Ciphertexts, Fresh
from pivot_actors.errors import public_job_error
from pivot_actors.mpc import Shared, ring
from pivot_actors.mpc.ring import Array
from pivot_actors.phases.party import Party
from pivot_actors.runtime import Message

MASK_MARGIN = 40


class EncryptedMasks(Message):
    """The sender's random masks for the receiver's values."""

    ciphertexts: bytes


class MaskedValues(Message):
    """The sender's packed values plus every other party's masks."""

    ciphertexts: bytes


class PartialDecryptions(Message):
    """The sender's part in decrypting the receiver's masked values."""

    partials: bytes


@dataclass(frozen=True)
class Packing:
    """Slots for values below 2**value_bits, with room for every party's mask on top."""

    value_bits: int
    parties: int
    plaintext_bits: int

    @classmethod
    def of(cls, party: Party, value_bits: int) -> "Packing":
        return cls(value_bits, party.session.size, party.key.public.plaintext_bits)

    @property
    def mask_bits(self) -> int:
        return self.value_bits + MASK_MARGIN

    @property
    def slot_bits(self) -> int:
        return self.mask_bits + (self.parties - 1).bit_length()

    @property
    def capacity(self) -> int:
        return self.plaintext_bits // self.slot_bits

    def slots(self, count: int) -> Slots:
        return Slots([self.slot_bits] * count)

    def stripes(self, tallies: int) -> tuple[int, int]:
        """How many plaintexts a vector of `tallies` values takes, and the slots in each."""
        stripes = -(-tallies // self.capacity)
        return stripes, -(-tallies // stripes)

    def pack(self, values: Array) -> NDArray[np.uint8]:
        """(vectors, rows, tallies) ring elements to plaintexts, ordered by vector, stripe and row."""
        vectors, rows, tallies = values.shape
        stripes, slots = self.stripes(tallies)
        padded = np.zeros((stripes * slots, vectors, rows), values.dtype)
        padded[:tallies] = np.moveaxis(values, 2, 0)
        columns = padded.reshape(stripes, slots, vectors, rows).transpose(1, 2, 0, 3)
        return self.slots(slots).pack_rows(columns.reshape(slots, vectors * stripes * rows))


def load(party: Party, sender: int, wire: bytes, count: int) -> Ciphertexts:
    """A peer's ciphertexts, of which the protocol expects `count`."""
    if len(wire) != count * party.key.public.ciphertext_bytes:
        raise public_job_error(f"{party.session.names[sender]} did not send the {count} ciphertexts that were due")
    return party.key.public.load(wire)


async def to_shares(
    party: Party, mine: Ciphertexts, counts: Sequence[int], packing: Packing, slots: int, bits: int
) -> Shared:
    """Shares modulo 2**bits, shaped (sum(counts), slots), of every party's ciphertexts in party order.

    Each party owns `counts[party]` ciphertexts of `slots` values. The others mask them, and only the owner decrypts.
    """
    session, public = party.session, party.key.public
    fold = packing.capacity // slots
    sizes = [-(-count // fold) for count in counts]
    layout = packing.slots(fold * slots)
    masks = {owner: ring.uniform((sizes[owner], len(layout)), packing.mask_bits) for owner in session.peers}

    def encrypt_masks() -> dict[int, EncryptedMasks]:
        packed = {owner: [layout.pack(row) for row in rows.tolist()] for owner, rows in masks.items()}
        return {owner: EncryptedMasks(ciphertexts=public.encrypt(rows).to_bytes()) for owner, rows in packed.items()}

    def fold_and_mask(received: dict[int, EncryptedMasks]) -> Fresh:
        size = sizes[session.me]
        padded = Ciphertexts.concatenate([mine, public.zeros(size * fold - len(mine))])
        total = padded[(fold - 1) * size :]
        for place in reversed(range(fold - 1)):
            total = total.shift(slots * packing.slot_bits) + padded[place * size : (place + 1) * size]
        for peer, message in received.items():
            total += load(party, peer, message.ciphertexts, size)
        return total.rerandomise()

    def decrypt_partly(masked: list[MaskedValues]) -> list[PartialDecryptions]:
        loaded = [load(party, owner, message.ciphertexts, sizes[owner]) for owner, message in enumerate(masked)]
        return [PartialDecryptions(partials=party.key.partial(ciphertexts)) for ciphertexts in loaded]

    with session.phase("conversion"):
        received = await session.exchange(await asyncio.to_thread(encrypt_masks), EncryptedMasks)
        fresh = await asyncio.to_thread(fold_and_mask, received)
        masked = await session.all_gather(MaskedValues(ciphertexts=fresh.to_bytes()))
        parts = []
        for owner, partial in enumerate(await asyncio.to_thread(decrypt_partly, masked)):
            partials = await session.reveal_padded(partial, [owner], counts[owner] * slots)
            if partials is None:
                share = -masks[owner].astype(object)
            else:
                plaintexts = await asyncio.to_thread(party.key.combine, [each.partials for each in partials])
                share = np.array([layout.unpack(plaintext) for plaintext in plaintexts], dtype=object)
            unfolded = share.reshape(sizes[owner], fold, slots).transpose(1, 0, 2).reshape(-1, slots)
            parts.append(ring.wrap(unfolded[: counts[owner]], bits))
    return party.shared(np.concatenate(parts), bits)
