"""False alarms (`drift` and `performance_shift`) on streams that never change."""

import argparse
import itertools
from collections import Counter

import numpy as np
from river.drift import ADWIN

from benchmarks.detection import river_alarms
from benchmarks.drifts import Scored
from benchmarks.harness import alarms, in_parallel, print_table
from streamproc.settings import Settings

ACCURACIES = (0.6, 0.8, 0.95, 0.99, 0.999)
RARE_SHARES = {2: (0.5, 0.05, 0.001), 5: (0.2, 0.001)}
SHAPES = [
    (classes, share, accuracy) for classes in RARE_SHARES for share in RARE_SHARES[classes] for accuracy in ACCURACIES
]


def stable(random, records, classes=2, share=0.5, accuracy=0.85):
    """Gaussian classes, as far apart as the accuracy asks. The model errs where any learner would."""
    shares = np.r_[np.full(classes - 1, (1 - share) / (classes - 1)), share]
    labels, features = random.choice(classes, records, p=shares), random.normal(size=(records, classes))
    sample = random.normal(size=(200_000, classes))
    features[np.arange(records), labels] += np.quantile(sample[:, 1:].max(axis=1) - sample[:, 0], accuracy)
    return Scored(features, labels, features.argmax(axis=1))


def repeated(random, records):
    once = stable(random, records // 10, share=random.uniform(0.1, 0.5), accuracy=random.uniform(0.7, 0.98))
    return Scored(*(np.repeat(part, 10, axis=0) for part in (once.features, once.labels, once.predictions)))


def bursts(random, records, length, gap):
    """In bursts of about `length` records, about `gap` apart, the records are hard: accuracy is 0.6 and not 0.95."""
    spells = random.geometric(np.tile([1 / gap, 1 / length], 2 * records // gap + 10))
    hard = np.repeat(np.arange(len(spells)) % 2 == 1, spells)[:records]
    easy, tough = stable(random, records, accuracy=0.95), stable(random, records, accuracy=0.6)
    features = np.where(hard[:, None], tough.features, easy.features)
    return Scored(features, np.where(hard, tough.labels, easy.labels), features.argmax(axis=1))


DEPENDENT = {
    "each record ten times": repeated,
    "bursts of 20, 200 apart": lambda random, records: bursts(random, records, 20, 200),
    "bursts of 50, 1,000 apart": lambda random, records: bursts(random, records, 50, 1000),
    "bursts of 500, 10,000 apart": lambda random, records: bursts(random, records, 500, 10_000),
}


def run_independent(seed, knob, shape, records):
    stream = stable(np.random.default_rng([seed, knob, SHAPES.index(shape)]), records, *shape)
    return Counter(event.type for event in alarms(stream, Settings(false_alarm_every=knob)))


def run_dependent(seed, kind, records):
    stream = DEPENDENT[kind](np.random.default_rng(seed), records)
    counts = Counter(event.type for event in alarms(stream, Settings()))
    counts["adwin"] = len(river_alarms(ADWIN(), (stream.labels != stream.predictions).tolist()))
    # Without the allowance there are so many tests that a tenth of the stream has to do.
    tenth = Scored(*(part[: records // 10] for part in vars(stream).values()))
    uncorrected = alarms(tenth, Settings(allow_for_dependence=False))
    counts["uncorrected"] = 10 * sum(event.type in ("drift", "performance_shift") for event in uncorrected)
    return counts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1000, help="the settings were tuned on seeds below 1000")
    parser.add_argument("--knobs", type=int, nargs="*", default=[100_000, 1_000_000, 10_000_000])
    parser.add_argument("--records", type=int, default=2_000_000, help=f"for each of {len(SHAPES)} streams")
    parser.add_argument("--dependent-streams", type=int, default=5, help="of 200,000 records, for each kind")
    arguments = parser.parse_args()
    kinds = ["suspected", "drift", "performance_shift"]

    rows = []
    for knob in arguments.knobs:
        runs = in_parallel(run_independent, [(arguments.seed, knob, shape, arguments.records) for shape in SHAPES])
        total, records = sum(runs, Counter()), len(SHAPES) * arguments.records
        worst = max(run["drift"] + run["performance_shift"] for run in runs)
        rows.append([f"{knob:,}", f"{records:,}", *(total[kind] for kind in kinds), records // knob, worst])
    print_table(["`--false-alarm-every`", "records", *kinds, "budget", "most in one stream"], rows)

    rows, seeds = [], range(arguments.seed, arguments.seed + arguments.dependent_streams)
    for kind in DEPENDENT if seeds else ():
        total = sum(in_parallel(run_dependent, list(itertools.product(seeds, [kind], [200_000]))), Counter())
        rows.append([kind, f"{200_000 * len(seeds):,}", *(total[name] for name in (*kinds, "uncorrected", "adwin"))])
    print_table(["stream", "records", *kinds, "without the allowance (10 x the first tenth)", "ADWIN's alarms"], rows)


if __name__ == "__main__":
    main()
