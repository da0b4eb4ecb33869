"""Two monitors, each with its pool, and two validators, and everything that the suite does to them."""

import operator
import signal
import time
from contextlib import contextmanager

from tests.faults.brokers import SESSION_SECONDS
from tests.faults.gated import GATE_VARIABLE
from tests.faults.patience import wait_until
from tests.support.checkout import ROOT

ROLES = ("monitor", "validator")
_LONGEST_CHECKPOINT_SECONDS = 3


class Fleet:
    def __init__(self, brokers, deployment, supervisor, feed, gate):
        self._brokers, self._deployment, self._feed, self._gate = brokers, deployment, feed, gate
        self._supervisor, self._workers, self._share = supervisor, supervisor.workers, supervisor.share
        deployment.environment = {GATE_VARIABLE: str(gate), "PYTHONPATH": str(ROOT)}
        self._refusals = set()

    def settle(self, role, without=None, partitions=None):
        """Wait until the workers are ready, and each partition has one owner among them."""

        def is_settled():
            shares = [self._share(worker) for worker in self._workers(role) if worker is not without]
            owned = sorted(number for share in shares for number in share or ())
            return None not in shares and owned == list(range(partitions or self._feed.partitions))

        self._wait_until(is_settled, f"the {role}s to be ready")

    def drain(self, agent):
        """Heartbeats never let the digests rest, so the goal is the end as it is now."""
        ends = self._wait_until(lambda: self._deployment.ends(agent), f"the end of the {agent}'s source")
        self._wait_until(lambda: all(map(operator.ge, self._deployment.committed(agent), ends)), f"a {agent}'s commit")

    def unprovoked_exits(self):
        """A refused write ends a worker, and a stop gives up on a checkpoint that Kafka does not take in time."""
        causes = (*self._refusals, "error: Kafka did not take the last checkpoint")
        return [each for each in self._supervisor.exits if each.status != 1 or not each.last_line.startswith(causes)]

    def kill(self, role, generator):
        time.sleep(generator.uniform(0, 2))
        self._replace(role, generator.choice(self._workers(role)))

    def kill_while_recovering(self, role, generator):
        worker = self._supervisor.start(role)
        self._wait_until(lambda: self._supervisor.address(worker) or worker.poll(), f"a {role} to start")
        time.sleep(generator.uniform(1, 4))
        while not self._supervisor.kill(worker):
            worker = self._workers(role)[-1]

    def kill_mid_warning(self, role, generator):
        self._kill_monitor_at("warning")

    def kill_mid_window(self, role, generator):
        self._kill_monitor_at("window")

    def kill_mid_test(self, role, generator):
        with self._held_in_a_test() as tester:
            self._replace(role, tester)

    def join_and_leave(self, role, generator):
        self._supervisor.start(role)
        self.settle(role)
        while not self._supervisor.stop(generator.choice(self._workers(role)[:2])):
            self.settle(role)

    def freeze(self, role, generator):
        """Until the others have taken over and moved on. A validator wakes with an old verdict in hand."""
        if role == "validator":
            with self._held_in_a_test() as frozen:
                frozen.send_signal(signal.SIGSTOP)
        else:
            frozen = self._owner(generator.randrange(self._feed.partitions))
            frozen.send_signal(signal.SIGSTOP)
        self.settle(role, without=frozen)
        time.sleep(generator.uniform(1, 3))
        frozen.send_signal(signal.SIGCONT)

    def slow_test(self, role, generator):
        with self._held_in_a_test() as tester:
            assignments = self._deployment.log(tester).count("Ready, in group")
            time.sleep(SESSION_SECONDS + 2)
            self._wait_until(lambda: self._share(tester), "a validator to hold partitions during a slow test")
            assert self._deployment.log(tester).count("Ready, in group") == assignments

    def refuse_sends(self, role, generator):
        """One topic refuses every message until a worker has ended over it."""
        writes = {
            "monitor": ["candidates", "digests", "streamproc.pool-state", "dead-letters"],
            "validator": ["drifts", "models"],
        }[role]
        topic = f"{self._deployment.topic}.{generator.choice([*writes, f'streamproc.{role}-state'])}"
        refusal, exits = f"error: cannot write to '{topic}'", self._supervisor.exits
        self._refusals.add(refusal)
        earlier = len(exits)
        self._brokers.configure(topic, "max.message.bytes", 70)
        self._wait_until(lambda: any(each.last_line.startswith(refusal) for each in exits[earlier:]), refusal)
        self._brokers.configure(topic, "max.message.bytes", 8 * 2**20)
        time.sleep(_LONGEST_CHECKPOINT_SECONDS)  # The other one may have been refused too, and not know it yet.

    def add_partition(self, role, generator):
        count = self._feed.partitions + 1
        self._brokers.grow_input(count)
        # Records that a partition gets before the monitors know of it would be late for the pool.
        self.settle("monitor", partitions=count)
        self._feed.partitions = count

    def _kill_monitor_at(self, moment):
        with self._feed.held_at(moment) as number:
            # The state of that very moment is then all that the successor has.
            self.drain("monitor")
            self._replace("monitor", self._owner(number))

    def _owner(self, number):
        def owners():
            return [worker for worker in self._workers("monitor") if number in (self._share(worker) or ())]

        return self._wait_until(owners, f"an owner of partition {number}")[0]

    @contextmanager
    def _held_in_a_test(self):
        def testers():
            held = self._gate.read_text().split()
            return [worker for worker in self._workers("validator") if str(worker.pid) in held]

        self._gate.touch()
        try:
            yield self._wait_until(testers, "a test to begin")[0]
        finally:
            self._gate.unlink()

    def _replace(self, role, worker):
        if self._supervisor.kill(worker):
            self._supervisor.start(role)

    def _wait_until(self, condition, what):
        def supervised():
            self._feed.check()
            self._supervisor.replace_exited()
            return condition()

        return wait_until(supervised, what)
