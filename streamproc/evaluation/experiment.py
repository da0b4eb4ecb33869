"""Runs detectors over streams, on all cores, and sums up the runs."""

import functools
import gc
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, cast

import joblib
import numpy as np

from streamproc.baselines.methods import ADAPTIVE, DEFAULT, Method, method_named
from streamproc.decoding.batch import Batch
from streamproc.evaluation import measures
from streamproc.evaluation.streams import Stream
from streamproc.events import Drift, Published, Suspected
from streamproc.records import DEFAULT_MODEL, Case, Label
from streamproc.replaying.closed_loop import ClosedLoop
from streamproc.replaying.detector_replay import SingleLayerLearner
from streamproc.replaying.two_layers import TwoLayerLearner
from streamproc.support.compiled import Floats, Ints

FORMAT_VERSION = 1
_BATCH = 4096
_TOPIC = "evaluation"


class Run(NamedTuple):
    detections: dict[int, int]
    """For each row at which a drift was detected, the row at which that was known."""
    suspicions: int
    """Alarms of the first layer."""
    tally: Ints


@dataclass(frozen=True)
class Plan:
    streams: Sequence[Stream]
    detectors: Sequence[str]
    runs: int
    seed: int = 0
    data: Path = Path()
    settings: Mapping[str, Any] = field(default_factory=dict)
    """On top of each stream's own."""

    def runs_of(self, stream: Stream) -> int:
        """A file with unknown drifts cannot be shuffled, so every run would be the same."""
        return 1 if stream.drifts is None else self.runs

    @property
    def records(self) -> int:
        return sum(stream.length * self.runs_of(stream) for stream in self.streams) * len(self.detectors)


@dataclass(frozen=True)
class Result:
    stream: Stream
    detector: str
    runs: list[Run]

    @property
    def tallies(self) -> Ints:
        return np.array([run.tally for run in self.runs])

    def detection(self, allowed_delay: int) -> measures.Detection:
        if self.stream.drifts is None:
            return measures.Detection(None, None, None)
        return measures.score_detection([list(run.detections) for run in self.runs], self.stream.drifts, allowed_delay)

    def summary(self) -> dict[str, Any]:
        drifts, allowed = self.stream.drifts or (), self.stream.allowed_delay or 0
        waits = [
            run.detections[detected] - drift
            for run in self.runs
            for drift, detected in measures.true_detections(list(run.detections), drifts, allowed).items()
        ]
        line = {
            "schema_version": FORMAT_VERSION,
            "stream": self.stream.name,
            "detector": self.detector,
            "runs": len(self.runs),
            **self.detection(allowed)._asdict(),
            "confirmed_delay": sum(waits) / len(waits) if waits else None,
            "allowed_delay": self.stream.allowed_delay,
            "records": len(self.runs) * (self.stream.length - self.stream.train),
            "suspicions": sum(run.suspicions for run in self.runs),
            "detections": sum(len(run.detections) for run in self.runs),
        }
        for name, values in measures.score_classification(self.tallies.sum(axis=1)).items():
            line[name], line[f"{name}_margin"] = map(float, measures.mean_and_margin(values))
        return {name: _plain(value) for name, value in line.items()}


def run_plan(plan: Plan, jobs: int | None = None) -> Iterator[tuple[Stream, str, Run]]:
    """Stream by stream, and each detector's runs in order. No result depends on `jobs`, or on the rest of the plan."""
    tasks = [(stream, *task) for stream in plan.streams for task in _in_order(plan.detectors, plan.runs_of(stream))]
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        pool = joblib.Parallel(min(jobs or joblib.cpu_count(), len(tasks)), return_as="generator", batch_size=1)
        runs = pool(joblib.delayed(_run_task)(plan, *task) for task in tasks)
    try:
        for (stream, detector, _), run in zip(tasks, runs, strict=True):
            yield stream, detector, run
    finally:
        # If the caller leaves early this ends the processes, and joblib's advice on wasted tasks helps nobody.
        with warnings.catch_warnings(action="ignore"):
            runs.close()


def run_method(method: Method, features: Floats, labels: Ints, train: int) -> Run:
    def read(first: int, last: int) -> Iterator[tuple[int, dict[str, Any]]]:
        rows = zip(features[first : last + 1].tolist(), labels[first : last + 1].tolist(), strict=True)
        return enumerate(({"features": row, "label": label} for row, label in rows), first)

    if method.new_detector:
        loop = ClosedLoop(SingleLayerLearner(method.new_detector, method.settings, _TOPIC, 0, train), train)
    else:
        loop = ClosedLoop(TwoLayerLearner(method.settings, _TOPIC, 0, read), train)
    # The labels are class numbers and the features an array already, so no message is made or parsed.
    cases = [Case(label, label, DEFAULT_MODEL, None) for label in range(labels.max() + 1)]
    stream = Batch(np.arange(len(labels)), cases, labels.astype(np.int64), {}, None, [{}] * len(labels))
    events: list[Published] = []
    predictions: list[Any] = []
    for start in range(0, len(labels), _BATCH):
        rows = features[start : start + _BATCH]
        events += loop.process(stream[start : start + _BATCH], rows if method.new_detector else rows.tolist())
        predictions += [cast(Label, each.prediction) for each in loop.take_predictions()]
    events += loop.close()
    return Run(
        {event.detected_offset: event.confirmed_offset for event in events if isinstance(event, Drift)},
        sum(isinstance(event, Drift if method.new_detector else Suspected) for event in events),
        measures.tally(labels, np.array(predictions)),
    )


def _in_order(detectors: Sequence[str], runs: int) -> list[tuple[str, int]]:
    """After an install, one process compiles the pipeline while the others run baselines, and then load its work."""
    compiled = [name for name in detectors if name.removeprefix(ADAPTIVE) in ("LFR", "any-of", "HLFR", DEFAULT)]
    first = [(name, 0) for name in compiled[-1:]]
    baselines = [(name, number) for number in range(runs) for name in detectors if name not in compiled]
    return (
        first
        + baselines
        + [(name, number) for number in range(runs) for name in compiled if (name, number) not in first]
    )


def _run_task(plan: Plan, stream: Stream, detector: str, number: int) -> Run:
    _freeze_imports()
    method = method_named(detector, {"window": stream.train, **stream.settings, **plan.settings}, stream.parameters)
    return run_method(method, *stream.rows(plan.seed, number, plan.data), stream.train)


@functools.cache
def _freeze_imports() -> None:
    """The pipeline makes an object of every row, and the collector would walk all of numba and scipy each time."""
    gc.freeze()


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return None if math.isnan(value) else round(value, 4)
    return value
