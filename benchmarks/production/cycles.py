"""What pages in two weeks of a daily cycle, near whose end the concept really drifts. Both layers, on six partitions.

python -m benchmarks.production.cycles
"""

import argparse

import numpy as np

from benchmarks.harness import in_parallel, print_table
from benchmarks.production.happenings import DAY, DAYS, KINDS, generate
from benchmarks.production.worlds import WORLDS
from tests.support.topics import Topic, of_type, pages

PARTITIONS, FLIPPED, MIDNIGHT = 6, 0.12, 1_700_006_400


def run(world, kind, seed):
    traffic, random = generate(world, kind, seed), np.random.default_rng(seed)
    change = int(DAY * (DAYS - 2 + random.random()))
    numbers = [column for column in traffic.table.values() if column.dtype.kind == "f" and np.isfinite(column).all()]
    column = max(numbers, key=lambda each: len(np.unique(each)))
    low, high = np.quantile(column, [0.5 - FLIPPED / 2, 0.5 + FLIPPED / 2])
    traffic.labels[change:] = traffic.labels[change:] ^ ((low < column) & (column < high))[change:]
    records = traffic.records(with_scores=True)
    for place, record in enumerate(records):
        record["time"] = str(MIDNIGHT + place * 86_400 // DAY)
    topic = Topic.dealt(records, PARTITIONS, seed=seed)
    events = topic.replay(size=2000)
    paged, drifts = ([topic.place_of(each) for each in found] for found in (pages(events), of_type(events, "drift")))
    delays = [place - change for place in paged if place >= change]
    early, false = sum(place < 2 * DAY for place in paged), sum(2 * DAY <= place < change for place in paged)
    return [kind, world, sum(place < change for place in drifts), early, false, len(delays), min(delays, default="")]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=1000, help="the method was tuned on seeds below 1000")
    parser.add_argument("--seeds", type=int, default=1, help="for each world and cycle")
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    jobs = [(world, kind, seed) for kind in KINDS if "daily" in kind for world in WORLDS for seed in seeds]
    header = ["cycle", "world", "drifts before the real one", "pages on days 1 and 2", "later false pages"]
    print_table([*header, "pages after the drift", "records until the first"], in_parallel(run, jobs))


if __name__ == "__main__":
    main()
