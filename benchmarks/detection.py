"""Precision, recall and delay on nine kinds of drift, beside river's detectors and one that fires by the clock.

The first alarm after the change is true. Every other alarm, a repeated one too, is false.
"""

import argparse
from collections import Counter

import numpy as np
from river import drift

from benchmarks.drifts import KINDS, STABLE, generate
from benchmarks.harness import alarms, in_parallel, print_table
from streamproc.settings import Settings

RIVER = {
    "river ADWIN": drift.ADWIN,
    "river DDM": drift.binary.DDM,
    "river HDDM-A": drift.binary.HDDMA,
    "river HDDM-W": drift.binary.HDDMW,
    "river Page-Hinkley": drift.PageHinkley,
}
INTERVAL = 5_000


def river_alarms(detector, errors):
    found = []
    for offset, error in enumerate(errors):
        detector.update(error)
        if detector.drift_detected:
            found.append(offset)
    return found


def run(kind, seed):
    """For each detector, the offsets at which it detected and at which it confirmed."""
    stream = generate(kind, seed)
    found, others = {}, Counter()
    for profile in ("default", "paper"):
        events = alarms(stream, Settings(profile=profile))
        found[profile] = [(event.detected_offset, event.confirmed_offset) for event in events if event.type == "drift"]
        others.update(event.type for event in events if profile == "default")
    errors = (stream.labels != stream.predictions).tolist()
    for name, detector in RIVER.items():
        found[name] = [(offset, offset) for offset in river_alarms(detector(), errors)]
    ticks = range(np.random.default_rng(seed).integers(1, INTERVAL), len(errors), INTERVAL)
    found[f"every {INTERVAL:,} records"] = [(offset, offset) for offset in ticks]
    return found, others


def true_alarm(found):
    return next((alarm for alarm in sorted(found) if alarm[0] >= STABLE), None)


def quality(runs, detector):
    true = sum(true_alarm(found[detector]) is not None for found in runs)
    raised = sum(len(found[detector]) for found in runs)
    return true / len(runs), true / max(raised, 1), 2 * true / (raised + len(runs))


def delay_ratios(runs, detector):
    """To detection and to confirmation, over ADWIN's delay: geometric means where both find the change."""
    pairs = [(true_alarm(found[detector]), true_alarm(found["river ADWIN"])) for found in runs]
    delays = np.array([pair for pair in pairs if None not in pair]) - STABLE + 1
    return np.exp(np.log(delays[:, 0] / delays[:, 1]).mean(axis=0)).tolist() if len(delays) else ["-", "-"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=1000, help="the settings were tuned on seeds below 1000")
    parser.add_argument("--seeds", type=int, default=30)
    arguments = parser.parse_args()
    jobs = [(kind, arguments.first_seed + seed) for kind in KINDS for seed in range(arguments.seeds)]
    runs, others = zip(*in_parallel(run, jobs), strict=True)

    measures = ["recall", "precision", "F1", "delay to detection / ADWIN's", "delay to confirmation / ADWIN's"]
    print_table(["detector", *measures], [[name, *quality(runs, name), *delay_ratios(runs, name)] for name in runs[0]])
    rows = []
    for kind in KINDS:
        own = [found for found, job in zip(runs, jobs, strict=True) if job[0] == kind]
        rows.append([kind, *quality(own, "default"), *delay_ratios(own, "default"), quality(own, "river ADWIN")[2]])
    print_table(["kind (default profile)", *measures, "ADWIN's F1"], rows)
    print("Events of the default profile:", dict(sum(others, Counter())))


if __name__ == "__main__":
    main()
