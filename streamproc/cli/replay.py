"""The replay command."""

import csv
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from pydantic import Field
from pydantic_settings import BaseSettings, SettingsConfigDict

from streamproc.cli.commands import CommandError, UsageError
from streamproc.cli.gate import DriftGate
from streamproc.cli.options import Deferred
from streamproc.cli.output import EventPrinter, JsonFlag
from streamproc.cli.report_file import batch_size_for_report, reporting
from streamproc.cli.terminal import note, progress
from streamproc.decoding.advice import refusal_advice
from streamproc.decoding.decoder import Decoder
from streamproc.decoding.errors import RegistryError
from streamproc.decoding.options import InputFormat
from streamproc.events import Candidate, DeadLetter, Published
from streamproc.files.options import FileFormat
from streamproc.kafka.connection import Connection
from streamproc.records import Label
from streamproc.replaying.partitions import (
    REGISTRY_PATIENCE,
    Job,
    Tally,
    WritePredictions,
    processes_for,
    replay_in_processes,
    replay_partition,
)
from streamproc.replaying.sources import Source, open_file, open_topic, split_address
from streamproc.settings import Settings

if TYPE_CHECKING:
    from streamproc.baselines.methods import Method

Emit = Callable[[Published], None]


class ReplayOptions(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="STREAMPROC_", frozen=True, extra="forbid", title="Replay")

    train: int = Field(500, ge=2, description="For a source with no predictions: the rows that train the first model.")
    batch_size: int = Field(5000, ge=1, le=1_000_000, description="Records read at a time. It changes no result.")
    jobs: int | None = Field(None, ge=1, le=1024, description="Processes for a topic's partitions. Unset, the cores.")


def replay(
    source: Annotated[
        str,
        typer.Argument(
            metavar="SOURCE",
            help="A CSV, JSON Lines, Parquet or ARFF file, - for standard input, or kafka://HOST:PORT/TOPIC.",
        ),
    ],
    options: ReplayOptions,
    input_format: InputFormat,
    file_format: FileFormat,
    settings: Settings,
    connect: Annotated[Callable[..., Connection], Deferred(Connection, "broker")],
    start: Annotated[
        str | None,
        typer.Option("--from", metavar="WHERE", help="The first record: an offset, an ISO time, or an age such as 7d."),
    ] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="WHERE", help="The last record, written alike.")] = None,
    labels: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A file of labels, to join by id with the source's predictions.")
    ] = None,
    predictions: Annotated[
        Path | None,
        typer.Option(metavar="OUT.csv", help="For a source with no predictions: write offset,label,prediction here."),
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="OUT.html", help="Write the result as one page that works offline.")
    ] = None,
    publish: Annotated[
        bool, typer.Option("--publish", help="Also send the events to the topic's output topics.")
    ] = False,
    detector: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="Use one of the paper's detectors, such as DDM or A-HLFR, or one of river's."
        ),
    ] = None,
    fail_on_drift: Annotated[
        bool, typer.Option("--fail-on-drift", help="Exit with status 3 after a drift or another confirmed change.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Look for drift in a file or in a topic's history. Live workers are not affected.

    A source with no predictions runs closed-loop: a model is trained on its first rows, and adapted after each drift.

    Examples:
      streamproc replay history.csv --report report.html
      streamproc replay payments.csv --label fraud --prediction score --threshold 0.8
      streamproc replay kafka://localhost:9092/scores --from 7d --fail-on-drift
    """
    method = None if detector is None else _method(detector, settings, publish)
    if report:
        if method and method.new_detector:
            raise UsageError(f"--report draws the four rates of streamproc's monitor, which {method.name} replaces")
        options = options.model_copy(update={"batch_size": batch_size_for_report(options.batch_size)})
    printer = EventPrinter(as_json, brief=True)
    gate = DriftGate()
    listeners: list[Emit] = [printer.print, gate.observe]
    decoder = Decoder(input_format, settings, REGISTRY_PATIENCE)
    with ExitStack() as stack:
        stack.enter_context(_registry_errors())
        if source.startswith("kafka://"):
            if labels:
                raise UsageError("--labels joins two files; for topics, run `streamproc worker --role joiner`")
            broker, topic = split_address(source)
            connection = connect(broker=broker)
            opened = stack.enter_context(open_topic(connection, topic, start, end, options.batch_size, decoder))
            if publish:
                listeners.append(stack.enter_context(_publishing(connection, topic)))
        elif publish:
            raise UsageError("--publish needs a kafka:// source; load the file with `streamproc produce` first")
        elif labels:
            from streamproc.replaying.joined_files import open_joined_files

            joined = open_joined_files(Path(source), labels, start, end, options.batch_size, decoder, file_format)
            opened = stack.enter_context(joined)
        else:
            opened = stack.enter_context(open_file(Path(source), start, end, options.batch_size, decoder, file_format))
        _announce(opened, options)
        write = stack.enter_context(_predictions_file(predictions, source, opened))
        show_progress = stack.enter_context(progress("Replayed"))
        job = Job(settings, options.train, options.batch_size, detector if method else None, input_format, bool(report))
        tally = Tally(show_progress)
        if report:
            used = [Path(source), labels, predictions]
            listeners.append(stack.enter_context(reporting(report, used, opened.topic, settings, tally)))
        listeners.append(stack.enter_context(_advising(decoder, tally)))
        if (jobs := processes_for(opened, options.jobs)) > 1:
            events = replay_in_processes(opened, job, jobs, tally)
        else:
            events = chain.from_iterable(
                replay_partition(opened, each, job, tally, write) for each in opened.partitions
            )
        for event in events:
            for listener in listeners:
                listener(event)
    printer.summarise(opened.topic, tally.records, tally.dead_letters, tally.tombstones)
    if report:
        note(f"The report is in {report}")
    if fail_on_drift:
        gate.enforce(tally.records)


def _method(name: str, settings: Settings, publish: bool) -> "Method | None":
    """None for the pipeline with the settings as they are."""
    from streamproc.baselines.methods import DEFAULT, method_named

    try:
        method = method_named(name, settings.model_dump(exclude_unset=True))
    except ValueError as error:
        raise UsageError(str(error)) from None
    if method.name == DEFAULT:
        if settings.profile != "default":
            raise UsageError(f"--detector {DEFAULT} is the default profile, but the profile is '{settings.profile}'")
        return None
    if method.new_detector:
        if publish:
            raise UsageError(f"--publish sends confirmed drifts only, and {method.name} has no test to confirm them")
        note(f"{method.name} has no second layer, so every alarm is shown as a drift, with a p-value of 1.")
    return method


def _announce(source: Source, options: ReplayOptions) -> None:
    if not source.partitions:
        note(f"'{source.topic}' has no records in that range.")
    elif source.lacks_predictions:
        note(f"There are no predictions, so the first {options.train:,} rows train a model (--train).")
    elif "train" in options.model_fields_set:
        note("The source has predictions of its own, so --train is not used.")


@contextmanager
def _registry_errors() -> Iterator[None]:
    try:
        yield
    except RegistryError as error:
        raise CommandError(str(error)) from None


@contextmanager
def _advising(decoder: Decoder, tally: Tally) -> Iterator[Emit]:
    """Also when the replay fails or is interrupted, since refused records may be why."""
    first: DeadLetter | None = None
    refused = 0

    def listen(event: Published) -> None:
        nonlocal first, refused
        if isinstance(event, DeadLetter):
            first, refused = first or event, refused + 1

    try:
        yield listen
    finally:
        total = max(tally.read - tally.tombstones, tally.records + refused)
        for line in refusal_advice(first, refused, total, decoder) if first else ():
            note(line)


@contextmanager
def _publishing(connection: Connection, topic: str) -> Iterator[Emit]:
    from streamproc.kafka.publisher import Publisher
    from streamproc.kafka.topics import ensure_output_topics

    ensure_output_topics(connection, topic)
    with Publisher(connection) as publisher:
        # A live validator would act on a candidate, and this replay has judged it already.
        yield lambda event: None if isinstance(event, Candidate) else publisher.publish(event)


@contextmanager
def _predictions_file(path: Path | None, address: str, source: Source) -> Iterator[WritePredictions]:
    if path is None:
        yield lambda rows: None
        return
    if not source.lacks_predictions:
        raise UsageError("--predictions is for a source that has no predictions of its own")
    if len(source.partitions) > 1:
        raise UsageError("--predictions needs a source with one partition, since its rows are told apart by offset")
    if path.exists() and Path(address).exists() and path.samefile(address):
        raise UsageError("--predictions would overwrite the source")
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(("offset", "label", "prediction"))
        yield lambda rows: writer.writerows((offset, _inert(label), _inert(guess)) for offset, label, guess in rows)


def _inert(label: Label) -> Label:
    """A spreadsheet would run a word that starts like a formula."""
    return f"'{label}" if isinstance(label, str) and len(label) > 1 and label[0] in "=+-@" else label
