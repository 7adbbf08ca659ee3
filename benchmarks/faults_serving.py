"""`pivot serve` for the fault run, with a caller that asks all the time and checks every answer."""

import http.client
import itertools
import threading
import time
from collections import Counter
from contextlib import closing

from benchmarks.faults_injection import HANG_SECONDS
from tests.support.broker import free_ports
from tests.support.forked import Forked
from tests.support.serving import Caller

ALIAS = "live"
IDS_CHARGED = 2  # of a request's three, since the asker lacks one


class QuestionedServer:
    """Use it with `with`. It serves ALIAS. `answers` counts the outcomes, and `until` waits as the injector's does.

    `expected` is, for each model that may answer, the entry of each of the asker's ids, "nobody" among them.
    """

    def __init__(self, config, flags, expected, until):
        self.answers = Counter()
        self.full_disks = set()
        self._log = config.with_name("serve.log")
        (self._port,) = free_ports(1)
        self._words = ["serve", "--config", config.absolute(), "--dataset", "test", "--name", ALIAS, *flags]
        self._expected, self._until = expected, until
        self._asking = threading.Thread(target=self._ask, daemon=True)
        self._done = threading.Event()
        self._last_answered = dict.fromkeys(expected, 0.0)
        self._up_since = 0.0
        self._wrong = None

    def __enter__(self):
        self._start()
        self._asking.start()
        try:
            self.await_answer()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception):
        self._done.set()
        self._asking.join()
        try:
            self._stop(kill=any(exception) or not exception)
        finally:
            self._process.kill()
        if self._wrong and not any(exception):
            raise AssertionError(self._wrong)

    def restart(self, *, kill):
        self._stop(kill=kill)
        self._start()

    def await_answer(self, model=None):
        """A right answer, from `model` if one is given, to a request that is sent from now on."""
        started = time.monotonic()

        def answered():
            if self._wrong or self._process.poll() is not None:
                raise AssertionError(f"{self._wrong or 'the server has ended'}:\n{self._log.read_text()[-2000:]}")
            return any(self._last_answered[name] > started for name in ([model] if model else self._expected))

        self._until(answered, f"the server to answer from {model or 'any model'}")
        self._up_since = self._up_since or time.monotonic()

    def _start(self):
        self._process = Forked("pivot", [*self._words, "--port", self._port], self._log)

    def _stop(self, *, kill):
        self._up_since = 0.0
        self._process.kill() if kill else self._process.terminate()
        if self._process.wait(HANG_SECONDS) != 0 and not kill:
            raise AssertionError("SIGTERM did not stop the server cleanly")

    def _ask(self):
        ids = itertools.cycle(sorted(set().union(*self._expected.values()) - {"nobody"}))
        while not self._done.wait(0.05):
            asked, sent = [next(ids), "nobody", next(ids)], time.monotonic()
            try:
                with closing(Caller(self._port)) as caller:
                    status, body = caller.predict(asked)
            except (OSError, ValueError, http.client.HTTPException) as error:
                self.answers["down"] += 1
                if 0 < self._up_since < sent:
                    self._wrong = f"a running server gave no answer: {error!r}"
                continue
            if outcome := self._judge(asked, status, body):
                self.answers[outcome] += 1
            else:
                self._wrong = f"the server answered {asked} with {status} {body}"
            if outcome == "right":
                self._last_answered[body["model"]] = sent

    def _judge(self, asked, status, body):
        """None for an answer that is wrong, or blames the disk of a party that had room."""
        if status == 503 and "disk" in body["error"]:
            return "disk" if any(f"{party} is not ready" in body["error"] for party in set(self.full_disks)) else None
        if status == 503:
            return "unavailable"
        entries = self._expected.get(body.get("model"))
        return "right" if status == 200 and entries and body["predictions"] == [entries[row] for row in asked] else None
