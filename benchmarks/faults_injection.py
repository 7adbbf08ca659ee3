"""The faults of the fault run, and the supervisor that restarts a client which a full disk has ended."""

import json
import os
import time

from pivot_actors.org import load_config
from pivot_actors.org.storage.state import StateDirectory

# A fault of the broker takes several times as long as the others.
SHARES = {
    "kill": 24,
    "stop": 5,
    "crash loop": 2,
    "pause": 16,
    "cut": 20,
    "full disk": 18,
    "full disk, no reserve": 9,
    "memory alarm": 2,
    "broker restart": 2,
    "broker kill": 2,
}
# In the second, the room that a client keeps for recording a failure is gone too.
DISK_FAULTS = "full disk", "full disk, no reserve"
OUTAGE_SECONDS = 0.05, 0.5
FULL_SECONDS = 0.3, 2.0
HANG_SECONDS = 180


class Steps:
    """Follows a client's log, to know which step of a job it is in."""

    def __init__(self, client):
        self._log = client.log
        self._read = 0
        self._steps = {}

    def of(self, job_id):
        with self._log.open("rb") as log:
            log.seek(self._read)
            lines = log.read().rpartition(b"\n")[0].splitlines(keepends=True)
        for line in lines:
            self._read += len(line.rstrip(b"\n")) + 1
            event = json.loads(line)
            if event["event"] == "step_started":
                self._steps[event["job"]] = event["phase"]
            elif event["event"].startswith(("attempt_", "job_")):
                self._steps.pop(event["job"], None)
        return self._steps.get(job_id)


class Injector:
    """`while_dead` runs between a kill and the restart. `exits` counts the clients that a full disk has ended."""

    def __init__(self, clients, proxies, disks, broker, generator, while_dead):
        self.exits = 0
        self._clients, self._proxies, self._disks, self._broker = clients, proxies, disks, broker
        self._random, self._while_dead = generator, while_dead

    def inject(self, fault, party):
        """Returns when the fault is over. A crash loop is the caller's to repeat."""
        client, proxy = self._clients[party], self._proxies[party]
        outage = self._random.uniform(*(FULL_SECONDS if fault in DISK_FAULTS else OUTAGE_SECONDS))
        if fault in ("kill", "crash loop"):
            client.kill()
            self._while_dead()
            client.start()
        elif fault == "stop":
            if client.stop() != 0:
                self._count_exit(client)
            client.start()
        elif fault == "pause":
            client.pause()
            time.sleep(outage)
            client.resume()
        elif fault == "cut":
            proxy.refusing = True
            proxy.cut()
            time.sleep(outage)
            proxy.refusing = False
        elif fault in DISK_FAULTS:
            if fault != "full disk":
                StateDirectory(load_config(client.path).state).spend_reserve()
            self._disks[party].fill()
            time.sleep(outage)
            self._disks[party].free()
        elif fault == "memory alarm":
            self._broker.memory_alarm(True)
            time.sleep(outage)
            self._broker.memory_alarm(False)
        else:
            self._broker.restart(kill=fault == "broker kill")

    def until(self, look, what):
        """The first true result of `look`. Meanwhile it restarts clients, as a service manager would."""
        give_up = time.monotonic() + HANG_SECONDS
        while not (seen := look()):
            if time.monotonic() > give_up:
                raise AssertionError(f"waited {HANG_SECONDS} s for {what}, at a load of {os.getloadavg()[0]:.1f}")
            for client in self._clients:
                if not client.running:
                    self._count_exit(client)
                    client.start()
            time.sleep(0.01)
        return seen

    def _count_exit(self, client):
        last = client.events()[-1]
        if last["event"] != "fatal" or "the disk is full" not in last["cause"]:
            raise AssertionError(f"{client.path} ended with code {client.process.poll()}, after {last}")
        self.exits += 1
