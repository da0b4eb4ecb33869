"""What a service earns, and what it risks, by serving the published models: `replay --serve` on known traffic."""

import argparse
import csv
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from river import forest, linear_model, preprocessing

import streamproc
from benchmarks.harness import in_parallel, print_table
from benchmarks.production.happenings import BEFORE, KINDS, concept, generate
from benchmarks.production.worlds import WORLDS, take
from streamproc.decoding.batch import usable_records
from streamproc.files.source import FileSource
from streamproc.learning.adaptation import score
from streamproc.serving.choice import Choice

HORIZON, NEXT = 10_000, 2000
POINTS_LOST = {"linear": 9, "curved": 8}
REFIT_EVERY = 500
PARTS = ("drifts", "steady", "public")


class Served(NamedTuple):
    summary: object
    labels: np.ndarray
    predictions: np.ndarray
    models: int
    gains: list[float]
    """For each model marked better, its quality over the next records, less that of what it replaced."""


def serve(records, **options):
    with tempfile.TemporaryDirectory() as folder:
        result = streamproc.replay(records, predictions=(path := Path(folder, "served.csv")), progress=False, **options)
        with path.open() as file:
            _, labels, predictions, *_ = np.array(list(csv.reader(file))[1:]).T
    models = [event for event in result.events if event.type == "model" and not event.saving]
    gains = gains_of(models, records) if options.get("serve") else []
    return Served(result.summary, labels, predictions, len(models), gains)


def gains_of(models, records):
    """A model that comes too near the end to be judged is left out."""
    choice, gains = Choice(), []
    for event in models:
        replaced, start = choice.offers[:1], event.trained_to_offset + 1
        if choice.consider(event) and event.better and start + NEXT <= len(records):
            rows = [record for _, record in usable_records(enumerate(records[start : start + NEXT]))]
            gains.append(quality_on(rows, choice.offers[:1]) - quality_on(rows, replaced))
    return gains


def quality_on(rows, offers):
    predictions = [row.prediction for row in rows]
    if offers:
        predictions = offers[0].model.predict([row.features for row in rows], [row.score for row in rows])
    return score([row.label for row in rows], predictions).quality


def trees_afresh(world, traffic):
    """They are told where the change is, and are fitted again and again on all the records since."""
    predictions = traffic.predictions.copy()
    for start in range(BEFORE + REFIT_EVERY, len(predictions), REFIT_EVERY):
        since, ahead = slice(BEFORE, start), slice(start, start + REFIT_EVERY)
        trees = world.fit(take(traffic.table, since), traffic.labels[since])
        predictions[ahead] = world.scores(take(traffic.table, ahead), trees) >= 0.5
    return predictions


def online(model, records):
    """It learns from every record, with the deployed score's logit among its features."""
    predictions = []
    for record in records:
        chance = np.clip(record["score"], 1e-5, 1 - 1e-5)
        row = {"logit": float(np.log(chance / (1 - chance)))}
        for name, value in record["features"].items():
            row |= {f"{name}={value}": 1.0} if isinstance(value, str | None) else {name: value}
        predictions.append(int(bool(model.predict_one(row))))
        model.learn_one(row, bool(record["label"]))
    return np.array(predictions)


def after_a_drift(name, shape, seed, with_peers):
    """The deployed model's accuracy before and after, and each method's after."""
    world = WORLDS[name](np.random.default_rng([seed, list(WORLDS).index(name), list(POINTS_LOST).index(shape)]))
    traffic = concept(world, shape, POINTS_LOST[shape], np.arange(BEFORE + HORIZON) >= BEFORE)
    records = traffic.records(with_scores=True)
    served = serve(records, serve=True)
    methods = {"**streamproc**": served.predictions.astype(int)}
    if with_peers:
        methods["trees fitted afresh, told of the change"] = trees_afresh(world, traffic)
        logistic = preprocessing.StandardScaler() | linear_model.LogisticRegression()
        methods["river logistic regression, with the score"] = online(logistic, records)
        methods["river adaptive random forest, with the score"] = online(forest.ARFClassifier(seed=0), records)
    hits = traffic.predictions == traffic.labels
    accuracies = {method: np.mean((each == traffic.labels)[BEFORE:]) for method, each in methods.items()}
    return hits[:BEFORE].mean(), hits[BEFORE:].mean(), accuracies, served.gains


def drifts(seeds, with_peers):
    jobs = [(world, shape, seed, with_peers) for shape in POINTS_LOST for world in WORLDS for seed in seeds]
    runs, rows = in_parallel(after_a_drift, jobs), []
    for shape in POINTS_LOST:
        before, after, found, _ = zip(
            *(run for run, job in zip(runs, jobs, strict=True) if job[1] == shape), strict=True
        )
        before, after = np.array(before), np.array(after)
        rows.append([shape, f"the deployed model, {before.mean():.3f} before", f"{after.mean():.3f}", "", ""])
        for method in found[0]:
            accuracy = np.array([each[method] for each in found])
            overall, each = (accuracy - after).sum() / (before - after).sum(), (accuracy - after) / (before - after)
            rows.append([shape, method, f"{accuracy.mean():.3f}", f"{overall:.0%}", f"{each.min():.0%}"])
    print(f"Over the {HORIZON:,} records after a drift, {len(jobs) // len(POINTS_LOST)} runs of each shape:\n")
    print_table(["change", "method", "accuracy", "of the loss won back", "in the worst run"], rows)
    return [gain for *_, gains in runs for gain in gains]


def qualities(summary):
    """Served and logged, in points."""
    found = summary.serving
    served = found.served_accuracy + found.served_balanced_accuracy
    return 50 * served, 50 * (found.logged_accuracy + found.logged_balanced_accuracy)


def with_one_concept(world, kind, seed):
    served = serve(generate(world, kind, seed).records(with_scores=True), serve=True)
    ours, logged = qualities(served.summary)
    return logged - ours, served.models, served.gains


def steady(seeds, only):
    kinds = [kind for kind, (cause, _) in KINDS.items() if cause != "concept" and only in kind]
    jobs = [(world, kind, seed) for kind in kinds for world in WORLDS for seed in seeds]
    runs, rows = in_parallel(with_one_concept, jobs) if jobs else [], []
    for kind in kinds:
        costs, models, _ = zip(*(run for run, job in zip(runs, jobs, strict=True) if job[1] == kind), strict=True)
        rows.append([kind, np.mean(costs), max(costs), max(models)])
    print("Points of quality that serving costs where the concept stays. A gain is negative.\n")
    print_table(["what happens", "mean cost", "highest cost", "most models"], rows)
    return [gain for *_, gains in runs for gain in gains]


def public_stream(path):
    with FileSource(path, lambda note: None) as file:
        records = list(file)
    if "prediction" not in records[0]:
        served = serve(records, train=2000)
        return [f"accuracy {np.mean(served.labels == served.predictions):.1%}", "", served.models], []
    served = serve(records, serve=True)
    return [*qualities(served.summary), served.models], served.gains


def public(data, only):
    names = [name for name in ("flights", "census", "insects") if only in name]
    runs = in_parallel(public_stream, [(data / f"{name}.csv.gz",) for name in names]) if names else []
    rows = [[name, *cells] for name, (cells, _) in zip(names, runs, strict=True)]
    print_table(["stream", "quality served", "quality logged", "model events"], rows)
    return [gain for _, gains in runs for gain in gains]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", choices=PARTS, action="append", help="only this part; may be repeated")
    parser.add_argument("--data", type=Path, help="the folder with the public files")
    parser.add_argument("--first-seed", type=int, default=1000, help="the method was tuned on seeds below 1000")
    parser.add_argument("--seeds", type=int, default=5, help="for each world, and each shape or kind")
    parser.add_argument("--only", default="", help="part of the name of a steady kind or a public stream")
    parser.add_argument("--no-peers", action="store_true", help="leave out the trees and river, which take longest")
    arguments = parser.parse_args()
    if "public" in (arguments.part or ()) and not arguments.data:
        parser.error("--part public needs --data")
    parts, seeds = arguments.part or PARTS, range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    gains = drifts(seeds, not arguments.no_peers) if "drifts" in parts else []
    gains += steady(seeds, arguments.only) if "steady" in parts else []
    gains += public(arguments.data, arguments.only) if "public" in parts and arguments.data else []
    worse = [-100 * gain for gain in gains if gain < 0]
    print(f"Worse than what they replaced, on the next {NEXT:,} records: {len(worse)} of {len(gains)} better models.")
    if worse:
        print(f"They lost {np.median(worse):.2f} points of quality in the median, and {max(worse):.2f} at most.")


if __name__ == "__main__":
    main()
