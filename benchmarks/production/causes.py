"""True cause against named cause, under gradient-boosted trees, with and without their scores.

A run's named cause is that of its first confirmed change. A run in which nothing is reported counts as wrong.
"""

import argparse
from collections import Counter
from typing import NamedTuple, get_args

import numpy as np

from benchmarks.harness import in_parallel, judged, print_table
from benchmarks.production.happenings import BEFORE, KINDS, generate
from benchmarks.production.worlds import WORLDS
from streamproc.events import Cause, is_confirmed
from streamproc.settings import Settings

LONG = ("a daily cycle in the inputs", "a daily cycle in the concept", "erosion")
NAMES = (*get_args(Cause), "nothing")


class Run(NamedTuple):
    kind: str
    with_scores: bool
    named: str
    drifts: int
    delay: float
    """Records from the change until it was confirmed."""
    lost: float
    """Points of accuracy by the first drift."""
    names_culprit: bool


def run(world, kind, seed):
    traffic, runs = generate(world, kind, seed), []
    hits = traffic.labels == traffic.predictions
    for with_scores in (True, False):
        events = judged(len(hits), lambda first, end, own=with_scores: traffic.records(own, first, end), Settings())
        changes = [event for event in events if is_confirmed(event)]
        drifts = [event.confirmed_offset for event in changes if event.type == "drift"]
        named = getattr(changes[0], "cause", "unknown") if changes else "nothing"
        delay = changes[0].confirmed_offset - BEFORE if changes else np.inf
        lost = np.inf
        if drifts and kind == "erosion":
            # From a smooth fit, since the records near one offset measure it only to half a point.
            trend = np.polynomial.Polynomial.fit(np.arange(len(hits)), hits, 6)
            lost = 100 * (hits[: BEFORE + 10_000].mean() - trend(drifts[0]))
        blamed = [feature.name for feature in changes[0].explanation.features] if named == "data_fault" else []
        is_named = blamed[:1] == [traffic.culprit]
        runs.append(Run(kind, with_scores, named, len(drifts), delay, lost, is_named))
    return runs


def is_right(found):
    return found.named == (KINDS[found.kind][0] or "nothing")


def print_results(runs):
    rows = []
    for kind in dict.fromkeys(each.kind for each in runs):
        own = [each for each in runs if each.kind == kind]
        named, drifts = Counter(each.named for each in own), [each.drifts for each in own]
        delay = np.median([each.delay for each in own])
        counts = (named[name] or "" for name in NAMES)
        rows.append([kind, KINDS[kind][0] or "", *counts, f"{delay:,.0f}" if delay < np.inf else "", max(drifts)])
    print_table(["what happens", "true cause", *NAMES, "median delay", "most drifts"], rows)
    kept = [each for each in runs if KINDS[each.kind][0] != "concept"]
    reported, faults = [each for each in runs if each.named != "nothing"], [e for e in runs if e.named == "data_fault"]
    print(f"Right in {sum(map(is_right, runs))} of {len(runs)} runs,", end=" ")
    print(f"and in {sum(map(is_right, reported))} of the {len(reported)} that report a change.")
    print(f"A drift in {sum(each.drifts > 0 for each in kept)} of {len(kept)} runs that keep their concept.")
    print(f"The broken feature is named first in {sum(each.names_culprit for each in faults)} of {len(faults)} faults.")
    if lost := [each.lost for each in runs if each.kind == "erosion"]:
        print(f"Points lost to erosion by its first drift: median {np.median(lost):.1f}, at most {max(lost):.1f}.")
    print()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=1000, help="the method was tuned on seeds below 1000")
    parser.add_argument("--seeds", type=int, default=5, help="for each world and kind")
    parser.add_argument("--long-seeds", type=int, default=3, help="for the daily cycles and erosion")
    parser.add_argument("--only", default="", help="part of a kind's name")
    arguments = parser.parse_args()
    jobs = [
        (world, kind, arguments.first_seed + seed)
        for kind in KINDS
        if arguments.only in kind
        for world in WORLDS
        for seed in range(arguments.long_seeds if kind in LONG else arguments.seeds)
    ]
    runs = [each for pair in in_parallel(run, jobs) for each in pair]
    for with_scores in (True, False):
        print("With scores:\n" if with_scores else "Without scores:\n")
        print_results([each for each in runs if each.with_scores == with_scores])
