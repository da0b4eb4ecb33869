"""One monitor worker on a backlog, with its pool and checks, beside Quix Streams with ADWIN.

python -m benchmarks.speed.throughput --broker 127.0.0.1:9092 --peers PYTHON
"""

import sys
from functools import partial

from benchmarks.harness import print_table
from benchmarks.speed.registered import encoder
from benchmarks.speed.timing import in_turns, options, peer_figure, ratio, whole
from benchmarks.speed.workers import monitor_rate
from benchmarks.speed.workload import OWN_FLAGS, Workload
from streamproc.kafka.connection import Connection
from tests.decoding.registry import MockRegistry

SECONDS = 3.5
KINDS = ("own", "avro", "protobuf", "standard")
_SLOWER = 4  # Typed formats need fewer records to fill the time.


def compare(kind, arguments, registry):
    connection, records = Connection(broker=arguments.broker), arguments.millions * 10**6
    workload, flags = Workload(records, is_scored=True), ()
    if kind != "standard":
        workload, flags = Workload(records // (1 if kind == "own" else _SLOWER), own_names=True), OWN_FLAGS
    if kind in ("avro", "protobuf"):
        topic = f"{workload.name}-{kind}"
        workload.as_topic(connection, topic, encoder(kind, registry, topic))
        flags += ("--schema-registry", registry)
    else:
        topic = workload.as_topic(connection)
    limits = workload.records, SECONDS
    contenders = {
        "streamproc": partial(monitor_rate, connection, workload, SECONDS, options=flags, topic=topic),
        "Quix Streams with ADWIN": partial(
            peer_figure, arguments.peers, "quix_streams", kind, registry, arguments.broker, topic, *limits
        ),
    }
    if kind == "standard" and arguments.others:
        for name, peer in ("Faust, an event a record", "faust_agent"), ("confluent-kafka, orjson", "bare_consumer"):
            contenders[name] = partial(peer_figure, sys.executable, peer, arguments.broker, topic, *limits)
    rates = in_turns(contenders, arguments.repeats)
    ours = rates.pop("streamproc")
    return [[kind, whole(ours), name, whole(theirs), ratio(ours, theirs)] for name, theirs in rates.items()]


def main():
    parser = options(__doc__, broker=True, peers=True)
    parser.add_argument("--millions", type=int, default=4)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--others", action="store_true", help="also a plain Faust agent and a bare consumer")
    arguments = parser.parse_args()
    with MockRegistry() as registry:
        # In one order, so that a topic of an earlier run finds its schema under the same id.
        for kind in ("avro", "protobuf"):
            encoder(kind, registry.url, kind)
        rows = [row for kind in arguments.kinds for row in compare(kind, arguments, registry.url)]
    print_table(["records", "streamproc, records/s", "beside", "records/s", "ratio"], rows)


if __name__ == "__main__":
    main()
