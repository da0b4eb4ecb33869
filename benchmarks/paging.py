"""When the gauge pages, on labels and predictions alone: made-up rhythms, steady streams, and files of your choice.

Layer I's confirmations come from the real monitor. No validator runs, so a page is counted at the gauge's first report
of harm that may wait no longer for a cause: the latest at which an incident opens.
"""

import argparse
import csv
import gzip
import itertools
import time

import numpy as np

from streamproc.decoding.batch import Batch
from streamproc.decoding.times import seconds_of
from streamproc.events import Candidate
from streamproc.monitor.monitor import Monitor
from streamproc.pool.gauge import Gauge
from streamproc.settings import Settings
from streamproc.state.gauge import GaugeState

DAY, MONDAY = 86_400, 1_704_067_200
SHAPES = {
    "none": lambda day: np.full(len(day), 0.08),
    "gentle": lambda day: 0.14 + 0.06 * np.sin(2 * np.pi * day),
    "stepped": lambda day: np.where(day % 1 < 0.35, 0.25, 0.08),
    "weekends": lambda day: 0.1 + 0.02 * np.sin(2 * np.pi * day) + 0.08 * ((day - 0.2) % 7 >= 5),
}


def confirmations(labels, predictions):
    """The place of each look that confirms a change, and the records since that change."""
    monitor, found = Monitor(Settings(pool=False), "benchmark", 0), []
    kinds = [{"label": label, "prediction": prediction} for label in (0, 1) for prediction in (0, 1)]
    for start in range(0, len(labels), 20_000):
        records = [kinds[kind] for kind in (2 * labels + predictions)[start : start + 20_000].tolist()]
        found += monitor.process(Batch.of(range(start, start + len(records)), records))
    looks = [event for event in found if isinstance(event, Candidate) and event.stage != "refine"]
    return [(look.issued_offset, look.issued_offset - look.change_offset + 1) for look in looks if look.rates_confirmed]


def episodes(labels, predictions, times, random):
    """For each episode: the place of its page, if it has one, and the place and level of its last report."""
    gauge, reports, start = Gauge(Settings(), GaugeState()), [], 0
    times = np.where(random.random(len(times)) < 1 / 32, times, 0)
    for place, since in [*confirmations(labels, predictions), (len(labels) - 1, 0)]:
        part = slice(start, place + 1)
        added = gauge.add(labels[part], predictions[part], times[part], 0 * times[part])
        reports += [(start + at, level) for at, level in added]
        if since and (level := gauge.confirm(since)):
            reports.append((place, level))
        start = place + 1
    for _, group in itertools.groupby(reports, lambda report: report[1].episode):
        told = list(group)
        yield next((at for at, level in told if level.harmful and level.wait == "no_longer"), None), *told[-1]


def made_up(shape, a_day, days, loss, random):
    """Nothing is new until a drift that lasts for the last three days, or a few hours less."""
    day = 7 * random.random() + np.arange(a_day * days) / a_day
    change = int((days - 3 + random.random()) * a_day)
    errors = SHAPES[shape](day) + loss * (np.arange(len(day)) >= change)
    labels = random.integers(0, 2, len(day))
    found = episodes(labels, labels ^ (random.random(len(day)) < errors), (MONDAY + day * DAY).astype(np.int64), random)
    pages = [page for page, _, _ in found if page is not None]
    learnt = (15 if shape == "weekends" else 2) * a_day
    return sum(learnt <= page < change for page in pages), [page - change for page in pages if page >= change]


def rhythms(seeds, loss):
    print(f"rhythm, records a day, false pages, runs with one page for {loss:.0%} lost, median and longest delay")
    for shape, a_day in itertools.product(SHAPES, (2_000, 10_000, 100_000)):
        days = 26 if shape == "weekends" else 14 if a_day < 100_000 else 7
        if days * a_day < 1_000_000:
            runs = [made_up(shape, a_day, days, loss, np.random.default_rng([seed, a_day])) for seed in seeds]
            delays = [pages[0] for _, pages in runs if pages] or [np.nan]
            once = f"{sum(len(pages) == 1 for _, pages in runs)}/{len(runs)}"
            false = sum(count for count, _ in runs)
            print(f"{shape:9}{a_day:8,}{false:4}{once:>7}{np.median(delays):8,.0f}{max(delays):8,.0f}", flush=True)


def steady(seed, records=20_000_000):
    """The gauge alone, at 10,000 records a second."""
    gauge, random, paged, spent = Gauge(Settings(), GaugeState()), np.random.default_rng(seed), set(), 0.0
    for start in range(0, records, 20_000):
        labels = (random.random(20_000) < 0.05).astype(np.int64)
        predictions, places = labels ^ (random.random(20_000) < 0.08), np.arange(start, start + 20_000)
        times = np.where(places % 32, 0, MONDAY + places // 10_000)
        began = time.process_time()
        paged |= {level.episode for _, level in gauge.add(labels, predictions, times, 0 * times) if level.harmful}
        spent += time.process_time() - began
    print(f"steady: {len(paged)} pages in {records:,} records, {spent / records * 1e6:.2f} microseconds a record")


def from_file(path, seed):
    with gzip.open(path, "rt") as lines:
        rows = [(int(row["label"]), int(row["prediction"]), row.get("time")) for row in csv.DictReader(lines)]
    labels, predictions, stamps = zip(*rows, strict=True)
    times = np.array([seconds_of(stamp) for stamp in stamps])
    print(path)
    for page, last, level in episodes(np.array(labels), np.array(predictions), times, np.random.default_rng(seed)):
        start = f"pages at {stamps[page] or page}" if page is not None else f"no page, from {level.episode}"
        end = f"{level.ended or 'open'} at {stamps[last] or last}"
        print(f"  {start}, {end}: {level.accuracy:.1%} against {level.usual_accuracy:.1%}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", help="gzipped CSV with label and prediction (0 or 1), and perhaps time")
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--loss", type=float, default=0.09)
    given = parser.parse_args()
    for path in given.files:
        from_file(path, given.first_seed)
    if not given.files:
        rhythms(range(given.first_seed, given.first_seed + given.seeds), given.loss)
        steady(given.first_seed)


if __name__ == "__main__":
    main()
