"""What the benchmarks share: running the pipeline on arrays, on all cores, and printing a table."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor

from rich.console import Console
from rich.progress import track

from streamproc.decoding.batch import Batch, usable_records
from streamproc.events import Candidate
from streamproc.monitor.monitor import Monitor
from streamproc.validator.validator import Validator

BATCH = 20_000


def judged(length, records_between, settings, outcomes_between=None):
    """The events of the real monitor and validator, without refinements, on which no verdict depends."""
    monitor, validator, events = Monitor(settings, "benchmark", 0), Validator(settings), []

    def read(first, last):
        yield from usable_records(enumerate(records_between(first, last + 1), first))

    def validate(found):
        for event in found:
            events.append(event)
            if isinstance(event, Candidate) and (event.stage != "refine" or event.is_reference):
                events.extend(validator.process(event, read(*event.span)))

    for start in range(0, length, BATCH):
        records = (outcomes_between or records_between)(start, start + BATCH)
        validate(monitor.process(Batch.of(range(start, start + len(records)), records)))
    validate(monitor.close())
    return events


def alarms(stream, settings, versions=None):
    """The same for arrays."""

    def outcomes(start, end):
        pairs = zip(stream.labels[start:end].tolist(), stream.predictions[start:end].tolist(), strict=True)
        records = [{"label": label, "prediction": prediction} for label, prediction in pairs]
        if versions is not None:
            for record, version in zip(records, versions[start:end], strict=True):
                record["model_version"] = version
        return records

    def records(start, end):
        rows = zip(outcomes(start, end), stream.features[start:end].tolist(), strict=True)
        return [record | {"features": features} for record, features in rows]

    return judged(len(stream.labels), records, settings, outcomes)


def in_parallel(function, jobs):
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    console = Console(stderr=True)
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        results = pool.map(function, *zip(*jobs, strict=True))
        return list(track(results, total=len(jobs), console=console, transient=True, disable=not console.is_terminal))


def print_table(header, rows):
    """As Markdown, ready for the docs."""
    for cells in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in cells) + " |")
    print()
