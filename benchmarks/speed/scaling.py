"""A monitor's cost for each record, at ten times the records, partitions, models and features.

python -m benchmarks.speed.scaling --broker 127.0.0.1:9092
"""

import statistics
from functools import partial

from benchmarks.harness import print_table
from benchmarks.speed.timing import in_turns, options, ratio, seconds_of
from benchmarks.speed.workers import monitor_rate
from benchmarks.speed.workload import Workload
from streamproc.decoding.batch import Batch
from streamproc.kafka.connection import Connection
from streamproc.monitor.monitor import Monitor
from streamproc.settings import Settings

SECONDS = 10
# At first the broker is still setting up the worker's new topics, which have as many partitions as its input.
WARM_UP_SHARE = 0.25


def workloads(millions):
    base = Workload(millions * 10**6, partitions=10)
    return {
        "10 partitions, 1 model, 10 features": base,
        "100 partitions": base._replace(partitions=100),
        "10 models a partition": base._replace(models=10),
        "100 features": base._replace(features=100, records=base.records // 4),
    }


def rate_without_kafka(blocks, laps):
    """The monitor alone, with a checkpoint after each lap of the blocks."""

    def work():
        monitor = Monitor(Settings(), "speed", 0)
        for _ in range(laps):
            for block in blocks:
                monitor.process(Batch.of(range(monitor.next_offset, monitor.next_offset + len(block)), block))
            monitor.checkpoint()

    return laps * sum(map(len, blocks)) / seconds_of(work)


def report(rates):
    base = next(iter(rates.values()))
    rows = [[name, 1e6 / statistics.median(each), ratio(base, each)] for name, each in rates.items()]
    print_table(["load", "µs a record", "cost against the first row"], rows)


def main():
    parser = options(__doc__, broker=True)
    parser.add_argument("--millions", type=int, default=6)
    arguments = parser.parse_args()
    connection, loads = Connection(broker=arguments.broker), workloads(arguments.millions)
    for workload in loads.values():
        workload.as_topic(connection)
    contenders = {
        name: partial(monitor_rate, connection, workload, SECONDS, WARM_UP_SHARE * workload.records)
        for name, workload in loads.items()
    }
    report(in_turns(contenders, arguments.repeats))

    blocks = list(Workload(500_000).blocks())
    rate_without_kafka(blocks, 1)
    contenders = {f"{n} million records, no Kafka": partial(rate_without_kafka, blocks, 2 * n) for n in (1, 10)}
    report(in_turns(contenders, arguments.repeats))


if __name__ == "__main__":
    main()
