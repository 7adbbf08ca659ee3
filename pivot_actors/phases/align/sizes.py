"""The first step of every alignment: how many rows each party has, and whether their ids can be compared."""

from collections.abc import Sequence
from typing import Self

from pivot_actors.data import Table
from pivot_actors.errors import InputError, public_input_error
from pivot_actors.runtime import Message, Purpose, Session

SIZES = Purpose("align.sizes", "how many rows each party has, and whether and in what form they have ids")


class AlignSize(Message):
    """The public facts about one party's rows. `id_columns` is empty unless its id has several."""

    rows: int
    has_ids: bool
    id_match: str = "exact"
    id_columns: tuple[str, ...] = ()

    @classmethod
    def of(cls, table: Table) -> Self:
        several = table.id_columns if len(table.id_columns) > 1 else ()
        return cls(rows=table.rows, has_ids=bool(table.id_columns), id_match=table.id_match, id_columns=several)


async def exchange_sizes(session: Session, mine: AlignSize) -> tuple[int, ...]:
    facts = await session.reveal(SIZES, mine, count=session.size)
    assert facts is not None
    _check_facts(session.names, facts)
    return tuple(fact.rows for fact in facts)


def _check_facts(names: Sequence[str], facts: Sequence[AlignSize]) -> None:
    without = [name for name, fact in zip(names, facts, strict=True) if not fact.has_ids]
    if without and len(without) < len(names):
        raise public_input_error(
            f"no id column is set at {', '.join(without)}, but one is at "
            f"{', '.join(name for name in names if name not in without)}: set one at every party or at none"
        )
    check_id_forms(names, [fact.id_match for fact in facts], [fact.id_columns for fact in facts])
    sizes = [fact.rows for fact in facts]
    if without and len(set(sizes)) > 1:
        raise public_input_error(
            f"the parties have different numbers of rows ({counts_text(names, sizes)}) and no ids to match them by: "
            "set an id column at every party"
        )


def check_id_forms(names: Sequence[str], matches: Sequence[str], columns: Sequence[tuple[str, ...]]) -> None:
    """Parties that build their keys differently would match too few rows, or the wrong ones."""
    if len(set(matches)) > 1:
        each = ", ".join(f"{name} has {match!r}" for name, match in zip(names, matches, strict=True))
        raise public_input_error(f"the parties differ in `id_match` ({each}): set the same at every party")
    # Parties may name the columns differently, but one name in two places is a slip.
    places = {(column, place) for own in columns for place, column in enumerate(own)}
    if len({len(own) for own in columns}) > 1 or len(places) > len({column for column, _ in places}):
        each = "; ".join(f"{name} has {', '.join(own) or 'one'}" for name, own in zip(names, columns, strict=True))
        raise public_input_error(
            f"the parties differ in the columns of `id` ({each}): list as many at every party, in the same order"
        )


def counts_text(names: Sequence[str], sizes: Sequence[int]) -> str:
    return ", ".join(f"{name} has {size:,}" for name, size in zip(names, sizes, strict=True))


def matching_advice(id_match: str) -> str:
    advice = "Look for the wrong id column"
    if id_match == "exact":
        advice += (
            '. Ids are compared as text: for lost leading zeros or 7.0 against 7, set id_match = "number" at '
            'every party, and for different case, id_match = "caseless"'
        )
    return advice


def nothing_matched(problem: str, names: Sequence[str], sizes: Sequence[int], id_match: str) -> InputError:
    return public_input_error(f"{problem} ({counts_text(names, sizes)}). {matching_advice(id_match)}")
