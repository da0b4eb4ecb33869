"""One pool on the digests of one model, beside one monitor on the messages that they stand for.

python -m benchmarks.speed.pool
"""

import resource
import sys
import time
from dataclasses import replace

import numpy as np
import orjson

from benchmarks.harness import print_table
from benchmarks.speed.timing import options
from streamproc.decoding.batch import Batch
from streamproc.monitor.monitor import Monitor
from streamproc.monitor.sampling import draw
from streamproc.pool.pool import Pool
from streamproc.settings import Settings
from streamproc.state.digest import Digest, Part, Rows, numbered
from streamproc.state.digest_bytes import pack_digest, unpack_digest
from streamproc.state.monitor import Drawing

PARTITIONS, BATCH, A_SECOND, ACCURACY, PARTS = 24, 5000, 1_000_000, 0.9, 4
START = 1_700_000_000_000


def outcomes(random):
    labels = random.integers(2, size=BATCH)
    return labels, labels ^ (random.random(BATCH) > ACCURACY)


def digests(random):
    """Without end, as the monitors of a topic with A_SECOND records a second write them."""
    drawings = [Drawing() for _ in range(PARTITIONS)]
    for first in range(0, sys.maxsize, BATCH):
        offsets, nothing = np.arange(first, first + BATCH), np.zeros(BATCH, np.int64)
        for partition in range(PARTITIONS):
            timestamps = START + (offsets * PARTITIONS + partition) * 1000 // A_SECOND
            weights, scores = draw(drawings[partition], timestamps, partition), nothing + np.nan
            drawn = weights, numbered(weights), np.zeros((BATCH, 0))
            rows = Rows(offsets, timestamps, *outcomes(random), nothing, nothing, scores, *drawn)
            part = Part("default", [0, 1], [None], rows, [], [None] * np.count_nonzero(weights))
            digest = Digest(partition, first + BATCH, int(timestamps[-1]), partitions=PARTITIONS)
            yield pack_digest(replace(digest, parts=[part]))


def monitor_rate(random):
    monitor, seconds, batches = Monitor(Settings(), "benchmark", 0), 0.0, 60
    for number in range(-1, batches):
        pairs = zip(*(each.tolist() for each in outcomes(random)), strict=True)
        values = [orjson.dumps({"label": label, "prediction": prediction}) for label, prediction in pairs]
        started = time.process_time()
        pack_digest(monitor.digest(Batch.of(range(monitor.next_offset, monitor.next_offset + BATCH), values))[1])
        seconds += (time.process_time() - started) * (number >= 0)  # The first loads the kernels.
    return batches * BATCH / seconds


def is_confirmed_look(event):
    return event.type == "candidate" and event.stage != "refine" and event.rates_confirmed


def main():
    parser = options(__doc__, repeats=False)
    parser.add_argument("--records", type=int, default=100_000_000)
    count = parser.parse_args().records // PARTS // BATCH
    random, pool, rows = np.random.default_rng(1000), Pool(Settings(), "benchmark"), []
    stream, table, confirmed = enumerate(digests(random)), {}, set()
    for part in range(1, PARTS + 1):
        beside, seconds = monitor_rate(random), 0.0
        for _, (offset, packed) in zip(range(count), stream, strict=False):
            started = time.process_time()
            events = pool.process(offset, unpack_digest(packed))
            if offset % (A_SECOND // BATCH) == 0:
                table |= pool.checkpoint()
            seconds += time.process_time() - started
            confirmed |= {event.detected_offset for event in events if is_confirmed_look(event)}
        rate, stored = count * BATCH / seconds, sum(map(len, table.values()))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        rows.append(
            [f"{part * count * BATCH:,}", f"{rate:,.0f}", rate / beside, peak // 10**6, stored // 1000, len(confirmed)]
        )
    print_table(["records", "records/s", "/ a monitor's", "peak MB", "stored kB", "confirmed by the rates"], rows)


if __name__ == "__main__":
    main()
