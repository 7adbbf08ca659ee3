"""The plain join of a trial's tables, and what it shows about their ids."""

import shlex

import numpy as np
from numpy.typing import NDArray

from pivot_actors.data import Table
from pivot_actors.data.sheet import quote
from pivot_actors.data.source import IdMatch
from pivot_actors.errors import InputError
from pivot_actors.phases.align import check_id_forms
from pivot_actors.reports.wording import counted

Tables = dict[str, Table]

_LOOSER: tuple[IdMatch, ...] = ("number", "caseless")


def joined_rows(tables: Tables, left: str | None = None, *, allow_empty: bool = False) -> dict[str, NDArray[np.int64]]:
    """Each party's numbers of the rows that all have, in the order of their ids; or of all rows of `left`, with -1."""
    sizes = _sizes(tables)
    keys = {name: table.keys for name, table in tables.items() if table.keys is not None}
    if len(keys) < len(tables):
        if len({table.rows for table in tables.values()}) > 1:
            raise InputError(f"{sizes}. Without --id, rows are matched by position, so their numbers must be equal")
        return {name: np.arange(table.rows) for name, table in tables.items()}
    several = [table.id_columns if len(table.id_columns) > 1 else () for table in tables.values()]
    check_id_forms(list(tables), [table.id_match for table in tables.values()], several)
    common = sorted(keys[left] if left else set.intersection(*map(set, keys.values())))
    if left and not allow_empty:
        for name in tables:  # Raises for a partner that has none of the ids.
            joined_rows({left: tables[left], name: tables[name]})
    if not common and not allow_empty:
        examples = ", ".join(quote(min(own, default="")) for own in keys.values())
        cause = spelling_advice(tables, 0) or f"check that all files write them alike; their lowest ids are {examples}"
        raise InputError(f"no id is in every file ({sizes}): {cause}")
    places = {name: {key: row for row, key in enumerate(own)} for name, own in keys.items()}
    return {name: np.array([place.get(key, -1) for key in common], np.int64) for name, place in places.items()}


def _sizes(tables: Tables) -> str:
    return ", ".join(f"{table.origin} has {counted(table.rows, 'row')}" for table in tables.values())


def joined(tables: Tables, left: str | None = None, *, allow_empty: bool = False) -> Tables:
    found = joined_rows(tables, left, allow_empty=allow_empty)
    return {name: tables[name].spread(rows) for name, rows in found.items()}


def spelling_advice(tables: Tables, matched: int) -> str | None:
    """The setting under which more than `matched` ids would be in every file."""
    if any(table.ids is None or table.id_match != "exact" for table in tables.values()):
        return None
    if matched == min(table.rows for table in tables.values()):
        return None
    for match in _LOOSER:
        written = [dict(zip(t.keys_under(match).to_pylist(), t.ids or (), strict=True)) for t in tables.values()]
        common = set.intersection(*map(set, written))
        if len(common) <= matched or any(len(own) < t.rows for own, t in zip(written, tables.values(), strict=True)):
            continue
        example = min(key for key in common if len({own[key] for own in written}) > 1)
        spellings = {own[example]: table.origin for own, table in zip(written, tables.values(), strict=True)}
        return (
            f"{counted(len(common) - matched, 'id')} differ only in spelling, such as "
            + " and ".join(f"{quote(spelling)} in {origin}" for spelling, origin in spellings.items())
            + f'; to match them, set id_match = "{match}" for every dataset'
        )
    return None


def refuse_forgotten_ids(tables: Tables, label: str) -> None:
    """Files that list the same ids in different orders must not be joined by position."""
    first, *others = tables.values()
    if not others or any(table.id_columns for table in tables.values()):
        return
    shared = [name for name in first.columns if name != label and all(name in other.columns for other in others)]
    for names in [[name] for name in shared] + [shared] * (len(shared) > 1):
        own, *theirs = (list(zip(*map(table.text, names), strict=True)) for table in tables.values())
        if any(len(set(ids)) < len(ids) for ids in (own, *theirs)) or all(ids == own for ids in theirs):
            continue
        if 2 * len(set(own).intersection(*theirs)) > min(map(len, (own, *theirs))):
            raise InputError(
                f"the files ({_sizes(tables)}) share the values of {', '.join(map(quote, names))} but list them "
                "differently, so matching rows by position would mix them up; "
                f"add {' '.join(f'--id {shlex.quote(name)}' for name in names)}, or --drop the column if it is no id"
            )
