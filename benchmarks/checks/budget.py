"""False alarms of the whole pipeline on stable traffic, with the pool and its judge.

python -m benchmarks.checks.budget [--seeds 8] [--first-seed 2000] [--records 500000]
"""

import argparse
from collections import Counter

import numpy as np

from benchmarks.checks.segments import replayed, usual_traffic, world_of
from benchmarks.harness import in_parallel, print_table
from benchmarks.production.worlds import WORLDS
from streamproc.events import Incident
from streamproc.settings import Settings

PARTITIONS = 6
UNLABELLED_SHARE = 0.25
COLUMNS = ["suspected", "of those, in a segment", "drift", "performance_shift", "incidents", "estimate"]


def counted(seed, length):
    """Every other pair of worlds has scores, and its last records no labels, so that they are estimated."""
    world, with_scores = world_of(seed), seed // len(WORLDS) % 2 == 0
    records = usual_traffic(world, length).records(with_scores)
    if with_scores:
        for record in records[-int(UNLABELLED_SHARE * length) :]:
            del record["label"]
    dealt = world.random.integers(PARTITIONS, size=length)
    places = [np.flatnonzero(dealt == number).tolist() for number in range(PARTITIONS)]
    counts = Counter()
    for event in replayed(records, places, Settings(labels_optional=True)):
        counts[event.type] += 1
        counts["of those, in a segment"] += event.type == "suspected" and bool(event.segment)
        counts["incidents"] += isinstance(event, Incident) and event.status == "opened"
    if counts["dead_letter"]:
        raise SystemExit(f"seed {seed}: {counts['dead_letter']} records were refused")
    return counts


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--first-seed", type=int, default=2000)
    parser.add_argument("--records", type=int, default=500_000, help="for each seed")
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    total = sum(in_parallel(counted, [(seed, given.records) for seed in seeds]), Counter())
    records = given.seeds * given.records
    row = [f"{records:,}", *(total[name] for name in COLUMNS), records // Settings().false_alarm_every]
    print_table(["records", *COLUMNS, "budget"], [row])


if __name__ == "__main__":
    main()
