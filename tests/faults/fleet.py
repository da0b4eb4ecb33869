"""Two monitors, each with its pool, and two validators, and everything that the suite does to them."""

import signal
import time
from contextlib import contextmanager

from confluent_kafka.admin import NewPartitions

from tests.faults.gated import GATE_VARIABLE
from tests.support.checkout import ROOT

SESSION_SECONDS = 10


class Fleet:
    def __init__(self, node, deployment, feed, flags, gate):
        self._node, self._deployment, self._feed, self._flags, self._gate = node, deployment, feed, flags, gate
        self._wait_until = deployment.wait_until
        deployment.environment = {GATE_VARIABLE: str(gate), "PYTHONPATH": str(ROOT)}
        self.workers = {"monitor": [], "validator": []}

    def start(self, role, generator):
        pace = ("--batch-size", generator.choice([17, 200, 10_000]), "--checkpoint-seconds", generator.choice([0.3, 3]))
        worker = self._deployment.start("worker", "--role", role, "--http-port", 0, *pace, *self._flags)
        self.workers[role].append(worker)

    def settle(self, role, workers=None, partitions=None):
        """Wait until the workers are ready, and each partition has one owner among them."""

        def is_settled():
            shares = [self._share(worker) for worker in workers or self.workers[role]]
            owned = sorted(number for share in shares for number in share or ())
            return None not in shares and owned == list(range(partitions or self._feed.partitions))

        self._wait_until(is_settled)

    def kill(self, role, generator):
        time.sleep(generator.uniform(0, 2))
        self._replace(role, generator.choice(self.workers[role]), generator)

    def kill_while_recovering(self, role, generator):
        self.start(role, generator)
        self._deployment.routes(self.workers[role][-1])
        time.sleep(generator.uniform(1, 4))
        self._kill(role, self.workers[role][-1])

    def kill_mid_warning(self, role, generator):
        self._kill_monitor_at("warning", generator)

    def kill_mid_window(self, role, generator):
        self._kill_monitor_at("window", generator)

    def kill_mid_test(self, role, generator):
        with self._held_in_a_test() as tester:
            self._replace(role, tester, generator)

    def join_and_leave(self, role, generator):
        self.start(role, generator)
        self.settle(role)
        self._deployment.stop(self.workers[role].pop(generator.randrange(2)))

    def freeze(self, role, generator):
        """Until the others have taken over and moved on. A validator wakes with an old verdict in hand."""
        if role == "validator":
            with self._held_in_a_test() as frozen:
                frozen.send_signal(signal.SIGSTOP)
        else:
            frozen = generator.choice([worker for worker in self.workers[role] if self._share(worker)])
            frozen.send_signal(signal.SIGSTOP)
        self.settle(role, [worker for worker in self.workers[role] if worker is not frozen])
        time.sleep(generator.uniform(1, 3))
        frozen.send_signal(signal.SIGCONT)

    def slow_test(self, role, generator):
        with self._held_in_a_test() as tester:
            assignments = self._deployment.log(tester).count("Ready, in group")
            time.sleep(SESSION_SECONDS + 2)
            assert self._share(tester), "a slow test cost the validator its partitions"
            assert self._deployment.log(tester).count("Ready, in group") == assignments

    def refuse_sends(self, role, generator):
        """One topic refuses every message until a worker has ended over it. A supervisor then starts another."""
        writes = {
            "monitor": ["candidates", "digests", "streamproc.pool-state", "dead-letters"],
            "validator": ["drifts", "models"],
        }[role]
        topic = f"{self._deployment.topic}.{generator.choice([*writes, f'streamproc.{role}-state'])}"
        workers = list(self.workers[role])
        for worker in workers:
            self._deployment.may_fail(worker)
        self._node.configure(topic, "max.message.bytes", 70)
        self._wait_until(lambda: any(worker.poll() is not None for worker in workers))
        self._node.configure(topic, "max.message.bytes", 8 * 2**20)
        for worker in workers:
            worker.terminate()  # The other one may have been refused too, and be on its way out.
            status, last_line = worker.wait(30), self._deployment.log(worker).splitlines()[-1]
            assert status == 0 or last_line.startswith(f"error: cannot write to '{topic}'"), last_line
            self._replace(role, worker, generator)

    def restart_broker(self, role, generator):
        time.sleep(generator.uniform(0, 1))
        self._node.kill()
        self._node.start()

    def add_partition(self, role, generator):
        topic, count = self._deployment.topic, self._feed.partitions + 1
        self._node.admin.create_partitions([NewPartitions(topic, count)])[topic].result()
        self._wait_until(lambda: len(self._node.admin.list_topics(topic, 30).topics[topic].partitions) == count)
        # Records that a partition gets before the monitors know of it would be late for the pool.
        self.settle("monitor", partitions=count)
        self._feed.partitions = count

    def _kill_monitor_at(self, moment, generator):
        with self._feed.held_at(moment) as number:
            # The state of that very moment is then all that the successor has.
            self._deployment.drain("monitor")
            owners = self._wait_until(lambda: [w for w in self.workers["monitor"] if number in (self._share(w) or ())])
            self._replace("monitor", owners[0], generator)

    @contextmanager
    def _held_in_a_test(self):
        self._gate.touch()
        try:
            process_id = int(self._wait_until(self._gate.read_text).split()[0])
            yield next(worker for worker in self.workers["validator"] if worker.pid == process_id)
        finally:
            self._gate.unlink()

    def _replace(self, role, worker, generator):
        self._kill(role, worker)
        self.start(role, generator)

    def _kill(self, role, worker):
        worker.kill()
        worker.wait()
        self.workers[role].remove(worker)

    def _share(self, worker):
        """The partitions that a worker holds, or None if it is not ready."""
        if {sample.value for sample in self._deployment.samples(worker, "streamproc_ready")} != {1}:
            return None
        lags = self._deployment.samples(worker, "streamproc_lag_offsets")
        return [int(sample.labels["partition"]) for sample in lags if sample.labels["role"] != "pool"]
