"""The MPC actor: it owns the OT state, and runs whole programs on shares, one at a time."""

from collections.abc import Awaitable, Callable
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

from pivot_actors.mpc.engine import Engine
from pivot_actors.mpc.lockstep import Program, in_step
from pivot_actors.runtime import Actor, Session

P = ParamSpec("P")
T = TypeVar("T")
U = TypeVar("U")


class _Runner(Actor):
    def __init__(self, engine: Engine) -> None:
        super().__init__()
        self._engine = engine

    async def handle(self, request: Callable[[Engine], Awaitable[Any]]) -> Any:
        return await request(self._engine)


class MpcActor:
    """Runs for as long as `async with` lasts, on a mailbox and broker queue of its own."""

    def __init__(self, session: Session) -> None:
        self._runner = _Runner(Engine(session.actor("mpc")))
        self._beside: Callable[[Engine], Program[None]] | None = None

    async def ask(
        self, program: Callable[Concatenate[Engine, P], Awaitable[T]], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        """Run `program(engine, ...)`. Every party asks for the same programs in the same order."""
        beside, self._beside = self._beside, None

        async def alone(engine: Engine) -> T:
            return await program(engine, *args, **kwargs)

        async def run(engine: Engine) -> T:
            return (await in_step(engine, alone(engine), beside(engine)))[0] if beside else await alone(engine)

        result: T = await self._runner.ask(run)
        return result

    async def ask_beside(self, step: Awaitable[U], program: Callable[[Engine], Awaitable[T]]) -> tuple[U, T]:
        """Take a step, and run `program` in the rounds of the first program that the step asks for."""
        results: list[T] = []

        async def beside(engine: Engine) -> None:
            results.append(await program(engine))

        self._beside = beside
        try:
            taken = await step
        finally:
            self._beside = None
        return taken, results[0] if results else await self.ask(program)

    async def __aenter__(self) -> Self:
        await self._runner.__aenter__()
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self._runner.__aexit__(*exception)
