"""How soon a 2% segment that falls to chance is named.

python -m benchmarks.checks.segments [--seeds 10] [--first-seed 1000] [--before 15000]
"""

import argparse
import itertools

import numpy as np
from river.drift import ADWIN

from benchmarks.harness import print_table
from benchmarks.production.worlds import WORLDS, served
from streamproc.events import Incident
from streamproc.replaying.partitions import Job, Tally
from streamproc.replaying.pooled import replay_pooled
from streamproc.replaying.sources import Messages, Partition, Source
from streamproc.settings import Settings

TARGET, AFTER, BATCH = 6000, 8000, 10_000


def world_of(seed):
    """The two worlds take turns."""
    return list(WORLDS.values())[seed % len(WORLDS)](np.random.default_rng(seed))


def usual_traffic(world, length):
    table = world.inputs(length)
    return served(world, table, world.labels(world.logit(table)))


def replayed(records, places, settings):
    """`places` are those of each partition's records, which also serve as their timestamps."""

    def partition(number, own):
        values = [records[place] for place in own]
        batches = [
            Messages(range(len(own))[part], values[part], None, own[part])
            for part in (slice(first, first + BATCH) for first in range(0, len(own), BATCH))
        ]
        return Partition(number, iter(batches), lambda first, last: enumerate(values[first : last + 1], first))

    source = Source("benchmark", list(itertools.starmap(partition, enumerate(places))), False)
    return replay_pooled(source, Job(settings, 0, BATCH, None, None), Tally(lambda *_: None))


def delay_of_incident(world, records, partitions, before):
    dealt = world.random.integers(partitions, size=len(records))
    places = [np.flatnonzero(dealt == number).tolist() for number in range(partitions)]
    for event in replayed(records, places, Settings()):
        named = event.segment if isinstance(event, Incident) and event.pages else None
        if named and (named.feature, named.value) == (world.category, world.rare_value):
            return places[event.partition][event.offset] + 1 - before
    return np.inf


def delay_of_adwin(traffic, before):
    detector = ADWIN()
    for place, is_error in enumerate((traffic.labels != traffic.predictions).tolist()):
        detector.update(is_error)
        if detector.drift_detected and place >= before:
            return place + 1 - before
    return np.inf


def delays(seeds, before):
    found = {}
    for seed in seeds:
        traffic = usual_traffic(world := world_of(seed), before + AFTER)
        is_hit = (np.arange(before + AFTER) >= before) & (traffic.table[world.category] == world.rare_value)
        traffic.labels[is_hit] = world.random.integers(2, size=is_hit.sum())
        for with_scores in (True, False):
            records = traffic.records(with_scores)
            for partitions in (1, 24):
                row = "streamproc", partitions, "yes" if with_scores else "no"
                found.setdefault(row, []).append(delay_of_incident(world, records, partitions, before))
        found.setdefault(("ADWIN, which names nothing", 1, "no"), []).append(delay_of_adwin(traffic, before))
    rows = [
        [
            *row,
            f"{sum(0 < delay <= TARGET for delay in each)} of {len(each)}",
            _shown(np.median(each)),
            _shown(max(each)),
        ]
        for row, each in found.items()
    ]
    print_table(["detector", "partitions", "scores", f"within {TARGET:,}", "median delay", "longest"], rows)


def _shown(delay):
    return f"{delay:,.0f}" if np.isfinite(delay) else f"over {AFTER:,}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--before", type=int, default=15_000)
    given = parser.parse_args()
    delays(range(given.first_seed, given.first_seed + given.seeds), given.before)
