"""What the on-call engineer is told in situations beyond one clean drift."""

import argparse
from collections import Counter

import numpy as np

from benchmarks.drifts import CHANGED, COUNT, STABLE, TRAINING, Scored, deploy, noisy, turned
from benchmarks.false_alarms import stable
from benchmarks.harness import alarms, in_parallel, print_table
from streamproc.settings import Settings

RECORDS = COUNT - TRAINING
POSITION = np.arange(COUNT) - TRAINING - STABLE
NAMES = {"drift": "drift", "performance_shift": "shift"}


def told(stream, versions=None):
    events = alarms(stream, Settings(), versions)
    return ", ".join(NAMES[event.type] for event in events if event.type in NAMES) or "nothing"


def release(random, worse, versioned, rollout=1):
    """The concept stays. One of the two models sees the features through noise."""
    stream = stable(random, RECORDS, share=random.choice([0.5, 0.2, 0.05]), accuracy=random.uniform(0.8, 0.98))
    blurred = (stream.features + random.uniform(0.8, 2) * random.normal(size=stream.features.shape)).argmax(axis=1)
    is_new = random.random(RECORDS) < (np.arange(RECORDS) - STABLE) / rollout
    stream.predictions = np.where(is_new == worse, blurred, stream.predictions)
    return told(stream, np.where(is_new, "2", "1").tolist() if versioned else None)


def one_feature_of_twenty(random):
    """The feature's effect is reversed, appears or vanishes, or the feature is logged in another unit."""
    features, weights = random.normal(size=(COUNT, 20)), random.uniform(0.5, 1.5, 20) * random.choice([-1, 1], 20)
    culprit, way = random.integers(20), random.integers(4)
    old, new = [(1.2, -1.2), (0, 2), (2, 0), (1.2, 1.2)][way]
    weights[culprit] = 0
    labels = noisy(random, features @ weights + features[:, culprit] * np.where(CHANGED, new, old) > 0)
    features[:, culprit] *= np.where(CHANGED & (way == 3), 4, 1)
    changes = [event for event in alarms(deploy(features, labels), Settings()) if event.type in NAMES]
    if not changes or changes[-1].cause != ("data_fault" if way == 3 else "concept"):
        return "wrong cause"
    ranked = [feature.name for feature in changes[-1].explanation.features]
    return "ranked first" if ranked[:1] == [str(culprit)] else "ranked lower"


def five_classes(random):
    stream = stable(random, RECORDS, classes=5, share=random.uniform(0.05, 0.2), accuracy=random.uniform(0.75, 0.95))
    first, second = random.choice(5, 2, replace=False)
    taken = (np.arange(RECORDS) >= STABLE) & (stream.labels == first) & (stream.features[:, second] > 0)
    stream.labels[taken] = second
    return told(stream)


def repeated_drift(random):
    stream = deploy(*turned(random, CHANGED, 40, 90))
    return told(Scored(*(np.repeat(part[-9000:-3000], 10, axis=0) for part in vars(stream).values())))


def turning(progress, smallest, largest):
    return lambda random: told(deploy(*turned(random, progress(random), smallest, largest)))


SCENARIOS = {
    "a worse model, same version": lambda random: release(random, worse=True, versioned=False),
    "a worse model, new version": lambda random: release(random, worse=True, versioned=True),
    "a worse model, rolled out over 3,000 records": lambda random: release(random, True, True, rollout=3000),
    "a better model, rolled out over 3,000 records": lambda random: release(random, False, True, rollout=3000),
    "a steady turn over 20,000 records": turning(lambda _: np.clip((POSITION + 15_000) / 20_000, 0, 1), 60, 150),
    "an S-shaped change": turning(
        lambda r: r.random(COUNT) < 1 / (1 + np.exp(-(POSITION + 2000) / r.uniform(150, 1000))), 45, 120
    ),
    "a second change, further the same way": turning(
        lambda r: CHANGED / 2 + (r.uniform(1000, 4000) < POSITION) / 2, 50, 120
    ),
    "a second change, back again": turning(lambda r: CHANGED & (r.uniform(500, 4000) > POSITION), 30, 90),
    "a drift among five classes": five_classes,
    "a drift with each record ten times": repeated_drift,
    "one feature of twenty": one_feature_of_twenty,
}


def run(name, seed):
    return SCENARIOS[name](np.random.default_rng([seed, list(SCENARIOS).index(name)]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=2000, help="the method was tuned on seeds below 2000")
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--only", default="", help="part of a scenario's name")
    arguments = parser.parse_args()
    jobs = [
        (name, arguments.first_seed + seed)
        for name in SCENARIOS
        if arguments.only in name
        for seed in range(arguments.seeds)
    ]
    results = {name: Counter() for name, _ in jobs}
    for (name, _), result in zip(jobs, in_parallel(run, jobs), strict=True):
        results[name][result] += 1
    rows = [
        [name, "; ".join(f"{told}: {runs}" for told, runs in found.most_common())] for name, found in results.items()
    ]
    print_table(["scenario", "runs with each result"], rows)


if __name__ == "__main__":
    main()
