"""Starts workers, replaces those that exit, and keeps the reason of each exit."""

import random
import re
import threading
from http.client import HTTPException
from typing import NamedTuple

from tests.faults.patience import wait_until


class Exit(NamedTuple):
    role: str
    status: int
    had_joined: bool
    last_line: str


class Supervisor:
    """Any thread may use it."""

    def __init__(self, deployment, flags, seed):
        self._deployment, self._flags, self._generator = deployment, flags, random.Random(seed)
        self._roles, self._lock = {}, threading.RLock()
        self.exits = []
        """Those that were neither a kill nor a clean stop."""

    def workers(self, role):
        with self._lock:
            return [worker for worker, its_role in self._roles.items() if its_role == role]

    def start(self, role):
        with self._lock:
            size, seconds = self._generator.choice([17, 200, 10_000]), self._generator.choice([0.3, 3])
            pace = "--batch-size", size, "--checkpoint-seconds", seconds
            worker = self._deployment.start("worker", "--role", role, "--http-port", 0, *pace, *self._flags)
            self._deployment.may_fail(worker)
            self._roles[worker] = role
        return worker

    def kill(self, worker):
        """Whether it was still running. If not, it has been replaced."""
        if is_running := self._release(worker) is not None:
            worker.kill()
            worker.wait()
        return is_running

    def stop(self, worker):
        """The same, with SIGTERM."""
        if (role := self._release(worker)) is not None:
            worker.terminate()
            wait_until(lambda: worker.poll() is not None, f"a {role} to stop")
            if worker.returncode:
                self._note_exit(role, worker)
        return role is not None

    def replace_exited(self):
        with self._lock:
            for worker in [worker for worker in self._roles if worker.poll() is not None]:
                role = self._roles.pop(worker)
                self._note_exit(role, worker)
                self.start(role)

    def address(self, worker):
        """Where it serves its metrics, once it does."""
        return re.search(r"Serving .* (http://[0-9.:]+)", self._deployment.log(worker))

    def share(self, worker):
        """The partitions that a worker holds, or None if it is not ready."""
        if not self.address(worker):
            return None
        try:
            if {sample.value for sample in self._deployment.samples(worker, "streamproc_ready")} != {1}:
                return None
            lags = self._deployment.samples(worker, "streamproc_lag_offsets")
        except (OSError, HTTPException):
            return None  # It is on its way out.
        return [int(sample.labels["partition"]) for sample in lags if sample.labels["role"] != "pool"]

    def _release(self, worker):
        with self._lock:
            self.replace_exited()
            return self._roles.pop(worker, None)

    def _note_exit(self, role, worker):
        log = self._deployment.log(worker)
        self.exits.append(Exit(role, worker.returncode, "Ready, in group" in log, log.rstrip().rpartition("\n")[2]))
        print("      ", self.exits[-1], flush=True)
