"""What the pool and all its checks cost a monitor worker, on records with an id, a time and a score.

python -m benchmarks.checks.cost --broker 127.0.0.1:9092
"""

import time
from functools import partial

from benchmarks.harness import print_table
from benchmarks.speed.timing import in_turns, options, ratio, whole
from benchmarks.speed.workers import ready_worker, wait_until_drained
from benchmarks.speed.workload import Workload
from streamproc.kafka.connection import Connection


def drain_rate(connection, workload, has_pool, checkout=None):
    """Until the pool too has committed all, since a monitor may run ahead of it."""
    topic = workload.as_topic(connection)
    with ready_worker(connection, topic, "monitor", *([] if has_pool else ["--no-pool"]), checkout=checkout) as worker:
        started = time.monotonic()
        wait_until_drained(connection, worker.group, topic, ["monitor", "pool"] if has_pool else ["monitor"])
        return workload.records / (time.monotonic() - started)


def main():
    parser = options(__doc__, broker=True)
    parser.add_argument("--millions", type=int, default=4)
    parser.add_argument("--without-checks", help="a checkout of ba4e8b7, the last commit with the pool and no checks")
    arguments = parser.parse_args()
    workload = Workload(arguments.millions * 10**6, is_scored=True)
    rate = partial(drain_rate, Connection(broker=arguments.broker), workload)
    contenders = {"with the pool and all checks": partial(rate, True), "`--no-pool`": partial(rate, False)}
    if arguments.without_checks:
        contenders["with the pool alone"] = partial(rate, True, arguments.without_checks)
    rates = in_turns(contenders, arguments.repeats)
    rows = [[name, whole(each), ratio(rates["with the pool and all checks"], each)] for name, each in rates.items()]
    print_table(["monitor worker", "records/s", "the first's share of it"], rows)


if __name__ == "__main__":
    main()
