"""Runs the ring-LWE statistics alone on random bins, and writes their numbers out as Python integers."""

import hashlib

import numpy as np

from pivot_actors.crypto.lattice.ring_lwe import DEGREE
from pivot_actors.models.columns import ColumnCuts
from pivot_actors.mpc import Engine
from pivot_actors.phases.splits.candidates import CandidateLayout, Candidates
from pivot_actors.phases.statistics.lattice import LatticeStats
from pivot_actors.runtime import Purpose
from tests.support.learning import run_parties

SUMS = Purpose("test.sums", "the sums under test")


def owners(columns, rows, cuts=3, blanks=True):
    """Each party's candidates. A column has one cut fewer than the layout, so some candidates are padding."""
    layout, generator = CandidateLayout(tuple(columns), cuts, blanks), np.random.default_rng(rows)
    column = ColumnCuts(name="x", kind="number", thresholds=tuple(map(float, range(cuts - 1))), has_blanks=blanks)
    choices = np.array([*range(cuts), *[cuts + 1] * blanks], np.uint16)
    return [Candidates(layout, [column] * count, generator.choice(choices, (count, rows))) for count in columns]


def plain_sums(held, vectors, bits):
    left = np.array([own.goes_left(candidate) for own in held for candidate in range(len(own.column))], np.uint64)
    return vectors @ left.T & np.uint64((1 << bits) - 1)


async def secure_sums(held, calls, tap=None):
    """The opened sums for each (vectors, bits). Party 0's share is the whole vector, as a label holder's is."""

    async def protocol(party):
        me, opened = party.session.me, []
        statistics = LatticeStats(party, held[me], max(bits for _, bits in calls))
        for vectors, bits in calls:
            sums = await statistics.left_sums(party.shared(vectors * (me == 0), bits), np.arange(held[me].layout.total))
            opened.append((await party.mpc.ask(Engine.open, sums, SUMS)).view(np.uint64) & np.uint64((1 << bits) - 1))
        return opened

    return (await run_parties([f"party{index}" for index in range(len(held))], protocol, tap, key_bits=None))[0]


def integers(modulus, values):
    """Residues as Python integers."""
    low = values[1].view(np.int64).astype(object) if len(values) > 1 else 0
    return ((values[0].astype(object) << max(modulus.bits - 64, 0)) + low) % (1 << modulus.bits)


def public_matrix_rows(seed, bits, rows):
    """Rows of A, built as protocol_specs/lattice.md says."""

    def element(block):
        for limb in range(-(-bits // 24)):
            name = b"pivot ring-lwe matrix" + block.to_bytes(4, "little") + bytes([limb]) + seed
            words = np.frombuffer(hashlib.shake_128(name).digest(4 * DEGREE), "<i4")
            yield (words >> 8).astype(object) << (24 * limb)

    def row(number):
        powers = number % DEGREE - np.arange(DEGREE)
        return sum(element(number // DEGREE))[powers] * np.where(powers < 0, -1, 1)

    return np.array([row(number) for number in rows])
