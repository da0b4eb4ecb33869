"""One monitor worker on a backlog, beside Quix Streams, a plain Faust agent and a bare consumer.

python -m benchmarks.speed.throughput --broker 127.0.0.1:9092 --peers PYTHON
"""

import sys
from functools import partial

from benchmarks.harness import print_table
from benchmarks.speed.timing import in_turns, options, peer_figure, ratio, whole
from benchmarks.speed.workers import monitor_rate
from benchmarks.speed.workload import Workload
from streamproc.kafka.connection import Connection

SECONDS = 3.5


def main():
    parser = options(__doc__, broker=True, peers=True)
    parser.add_argument("--millions", type=int, default=4)
    arguments = parser.parse_args()
    connection, workload = Connection(broker=arguments.broker), Workload(arguments.millions * 10**6, 500_000)
    task = arguments.broker, workload.as_topic(connection), workload.records, SECONDS
    contenders = {
        "streamproc monitor": partial(monitor_rate, connection, workload, SECONDS),
        "Quix Streams with ADWIN": partial(peer_figure, arguments.peers, "quix_streams", *task),
        "Faust, an event a record": partial(peer_figure, sys.executable, "faust_agent", *task),
        "bare confluent-kafka and orjson": partial(peer_figure, sys.executable, "bare_consumer", *task),
    }
    rates = in_turns(contenders, arguments.repeats)
    rows = [[name, whole(each), ratio(rates["streamproc monitor"], each)] for name, each in rates.items()]
    print_table(["consumer", "records/s", "streamproc's ratio"], rows)


if __name__ == "__main__":
    main()
