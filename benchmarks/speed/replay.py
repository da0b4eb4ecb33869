"""`replay` of a file beside a bare orjson and ADWIN loop, or of a topic on one core and on all. Start-up counts.

python -m benchmarks.speed.replay [--broker 127.0.0.1:9092]
"""

import json
import os
import statistics
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.harness import print_table
from benchmarks.speed.timing import STREAMPROC, in_turns, options, peer_command, ratio, run
from benchmarks.speed.workload import Workload
from streamproc.kafka.connection import Connection

RECORDS = 2_000_000


def replay(source, *flags):
    finished = run(*STREAMPROC, "replay", source, "--json", *flags)
    if json.loads(finished.output.splitlines()[-1])["records"] != RECORDS:
        raise SystemExit("the replay did not count every record")
    return finished


def seconds(runs):
    return [each.seconds for each in runs]


def drifts(runs):
    return sum(json.loads(line)["type"] == "drift" for line in runs[0].output.splitlines())


def file_row(workload, folder, repeats):
    path = workload.as_file(folder).absolute()
    loop = partial(run, *peer_command(sys.executable, "file_loop", path))
    ours, theirs = in_turns({"replay": partial(replay, path), "loop": loop}, repeats).values()
    medians = [statistics.median(seconds(each)) for each in (ours, theirs)]
    return [drifts(ours), *medians, ratio(seconds(theirs), seconds(ours)), round(max(each.megabytes for each in ours))]


def topic_row(broker, repeats):
    address = f"kafka://{broker}/{Workload(RECORDS, 250_000, partitions=4).as_topic(Connection(broker=broker))}"
    contenders = {
        "one core": partial(replay, address, "--jobs", 1, "--test-cores", 1),
        "all": partial(replay, address),
    }
    one, many = in_turns(contenders, repeats).values()
    if len({each.output for each in one + many}) > 1:
        raise SystemExit("the replays gave different events")
    return [
        drifts(one),
        *(statistics.median(seconds(each)) for each in (one, many)),
        ratio(seconds(one), seconds(many)),
    ]


def main():
    parser = options(__doc__)
    parser.add_argument("--broker", help="replay a topic of four partitions there, and no file")
    parser.add_argument("--folder", type=Path, help="keep the files here, for the next run")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        # Any kernel that is not in the cache yet is compiled here.
        run(*STREAMPROC, "replay", Workload(4000, 2000).as_file(Path(temporary)), "--json")
        if arguments.broker:
            header = ["drifts", "--jobs 1, s", f"{os.cpu_count()} cores, s", "ratio"]
            rows = [topic_row(arguments.broker, arguments.repeats)]
        else:
            header = ["drifts", "replay, s", "bare loop, s", "replay's share of the loop's speed", "peak MB"]
            folder = arguments.folder or Path(temporary)
            rows = [file_row(Workload(RECORDS, every), folder, arguments.repeats) for every in (0, 500_000, 200_000)]
    print_table(header, rows)


if __name__ == "__main__":
    main()
