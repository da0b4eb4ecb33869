"""How near the estimates of accuracy come, how often their intervals hold, and what pages.

python -m benchmarks.checks.estimates [--data FOLDER [--nannyml PYTHON]]
"""

import argparse
import csv
import gzip
import json
import subprocess
import time
from pathlib import Path

import numpy as np

from benchmarks.harness import print_table
from benchmarks.production.happenings import BEFORE, DAY, generate
from benchmarks.production.worlds import WORLDS
from streamproc.pool.estimates import WINDOW, Estimator
from streamproc.settings import Settings
from streamproc.state.estimate import EstimateState
from tests.support.scored import Scored, binary, several
from tests.support.topics import pages

CENSUS_LABELS, FLIGHTS_LABELS, MIDNIGHT = 68_785, 25_000, 1_700_006_400
MODELS = {
    "a true probability": binary,
    "too bold, threshold 0.9": lambda sureness, seed: binary(sureness, seed, lambda x: 1 / (1 + np.exp(-2 * x)), 1.1),
    "a margin": lambda sureness, seed: binary(sureness, seed, lambda x: x / 3),
    "points from 0 to 100": lambda sureness, seed: binary(sureness, seed, lambda x: (50 + 3 * x).clip(0, 100)),
    "a rare class": lambda sureness, seed: binary(sureness / 2, seed, mean=-6),
    "five classes": several,
}


def coverage(seeds):
    """One window a stream, since the windows of one stream share their calibration's error."""
    rows = []
    for name, model in MODELS.items():
        rows.append([name])
        for labelled, later in ((500, 5.0), (20_000, 5.0), (20_000, 2.5)):
            streams = (model(np.repeat([5.0, later], [labelled, WINDOW]), seed) for seed in seeds)
            held = [each.low <= s.accuracy(each) <= each.high for s in streams for each in s.estimates(labelled)]
            rows[-1].append(f"{np.mean(held):.0%}")
    print_table(["score", "500 labels", "20,000 labels", "20,000 labels, then harder inputs"], rows)


def openings(stream, labelled):
    return [page.offset for page in pages(stream.incidents(labelled))]


def paging(seeds):
    rows = []
    for world in WORLDS:
        for seed in seeds:
            cycle, step = (
                Scored(each.labels, each.predictions, each.scores)
                for each in (
                    generate(world, kind, seed) for kind in ("a daily cycle in the inputs", "the input mix steps")
                )
            )
            timed = cycle.having(times=MIDNIGHT + np.arange(len(cycle.labels)) * 86_400 // DAY)
            false = [len(openings(s, n)) for s, n in ((timed, 3 * DAY), (timed, 3000), (cycle, 3 * DAY))]
            estimates, paged = step.estimates(BEFORE - WINDOW), openings(step, BEFORE - WINDOW)
            losses = [
                f"{figures[0] - np.mean(figures[1:]):.3f}"
                for figures in ([step.accuracy(each) for each in estimates], [each.accuracy for each in estimates])
            ]
            rows.append([world, *false, *losses, [place + 1 - BEFORE for place in paged] or "none"])
    header = ["world", "cycle: pages", "with 3,000 labels", "with no times"]
    header += ["step: true loss", "estimated", "records until a page"]
    print_table(header, rows)
    steady = sum(len(openings(binary(np.full(1_000_000, 5.0), 10 * seeds[0] + n), 20_000)) for n in range(10))
    print(f"Pages in ten steady streams of a million records: {steady}\n")


def cost():
    stream = binary(np.full(500_000, 5.0), 0)
    for name, labelled in (("labelled", 500_000), ("unlabelled", 20_000)):
        seen, check = stream.seen(labelled), Estimator(Settings(), "t", "default", EstimateState())
        batches, start = [seen.take(first, first + 10_000) for first in range(0, 500_000, 10_000)], time.process_time()
        for batch in batches:
            check.add(batch, is_pooled=False)
        print(f"CPU for each {name} record: {(time.process_time() - start) * 2:.2f} microseconds")


def read(path):
    with gzip.open(path, "rt") as lines:
        rows = list(csv.DictReader(lines))
    labels, predictions, scores = (
        np.array([row[name] for row in rows], float) for name in ("label", "prediction", "score")
    )
    times = np.array([row["time"] for row in rows], "datetime64[s]").astype(int) if "time" in rows[0] else None
    return Scored(labels.astype(int), predictions.astype(int), scores, times)


def census(path, nannyml):
    stream = read(path)
    estimates = stream.estimates(CENSUS_LABELS)
    truth = np.array([stream.accuracy(each) for each in estimates])
    guesses = {"streamproc": [each.accuracy for each in estimates]}
    if nannyml:
        command = [nannyml, Path(__file__).with_name("cbpe.py"), path, str(CENSUS_LABELS), str(WINDOW)]
        version, found = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.splitlines()[-1])
        guesses[f"CBPE of NannyML {version}"] = found
    guesses["nothing changed"] = np.mean((stream.labels == stream.predictions)[:CENSUS_LABELS])
    errors = {name: np.abs(guess - truth) for name, guess in guesses.items()}
    print_table(
        ["census", "mean error", "largest"], [[k, f"{e.mean():.5f}", f"{e.max():.4f}"] for k, e in errors.items()]
    )
    held = sum(each.low <= true <= each.high for each, true in zip(estimates, truth, strict=True))
    print(f"The interval holds in {held} of {len(truth)}. Pages at {openings(stream, CENSUS_LABELS)}.\n")


def flights(path):
    stream = read(path)
    estimates, is_right = stream.estimates(FLIGHTS_LABELS), stream.labels == stream.predictions
    rows = []
    for page in pages(stream.incidents(FLIGHTS_LABELS)):
        place = page.offset
        true, day = (
            is_right[place + 1 - page.records : place + 1].mean(),
            stream.times[place].astype("datetime64[s]"),
        )
        rows.append([str(day), page.usual_accuracy, page.accuracy, f"{true:.4f}"])
    print_table(["flights: page", "usual", "estimated", "true"], rows)
    errors = [abs(each.accuracy - stream.accuracy(each)) for each in estimates]
    held = sum(each.low <= stream.accuracy(each) <= each.high for each in estimates)
    print(f"Mean error {np.mean(errors):.4f}. The interval holds in {held} of {len(errors)}.\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with census.csv.gz and flights.csv.gz")
    parser.add_argument("--nannyml", help="a Python interpreter that has nannyml")
    parser.add_argument("--first-seed", type=int, default=1000, help="the method was tuned on seeds below 1000")
    arguments = parser.parse_args()
    if arguments.data:
        census(arguments.data / "census.csv.gz", arguments.nannyml)
        flights(arguments.data / "flights.csv.gz")
    coverage(range(arguments.first_seed, arguments.first_seed + 200))
    paging(range(arguments.first_seed, arguments.first_seed + 3))
    cost()


if __name__ == "__main__":
    main()
