"""Turning a trial's files into each party's training and test rows."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pivot_actors.api.joining import Tables, joined_rows, refuse_forgotten_ids
from pivot_actors.data import DatasetSource, Table, read_table
from pivot_actors.errors import InputError
from pivot_actors.models.joining import JoinKind
from pivot_actors.models.limits import MAX_PARTIES
from pivot_actors.org.files import validate
from pivot_actors.reports.wording import counted

DEFAULT_PARTIES = 3
DEFAULT_TEST_SIZE = 0.2
_COMPRESSED = (".gz", ".bz2", ".xz", ".zip")


@dataclass(frozen=True)
class Partition:
    """Each party's tables. `held_out` has the test rows' numbers in the training files, if they have no ids."""

    label: str
    holder: str
    train: Tables
    test: Tables | None
    held_out: NDArray[np.int64] | None = None
    join: JoinKind = "inner"

    @property
    def left(self) -> str | None:
        """The party whose rows are all kept, if there is one."""
        return self.holder if self.join == "left" else None

    def datasets(self) -> dict[str, Tables]:
        """Each party's tables, under the names that jobs use."""
        return {
            party: {"train": table} | ({} if self.test is None else {"test": self.test[party]})
            for party, table in self.train.items()
        }


@dataclass(frozen=True)
class ReadSettings:
    """Settings for all files, and further ones for the files of single parties."""

    common: Mapping[str, Any] = field(default_factory=dict)
    by_party: Mapping[str, Any] = field(default_factory=dict)

    def read(self, path: Path, party: str) -> Table:
        """A column that `drop` or `kinds` names need not be in every file."""
        settings = {**self.common, **self.by_party.get(party, {}), "path": path}
        return read_table(validate(DatasetSource, settings, f"the settings for {path}"), lenient=True)

    def named(self, party: str, setting: str) -> list[str]:
        return list(self.by_party.get(party, {}).get(setting, self.common.get(setting, ())))


def read_files(files: Sequence[Path], tests: Sequence[Path], reading: ReadSettings) -> tuple[Tables, Tables | None]:
    """One table for each file, under the file's stem."""
    names = _party_names(files)
    if len(files) > MAX_PARTIES:
        raise InputError(f"each file is a party, and {len(files)} are more than the limit of {MAX_PARTIES}")
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise InputError(f"each file names a party, and two are called {twice!r}; rename one")
    if tests and len(tests) != len(files):
        raise InputError(f"--test needs one file for each training file: {len(files)}, not {len(tests)}")
    for name, settings in reading.by_party.items():
        if name not in names or not isinstance(settings, dict):
            raise InputError(f"--reading: {name!r} must be one of {', '.join(names)}, with an object of settings")
    if sorted(stems := list(map(_stem, files))) == sorted(map(_stem, tests)):
        tests = sorted(tests, key=lambda path: stems.index(_stem(path)))
    train = {name: reading.read(path, name) for name, path in zip(names, files, strict=True)}
    test = {name: reading.read(path, name) for name, path in zip(names, tests, strict=False)}
    found = {column for table in train.values() for column in (*table.dropped, *table.kinds)}
    for name in names:
        for column in (*reading.named(name, "drop"), *reading.named(name, "kinds")):
            if column not in found:
                raise _nowhere(train, column)
    return train, test or None


def _party_names(files: Sequence[Path]) -> list[str]:
    """The stems, cut down to the characters that a party's name may have."""
    plain = [unicodedata.normalize("NFKD", _stem(path)).encode("ascii", "ignore").decode() for path in files]
    return [re.sub(r"[^\w.-]+", "_", stem).lstrip(".-")[:64] or f"party{number}" for number, stem in enumerate(plain)]


def _stem(path: Path) -> str:
    return Path(path.stem).stem if path.suffix.lower() in _COMPRESSED else path.stem


def partition_tables(
    train: Tables,
    test: Tables | None,
    label: str,
    *,
    parties: int | None = None,
    test_size: float | None = None,
    seed: int = 0,
    beside_label: Sequence[str] = (),
    join: JoinKind = "inner",
) -> Partition:
    """A single table is dealt to `parties` parties; several are a party each."""
    if test is not None and test_size is not None:
        raise InputError("--test-size does not apply with --test, which gives the rows to predict")
    holder = _label_holder(train, label, beside_label)
    for tables in filter(None, (train, test)):
        refuse_forgotten_ids(tables, label)
    if len(train) == 1:
        whole, whole_test = train[holder], None if test is None else test[holder]
        own = list(dict.fromkeys([label, *beside_label]))
        blocks = column_blocks([name for name in whole.columns if name not in own], parties or DEFAULT_PARTIES)
        blocks[0] += own
        train = {f"party{number}": whole.select(block) for number, block in enumerate(blocks)}
        test = None if whole_test is None else dict.fromkeys(train, whole_test)
        holder = "party0"
    elif parties not in (None, len(train)):
        raise InputError(f"--parties {parties} does not apply to {len(train)} files, each of which is a party")
    if test is None:
        return _hold_out(
            Partition(label, holder, train, None, join=join),
            DEFAULT_TEST_SIZE if test_size is None else test_size,
            seed,
        )
    test = {name: table.select(c for c in train[name].columns if c in table.columns) for name, table in test.items()}
    return Partition(label, holder, train, test, join=join)


def column_blocks(columns: Sequence[str], parties: int) -> list[list[str]]:
    """Contiguous and nearly equal. If they are one short, the first party brings the label alone."""
    if len(columns) < max(parties - 1, 1):
        raise InputError(
            f"{counted(len(columns), 'column')} beside the label cannot be dealt to {parties} parties"
            + (f"; try --parties {len(columns) + 1}" if columns else "")
        )
    if len(columns) < parties:
        return [[], *([name] for name in columns)]
    return [[columns[index] for index in block] for block in np.array_split(np.arange(len(columns)), parties)]


def _owners(tables: Tables, column: str) -> list[str]:
    owners = [name for name, table in tables.items() if column in table.columns]
    if not owners:
        raise _nowhere(tables, column)
    return owners


def _nowhere(tables: Tables, column: str) -> InputError:
    """What each file says when it is asked for the column."""
    problems = []
    for table in tables.values():
        try:
            table.column(column)
        except InputError as error:
            problems.append(str(error))
    return InputError(". ".join(problems) or f"{column!r} is the id, or belongs to another party's file")


def _label_holder(tables: Tables, label: str, beside_label: Sequence[str]) -> str:
    holder, *others = _owners(tables, label)
    if others:
        raise InputError(f"{' and '.join([holder, *others])} each have a column {label!r}; only one may hold the label")
    for column in beside_label:
        if holder not in _owners(tables, column):
            raise InputError(
                f"{column!r} weighs or offsets the label, so it must be in the file with the label, {holder}"
            )
    return holder


def _hold_out(whole: Partition, test_size: float, seed: int) -> Partition:
    """Draws from the join's ids in sorted order, so that neither the files' order nor their extra rows matter."""
    if not 0 <= test_size < 1:
        raise InputError(f"--test-size must be at least 0 and below 1, not {test_size}")
    common = joined_rows(whole.train, whole.left)
    count = len(common[whole.holder])
    if test_size == 0:
        return whole
    drawn = np.random.default_rng(seed).permutation(count)[: max(1, round(count * test_size))]
    if len(drawn) >= count:
        raise InputError(f"--test-size {test_size} of {counted(count, 'row')} leaves none to train on")
    held = {name: np.setdiff1d(rows[drawn], [-1]) for name, rows in common.items()}
    return replace(
        whole,
        train={name: table.take(np.delete(np.arange(table.rows), held[name])) for name, table in whole.train.items()},
        test={name: table.take(held[name]) for name, table in whole.train.items()},
        held_out=held[whole.holder] if whole.train[whole.holder].ids is None else None,
    )
