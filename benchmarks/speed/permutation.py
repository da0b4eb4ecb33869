"""A test of 1,000 permutations, beside a loop over scikit-learn's SVC and LinearSVC. All are linear SVMs with C = 1.

python -m benchmarks.speed.permutation
"""

import os
import statistics
import sys
import warnings
from functools import partial

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.svm import SVC, LinearSVC
from threadpoolctl import threadpool_limits

from benchmarks.harness import print_table
from benchmarks.speed.timing import in_turns, options, ratio, seconds_of
from benchmarks.speed.workload import scored_rows
from streamproc.detection.permutation import permutation_test, svm_learner, zero_one_loss

SHAPES = ((100, 3), (500, 10), (200, 100))
PERMUTATIONS, LEVEL = 1000, 0.05
PEERS = {
    "SVC": partial(SVC, kernel="linear"),
    # Its default loss is the squared hinge: another objective, and often a quicker one.
    "LinearSVC": partial(LinearSVC, random_state=0),
}


def windows(size, features, seed, drifts):
    """A wide turn, since 200 records show no smaller one among 100 features."""
    return scored_rows(drifts & (np.arange(2 * size) >= size), features, np.random.default_rng(seed), degrees=120)[:2]


def ours(rows, labels, cores=1):
    random, places = np.random.default_rng(0), np.arange(len(rows))
    learner = svm_learner(np.column_stack([rows, np.ones(len(rows))]), labels, 1.0, 0.0, random)
    is_after = places >= len(rows) // 2
    return permutation_test(learner, zero_one_loss, labels, is_after, places, PERMUTATIONS, LEVEL, random, cores)


def loop(new_classifier, rows, labels, may_stop=False):
    """Whether the ordered split's loss is significant."""

    def loss(order):
        train, test = np.split(order, 2)
        return np.mean(new_classifier().fit(rows[train], labels[train]).predict(rows[test]) != labels[test])

    random, ordered, as_large = np.random.default_rng(0), loss(np.arange(len(rows))), 1
    for _ in range(PERMUTATIONS):
        as_large += loss(random.permutation(len(rows))) >= ordered
        if may_stop and as_large > LEVEL * (1 + PERMUTATIONS):
            break
    return as_large <= LEVEL * (1 + PERMUTATIONS)


def timed_row(size, features, repeats):
    drift, stable = windows(size, features, 1, True), windows(size, features, 1, False)
    if not ours(*drift).significant:
        raise SystemExit("the test stopped early, so its time would not be that of 1,000 permutations")
    contenders = {
        "ours": partial(seconds_of, ours, *drift),
        "all cores": partial(seconds_of, ours, *drift, os.cpu_count()),
        "no drift": partial(seconds_of, ours, *stable),
    } | {name: partial(seconds_of, loop, peer, *drift) for name, peer in PEERS.items()}
    times = in_turns(contenders, repeats)
    faster = map(min, *(times[name] for name in PEERS))
    milliseconds = [f"{1000 * statistics.median(each):,.1f}" for each in times.values()]
    return [size, features, *milliseconds, ratio(faster, times["ours"])]


def decisions_row(size, features, cases):
    """Every other case has a drift."""
    found = []
    for case in range(cases):
        data = windows(size, features, 100 + case, case % 2 == 0)
        verdict = ours(*data)
        found.append([verdict.significant, *(loop(peer, *data, may_stop=True) for peer in PEERS.values())])
        print(size, features, verdict, found[-1], file=sys.stderr)
    own, *others = np.transpose(found)
    return [size, features, cases, int(own.sum()), *(int((own == each).sum()) for each in others)]


def main():
    parser = options(__doc__)
    parser.add_argument("--decisions", type=int, metavar="CASES", help="compare decisions, and time nothing")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ConvergenceWarning)
    with threadpool_limits(1):
        if arguments.decisions:
            header = ["W", "features", "cases", "significant", *(f"same as {name}" for name in PEERS)]
            print_table(header, [decisions_row(*shape, arguments.decisions) for shape in SHAPES])
        else:
            times = [f"{name}, ms" for name in ("one core", "all cores", "no drift", *PEERS)]
            rows = [timed_row(*shape, arguments.repeats) for shape in SHAPES]
            print_table(["W", "features", *times, "one core is faster by"], rows)


if __name__ == "__main__":
    main()
