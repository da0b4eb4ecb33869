"""When the judge pages, on labels and predictions alone: made-up rhythms, and a steady stream."""

import argparse
import itertools
import time

import numpy as np

from tests.support.feeds import incidents_of
from tests.support.topics import pages

DAY, MONDAY = 86_400, 1_704_067_200
SHAPES = {
    "none": lambda day: np.full(len(day), 0.08),
    "gentle": lambda day: 0.14 + 0.06 * np.sin(2 * np.pi * day),
    "stepped": lambda day: np.where(day % 1 < 0.35, 0.25, 0.08),
    "weekends": lambda day: 0.1 + 0.02 * np.sin(2 * np.pi * day) + 0.08 * ((day - 0.2) % 7 >= 5),
}


def made_up(shape, a_day, days, loss, random):
    """Nothing is new until a drift that lasts for the last three days, or a few hours less."""
    day = 7 * random.random() + np.arange(a_day * days) / a_day
    change = int((days - 3 + random.random()) * a_day)
    errors = SHAPES[shape](day) + loss * (np.arange(len(day)) >= change)
    labels = random.integers(0, 2, len(day))
    found = incidents_of({}, labels ^ (random.random(len(day)) < errors), labels, times=MONDAY + day * DAY)
    paged = [page.offset for page in pages(found)]
    learnt = (15 if shape == "weekends" else 2) * a_day
    return sum(learnt <= page < change for page in paged), [page - change for page in paged if page >= change]


def rhythms(seeds, loss):
    print(f"rhythm, records a day, false pages, runs with one page for {loss:.0%} lost, median and longest delay")
    for shape, a_day in itertools.product(SHAPES, (2_000, 10_000, 100_000)):
        days = 26 if shape == "weekends" else 14 if a_day < 100_000 else 7
        if days * a_day < 1_000_000:
            runs = [made_up(shape, a_day, days, loss, np.random.default_rng([seed, a_day])) for seed in seeds]
            delays = [late[0] for _, late in runs if late] or [np.nan]
            once = f"{sum(len(late) == 1 for _, late in runs)}/{len(runs)}"
            false = sum(count for count, _ in runs)
            print(f"{shape:9}{a_day:8,}{false:4}{once:>7}{np.median(delays):8,.0f}{max(delays):8,.0f}", flush=True)


def steady(seed, records=5_000_000):
    """At 10,000 records a second."""
    random, began = np.random.default_rng(seed), time.process_time()
    labels = random.random(records) < 0.05
    found = incidents_of(
        {}, labels ^ (random.random(records) < 0.08), labels, times=MONDAY + np.arange(records) // 10_000
    )
    cost = (time.process_time() - began) / records * 1e6
    print(f"steady: {len(pages(found))} pages in {records:,} records, {cost:.2f} microseconds a record")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--loss", type=float, default=0.09)
    given = parser.parse_args()
    rhythms(range(given.first_seed, given.first_seed + given.seeds), given.loss)
    steady(given.first_seed)


if __name__ == "__main__":
    main()
