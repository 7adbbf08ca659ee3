"""Encryption with fixed-base noise h^a, from tables that grow with demand and are shared by the whole process."""

import threading
from collections import OrderedDict
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from pivot_actors.crypto.paillier.arithmetic import Arithmetic
from pivot_actors.crypto.paillier.comb import Comb
from pivot_actors.crypto.rows import Rows

CACHE_BYTES = 200_000_000
CACHE_KEYS = 8
ENTRY_COST = 5  # building a table entry and paging it in, in products of an encryption
CHUNKS_EXPECTED = 4  # work comes in chunks
BATCH_ROWS = 16_384


@lru_cache(maxsize=16)
def candidate_combs(key_bits: int, entry_bytes: int) -> list[Comb]:
    """The combs that fit the cache and give an exponent at least half as long as the key."""
    exponent_bits = -(-key_bits // 2)
    combs = (
        Comb(window, tables, -(-exponent_bits // (window * tables)))
        for window in range(3, 17)
        for tables in range(2, 33, 2)
    )
    return [comb for comb in combs if comb.entries * entry_bytes <= CACHE_BYTES]


def choose_comb(arithmetic: Arithmetic, count: int, built: Comb | None) -> Comb:
    """The cheapest way to `count` encryptions, given that the table for `built` is already paid for."""
    return min(
        candidate_combs(arithmetic.n.bit_length(), arithmetic.table_entry_bytes),
        key=lambda comb: count * comb.products + (0 if comb == built else ENTRY_COST * comb.entries),
    )


@dataclass(frozen=True)
class _Cached:
    comb: Comb
    table: Any
    size: int
    demand: int


class TableCache:
    """One table for each recent key. Tables hold powers of a public base, so nothing here is secret."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._tables: OrderedDict[tuple[type, int, int], _Cached] = OrderedDict()

    @property
    def size(self) -> int:
        return sum(cached.size for cached in self._tables.values())

    def table_for(self, arithmetic: Arithmetic, base: int, count: int) -> tuple[Comb, Any]:
        key = (type(arithmetic), arithmetic.n, base)
        with self._lock:
            cached = self._tables.pop(key, None)
            demand = count + (cached.demand if cached else 0)
            # A larger table is built once the work so far would have paid for it.
            expected = max(demand, CHUNKS_EXPECTED * count)
            comb = choose_comb(arithmetic, expected, cached.comb if cached else None)
            size = comb.entries * arithmetic.table_entry_bytes
            table = cached.table if cached and cached.comb == comb else None
            del cached  # frees an outgrown table before the next one is built
            while self._tables and (len(self._tables) >= CACHE_KEYS or self.size + size > CACHE_BYTES):
                self._tables.popitem(last=False)
            if table is None:
                table = arithmetic.build_table(base, comb)
            self._tables[key] = _Cached(comb, table, size, demand)
            return comb, table

    def forget(self, n: int) -> None:
        with self._lock:
            self._tables = OrderedDict((key, cached) for key, cached in self._tables.items() if key[1] != n)


_cache = TableCache()


def forget_key(n: int) -> None:
    """Free the tables of a key that has been retired."""
    _cache.forget(n)


def encrypt_rows(arithmetic: Arithmetic, base: int, plaintexts: Rows) -> Rows:
    if len(plaintexts) == 0:
        return np.empty((0, arithmetic.width), np.uint8)
    comb, table = _cache.table_for(arithmetic, base, len(plaintexts))
    batches = [plaintexts[start : start + BATCH_ROWS] for start in range(0, len(plaintexts), BATCH_ROWS)]
    results = [arithmetic.encrypt(table, comb, comb.random_digits(len(batch)), batch) for batch in batches]
    return results[0] if len(results) == 1 else np.concatenate(results)
