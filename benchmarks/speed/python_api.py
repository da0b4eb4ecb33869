"""DriftMonitor.update on each kind of features, beside river's ADWIN, which takes only the errors.

python -m benchmarks.speed.python_api
"""

import time
from functools import partial

import numpy as np
from river.drift import ADWIN

from benchmarks.harness import print_table
from benchmarks.speed.timing import in_turns, options, ratio, whole
from benchmarks.speed.workload import scored_rows
from streamproc import DriftMonitor

RECORDS, DRIFT_EVERY, FEATURES = 300_000, 150_000, 10


def monitor(*columns):
    drifts = DriftMonitor()
    for record in zip(*columns, strict=True):
        drifts.update(*record)
    drifts.close()


def adwin(labels, predictions):
    detector = ADWIN()
    for label, prediction in zip(labels, predictions, strict=True):
        detector.update(label != prediction)


def rate(work, *arguments):
    """By the process's own time, over all its threads, so that the machine's other work counts for little."""
    started = time.process_time()
    work(*arguments)
    return round(RECORDS / (time.process_time() - started))


def main():
    arguments = options(__doc__).parse_args()
    arrays = scored_rows(np.zeros(RECORDS, int), FEATURES, np.random.default_rng(1))
    drifting = scored_rows(np.arange(RECORDS) // DRIFT_EVERY % 2, FEATURES, np.random.default_rng(1))
    lists, *outcomes = (each.tolist() for each in arrays)
    names = [f"f{number}" for number in range(FEATURES)]
    dicts = [dict(zip(names, row, strict=True)) for row in lists]
    monitor(*drifting)  # Loads the kernels.
    contenders = {
        "lists": partial(rate, monitor, lists, *outcomes),
        "dicts": partial(rate, monitor, dicts, *outcomes),
        "dicts, with scores": partial(rate, monitor, dicts, *outcomes, [row[0] for row in lists]),
        "numpy rows and scalars": partial(rate, monitor, *arrays),
        "lists, with a drift half way": partial(rate, monitor, *(each.tolist() for each in drifting)),
        "river ADWIN": partial(rate, adwin, *outcomes),
    }
    rates = in_turns(contenders, arguments.repeats)
    rows = [[name, whole(each), ratio(each, rates["river ADWIN"])] for name, each in rates.items()]
    print_table(["input", "records a CPU second", "against ADWIN"], rows)


if __name__ == "__main__":
    main()
