import asyncio
import io
import sys
from types import SimpleNamespace

from pivot_actors.cli import progress
from pivot_actors.org.names import new_job_id
from pivot_actors.org.orders import Order, RotateKeyJob
from pivot_actors.org.storage.records import JobProgress, JobRecord


def record(step, **fields):
    order = Order(id=new_job_id(), submitter="bank", job=RotateKeyJob())
    return JobRecord(order=order, state="running", progress=JobProgress(step=step, **fields))


async def test_a_log_gets_few_lines_but_says_whom_a_silent_job_waits_for(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE_SECONDS", 0.01)
    with progress.show_progress() as update:
        update(record("read"))
        for done in range(100):
            update(record("train", done=done, total=100))
        update(record("waiting", note="waiting for shop"))
        await asyncio.sleep(0.05)
    assert capsys.readouterr().err.splitlines() == ["Training", "Waiting for shop"]


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_terminal_gets_a_bar_a_step_and_no_markup(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "120")
    with progress.show_progress() as update:
        update(record("keygen", done=900, total=350))
        for done in (1, 2, 3):
            update(record("train", done=done, total=4, expected_bytes=3 << 29))
        update(record("waiting", note="[/red]"))
        update(record("predict"))
    assert all(text in terminal.getvalue() for text in ("Generating the key", "Predicting", "100%", "about 1.5 GiB"))


async def test_a_log_says_once_what_a_long_job_sends_and_then_the_time_left(capsys, monkeypatch):
    clock = SimpleNamespace(now=0, monotonic=lambda: clock.now)
    monkeypatch.setattr(progress, "time", clock)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0.01)
    with progress.show_progress() as update:
        # The job resumes at 200, and then takes 3 seconds a step.
        for now, done in [(0, 0), (1, 200), (4, 201), (7, 202)]:
            clock.now = now
            update(record("train", done=done, total=402, expected_bytes=21_456 << 20))
        await asyncio.sleep(0.05)
    lines = capsys.readouterr().err.splitlines()
    assert lines[:3] == ["The parties will send about 21 GiB in all.", "Training", "Training 50%; about 10 min left"]
