"""What it costs to deal one stream over many partitions: a real worker's events for one change, and their delay.

python -m benchmarks.partitions --broker 127.0.0.1:9092
"""

import argparse
import itertools
import sys
import tempfile
import time
import uuid
from pathlib import Path
from statistics import mean

from benchmarks.harness import print_table
from streamproc.kafka.connection import Connection
from streamproc.kafka.topics import ensure_input_topic
from tests.streams import drifting_stream
from tests.support.harness import Deployment

# Late enough for each of 96 partitions to have a few hundred records of its own before it.
CHANGE, LENGTH = 30_000, 45_000


def one_run(connection, partitions, seed, flags):
    """The numbers of drifts, paging incidents and models, the delay in records of the stream, and the seconds."""
    topic = f"partitions-{uuid.uuid4().hex[:8]}"
    ensure_input_topic(connection, topic, partitions)
    with tempfile.TemporaryDirectory() as folder, Deployment(connection, topic, Path(folder)) as deployment:
        deployment.deal(drifting_stream(LENGTH, (CHANGE,), seed=seed), itertools.cycle(range(partitions)))
        started, worker = time.monotonic(), deployment.start("worker", "--http-port", 0, *flags)
        deployment.drain()
        seconds = time.monotonic() - started
        deployment.stop(worker)
        return *outcome(deployment, partitions, pools=not flags), seconds


def outcome(deployment, partitions, pools):
    drifts, models = deployment.events("drifts"), deployment.events("models")
    incidents = deployment.events("incidents") if pools else []
    # A pooled drift's offsets are those of one partition, and so only good to a round. Its incident names the record.
    deciding = [(each["offset"], each["partition"]) for each in incidents if each["cause"] == "concept"]
    deciding = deciding or [(each["confirmed_offset"], each["partition"]) for each in drifts]
    delay = min((offset * partitions + partition - CHANGE for offset, partition in deciding), default=float("nan"))
    return len(drifts), len({each["incident_id"] for each in incidents if each["pages"]}), len(models), delay


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--broker", required=True)
    parser.add_argument("--partitions", type=int, nargs="+", default=[6, 24, 96])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--no-pool", dest="flags", action="store_const", const=["--no-pool"], default=[])
    arguments, rows = parser.parse_args(), []
    connection = Connection(broker=arguments.broker)
    for partitions in (1, *arguments.partitions):
        runs = [one_run(connection, partitions, 100 + seed, arguments.flags) for seed in range(arguments.seeds)]
        *counts, delays, seconds = zip(*runs, strict=True)
        if partitions == 1:
            alone = mean(delays)
        listed = [", ".join(map(str, each)) for each in (*counts, delays)]
        rows.append([partitions, *listed, mean(delays) / alone, round(mean(seconds))])
        print(*rows[-1], sep=" | ", file=sys.stderr)
    print_table(
        ["partitions", "drifts", "paging incidents", "models", "delay, records", "against one", "seconds"], rows
    )


if __name__ == "__main__":
    main()
