"""Progress of a job: bars on a terminal, and a few plain lines anywhere else."""

import asyncio
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn, TimeElapsedColumn

from pivot_actors.cli.output import note
from pivot_actors.models.sizes import size_text
from pivot_actors.org.storage import records
from pivot_actors.org.storage.records import JobRecord
from pivot_actors.reports.wording import harmless

_BARS = {"keygen": "Generating the key", "train": "Training", "predict": "Predicting"}
_PASSING = {"waiting": "Waiting", "read": "Reading", "align": "Aligning rows", "store": "Storing"}
_SECONDS_BETWEEN_LINES = 15
_PATIENCE_SECONDS = 2  # A step that passes at once is not worth a line.
_NOTABLE_BYTES = 1 << 30
_ADVANCES_TIMED = 40


@contextmanager
def show_progress() -> Iterator[Callable[[JobRecord], None]]:
    console = Console(stderr=True)
    if not (sys.stderr.isatty() and console.is_interactive):
        yield _Lines().update
        return
    bars = _Bars(console)
    with bars.display:
        yield bars.update
        bars.finish()


class _Forecast:
    """The time left, from how fast a step has advanced of late, and a word on how much the job will send."""

    def __init__(self) -> None:
        self._advances: deque[tuple[float, float]] = deque(maxlen=_ADVANCES_TIMED)
        self._progress = records.JobProgress(step="")
        self._traffic_told = False

    def update(self, progress: records.JobProgress) -> None:
        earlier, self._progress = self._progress, progress
        if (progress.step, progress.total) != (earlier.step, earlier.total) or progress.done < earlier.done:
            self._advances.clear()
        elif progress.done > earlier.done:
            # Only a change that was seen has a known time. A resumed job's leap to its checkpoint starts the clock.
            self._advances.append((time.monotonic(), progress.done))

    def time_left(self) -> str:
        # A key is found by luck, so the work done says nothing of the work left.
        if len(self._advances) < 2 or not self._progress.total or self._progress.step == "keygen":
            return ""
        (start, first), (end, last) = self._advances[0], self._advances[-1]
        return _duration_text((end - start) / (last - first) * max(self._progress.total - last, 0))

    def traffic(self) -> str:
        """Empty but for one time, and for a job that sends little."""
        expected = self._progress.expected_bytes
        if self._traffic_told or expected is None or expected < _NOTABLE_BYTES:
            return ""
        self._traffic_told = True
        return f"The parties will send about {size_text(expected)} in all."


def _duration_text(seconds: float) -> str:
    minutes = round(seconds / 60)
    if seconds < 90:
        return f"about {max(5 * round(seconds / 5), 5)} s left"
    return f"about {minutes} min left" if minutes < 90 else f"about {minutes // 60} h {minutes % 60} min left"


class _Lines:
    """A line when a long step begins, and one now and then for as long as any step lasts."""

    def __init__(self) -> None:
        self._progress = records.JobProgress(step="")
        self._timer: asyncio.TimerHandle | None = None
        self._forecast = _Forecast()

    def update(self, record: JobRecord) -> None:
        earlier, self._progress = self._progress, _with_loss(record) or self._progress
        self._forecast.update(self._progress)
        if traffic := self._forecast.traffic():
            note(traffic)
        if self._progress.step == earlier.step and not record.is_final:
            return
        if self._timer is not None:
            self._timer.cancel()
        if not record.is_final:
            self._print_in(0 if self._progress.step in _BARS else _PATIENCE_SECONDS)

    def _print_in(self, seconds: float) -> None:
        if not seconds:
            left = self._forecast.time_left()
            note(progress_text(self._progress) + (f"; {left}" if left else ""))
        self._timer = asyncio.get_running_loop().call_later(seconds or _SECONDS_BETWEEN_LINES, self._print_in, 0)


class _Bars:
    def __init__(self, console: Console) -> None:
        self.display = Progress(
            TextColumn("{task.description:<18}", markup=False),
            BarColumn(bar_width=24),
            TaskProgressColumn(),
            TimeElapsedColumn(),
            TextColumn("{task.fields[left]}", markup=False),
            TextColumn("{task.fields[note]}", markup=False, style="dim"),
            console=console,
            redirect_stdout=False,
            refresh_per_second=5,
        )
        self._current: tuple[str, TaskID] | None = None
        self._forecast = _Forecast()

    def update(self, record: JobRecord) -> None:
        if (progress := _with_loss(record)) is None:
            return
        self._forecast.update(progress)
        if traffic := self._forecast.traffic():
            self.display.console.print(traffic, markup=False, highlight=False)
        if self._current is None or self._current[0] != progress.step:
            self.finish(completed=progress.step != "waiting")
            self._current = (progress.step, self.display.add_task(_title(progress.step), total=None, left="", note=""))
        # A total can be an estimate, and a full bar would stop its clock.
        done = min(progress.done, 0.99 * progress.total) if progress.total else 0
        left = self._forecast.time_left()
        self.display.update(self._current[1], completed=done, total=progress.total, left=left, note=_note(progress))

    def finish(self, *, completed: bool = True) -> None:
        if self._current is None:
            return
        step, task = self._current
        if step in _BARS and completed:
            self.display.update(task, completed=1, total=1, left="", note="")
        else:
            self.display.remove_task(task)
        self._current = None


def _with_loss(record: JobRecord) -> records.JobProgress | None:
    if (progress := record.progress) is None or progress.step != "train" or not record.curve:
        return progress
    return progress.model_copy(update={"note": f"{progress.note}; validation loss {record.curve[-1]:.5g}"})


def progress_text(progress: records.JobProgress) -> str:
    share = f" {min(progress.done / progress.total, 0.99):.0%}" if progress.total and progress.done else ""
    if progress.note.startswith("waiting "):
        return f"Waiting {_note(progress)}"
    return _title(progress.step) + share + (f": {progress.note}" if progress.note else "")


def _note(progress: records.JobProgress) -> str:
    return harmless(progress.note.removeprefix("waiting "))


def _title(step: str) -> str:
    return (_BARS | _PASSING).get(step, step)
