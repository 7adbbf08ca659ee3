"""This party's rows for asked ids, fetched off the event loop and never waited for without end."""

import asyncio
import time
from collections.abc import Callable, Sequence
from typing import Any

import structlog
from numpy.typing import NDArray

from pivot_actors.data import Table
from pivot_actors.data.lookup import Found, RowLookup
from pivot_actors.errors import InputError
from pivot_actors.learners.prediction import Predictor

_PATIENCE_SECONDS = 5.0
_QUIET_SECONDS = 60.0

log = structlog.get_logger()


class CheckedEncoder:
    """Encodes rows, and logs where they are unlike those of training: for each column, once a minute at most."""

    def __init__(self, predictor: Predictor, dataset: str) -> None:
        self._predictor, self._dataset = predictor, dataset
        self._quiet_until: dict[str, float] = {}

    def __call__(self, table: Table) -> NDArray[Any]:
        rows, now = self._predictor.encode(table), time.monotonic()
        quiet = {subject: until for subject, until in self._quiet_until.items() if until > now}
        doubts = [doubt for doubt in self._predictor.doubts(table) if doubt.partition(":")[0] not in quiet]
        for doubt in doubts:
            log.warning("unlike_training", dataset=self._dataset, warning=doubt)
        self._quiet_until = quiet | {doubt.partition(":")[0]: now + _QUIET_SECONDS for doubt in doubts}
        return rows


class RowFinder:
    """`current` gives the look-up for the dataset as party.toml now describes it."""

    def __init__(self, current: Callable[[], RowLookup], dataset: str) -> None:
        self._current, self.lookup = current, current()
        self._dataset = dataset
        self._search: asyncio.Future[Found | InputError] | None = None
        self._logged = ""

    async def find(self, keys: Sequence[str]) -> Found | InputError:
        """The rows, or why there are none just now. A search that takes too long goes on, and no other starts."""
        slow = f"it is still reading its dataset {self._dataset!r}"
        if self._search is not None and not self._search.done():
            return InputError(slow, public=slow)
        self._search = asyncio.get_running_loop().run_in_executor(None, self._try, keys)
        await asyncio.wait([self._search], timeout=_PATIENCE_SECONDS)
        if not self._search.done():
            return InputError(slow, public=slow)
        result = self._search.result()
        problem = str(result) if isinstance(result, InputError) else ""
        if problem and problem != self._logged:
            log.warning("dataset_unusable", dataset=self._dataset, cause=problem)
        self._logged = problem
        return result

    def _try(self, keys: Sequence[str]) -> Found | InputError:
        try:
            self.lookup = self._current()
            return self.lookup.find(keys)
        except InputError as error:
            return error
