"""Stops a job that would not fit some party's memory. Peers learn one bit of each other's tables and machines."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from pivot_actors import machine
from pivot_actors.errors import InputError
from pivot_actors.models.sizes import size_text
from pivot_actors.runtime import Message, Purpose, Session

FITS_MEMORY = Purpose("fits_memory", "one bit a party: whether the job, with that party's table, fits its memory")

# The interpreter and its libraries.
PROCESS_BYTES = 185 << 20


class MemoryVerdict(Message):
    """Whether the job fits the sender's memory."""

    fits: bool


@dataclass(frozen=True)
class MemoryPart:
    name: str
    size: float  # in bytes
    what: str
    advice: str

    def __str__(self) -> str:
        return f"{size_text(round(self.size))} for {self.what}; {self.advice}"


@dataclass(frozen=True)
class MemoryNeed:
    parts: Sequence[MemoryPart]

    @property
    def total(self) -> int:
        return PROCESS_BYTES + round(sum(part.size for part in self.parts))

    @property
    def largest(self) -> MemoryPart:
        return max(self.parts, key=lambda part: part.size)


# From a party's number to the parts of its memory that follow from public facts.
PublicParts = Callable[[int], Sequence[MemoryPart]]
OnMemory = Callable[[MemoryNeed, int | None], None]


@dataclass(frozen=True)
class MemoryGuard:
    """`on_memory` gets this party's whole need and its limit, which are private."""

    session: Session
    tables: MemoryPart
    reading: MemoryPart
    on_memory: OnMemory | None

    async def check(self, public: PublicParts, *private: MemoryPart) -> None:
        """No party returns before all have said that the job fits."""
        session, limit = self.session, machine.memory_limit()
        training = MemoryNeed([*public(session.me), self.tables, *private])
        need = max(training, MemoryNeed([self.reading]), key=lambda each: each.total)
        if self.on_memory:
            self.on_memory(need, limit)
        mine = MemoryVerdict(fits=limit is None or need.total <= limit)
        with session.phase("describe"):
            verdicts = await session.reveal(FITS_MEMORY, mine)
            assert verdicts is not None
            if not (short := [party for party in session.everyone if not verdicts[party].fits]):
                return
            lead = f"the job would not fit in the memory of {' and '.join(session.names[party] for party in short)}"
            known = MemoryNeed(public(short[0]))
            told = (
                f"{lead}, whose log has the main cause. Beside its own table, {session.names[short[0]]} needs about "
                f"{size_text(known.total)}, with {known.largest}"
            )
            if mine.fits or limit is None:
                raise InputError(told, public=told)
            own = f"it needs about {size_text(need.total)} here, and may use {size_text(limit)}"
            raise InputError(f"{lead}: {own}. The largest part is {need.largest}", public=told)
