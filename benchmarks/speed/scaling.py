"""The time and memory of `--role all` at ten times the records, partitions, models and features. For Linux.

python -m benchmarks.speed.scaling --broker 127.0.0.1:9092
"""

import os
from pathlib import Path

from benchmarks.endurance import PeakMemory, child_of
from benchmarks.harness import print_table
from benchmarks.speed.timing import options
from benchmarks.speed.workers import ready_worker, wait_until_drained
from benchmarks.speed.workload import Workload
from streamproc.kafka.connection import Connection


def workloads(records):
    """The concept changes once, half-way."""
    base = Workload(records, partitions=10, is_scored=True)
    loads = {
        "base: 10 partitions, 1 model, 10 features": base,
        "ten times the records": base._replace(records=10 * records),
        "100 partitions": base._replace(partitions=100),
        "10 models": base._replace(models=10),
        "100 features": base._replace(features=100),
    }
    return {name: each._replace(drift_every=each.records // each.partitions // 2) for name, each in loads.items()}


def cpu_seconds(pid):
    user, system = Path(f"/proc/{pid}/stat").read_text().split()[13:15]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def measure(connection, workload):
    topic = workload.as_topic(connection)
    with ready_worker(connection, topic, "all") as worker:
        processes, memory = (worker.pid, child_of(worker.pid)), PeakMemory(worker)
        before = list(map(cpu_seconds, processes))
        wait_until_drained(connection, worker.group, topic, ["monitor", "pool", "validator"])
        monitor, validator = (cpu_seconds(each) - start for each, start in zip(processes, before, strict=True))
        return [1e6 * monitor / workload.records, validator, *memory.read()]


def main():
    parser = options(__doc__, broker=True, repeats=False)
    parser.add_argument("--records", type=int, default=500_000)
    arguments = parser.parse_args()
    connection = Connection(broker=arguments.broker)
    rows = [[name, *measure(connection, workload)] for name, workload in workloads(arguments.records).items()]
    header = [
        "monitor and pool, CPU µs a record",
        "validator, CPU s",
        "peak RSS, MB: monitor",
        "validator",
        "both, PSS",
    ]
    print_table(["load", *header], rows)


if __name__ == "__main__":
    main()
