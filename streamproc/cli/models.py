"""The models command."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from streamproc.cli.commands import CommandError, UsageError
from streamproc.cli.output import EventPrinter, JsonFlag
from streamproc.cli.terminal import note
from streamproc.cli.worker import Input
from streamproc.events import ModelPublished
from streamproc.kafka.connection import Connection
from streamproc.support.text import printable, ranges

_HEADER = (
    "version",
    "model",
    "method",
    "records",
    "accuracy",
    "deployed",
    "better",
    "drift",
    "partitions",
    "needs-score",
    "withdrawn",
)


def models(
    connection: Connection,
    source: Input,
    model: Annotated[str | None, typer.Option(metavar="NAME", help="Only this value of the `model` field.")] = None,
    partition: Annotated[int | None, typer.Option(metavar="N", help="Only those that cover this partition.")] = None,
    export: Annotated[
        str | None,
        typer.Option(
            metavar="VERSION", help="Write this model. `latest` is the latest better one that needs no score."
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Export here, and not to standard output.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """List the models published for a topic, the oldest first, or export one.

    Examples:
      streamproc models --broker localhost:9092 --topic scores
      streamproc models --broker localhost:9092 --topic scores --export latest
    """
    from streamproc.kafka.reader import TopicReader
    from streamproc.serving.catalogue import new_models

    if out and not export:
        raise UsageError("--out needs --export VERSION")
    with TopicReader(connection, f"{source.topic}.models") as reader:
        events = (
            event
            for event in new_models(reader, {})
            if model in (None, event.model) and partition in (None, event.partition, *event.partitions)
        )
        if export:
            _export(_chosen(events, export), out)
        elif as_json:
            for event in {event.id: event for event in events}.values():
                EventPrinter(as_json=True).print(event)
        else:
            _list(events)


def _list(events: Iterable[ModelPublished]) -> None:
    from streamproc.serving.choice import versions_in

    found: dict[tuple[int | None, str, bool, str], tuple[int, tuple[str, ...]]] = {}
    withdrawn_at: dict[tuple[int | None, str, bool], int] = {}
    for event in events:
        # Pooled models are one line, whichever partition gave each its offset.
        line = None if event.partitions else event.partition, event.model, event.saving is not None
        moment = event.trained_to_offset if event.position is None else event.position
        if event.is_an_end:
            withdrawn_at[line] = max(moment, withdrawn_at.get(line, 0))
        for each in versions_in(event):
            # Compaction may leave a withdrawal as a version's only event, and the model is older than that.
            found.setdefault((*line, each.version), (moment - each.is_an_end, _cells(each)))
    if not found:
        note("No such model has been published. One follows each drift.")
        return
    rows: list[tuple[str, ...]] = [_HEADER]
    rows += [(*cells, _yes(moment < withdrawn_at.get(key[:3], 0))) for key, (moment, cells) in found.items()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def _cells(event: ModelPublished) -> tuple[str, ...]:
    figures = [f"{scores.accuracy:.1%}" for scores in (event.scores, event.deployed_scores)]
    if saving := event.saving:
        figures = [f"{saving.name}={loss:.4g}" for loss in (saving.corrected, saving.own)]
    cells = (event.version, event.model, event.method, str(event.training_records), *figures)
    origin = event.drift_id or "-", ranges(event.partitions or [event.partition])
    needs_score = _yes(saving or event.classifier.get("score"))
    return tuple(map(printable, (*cells, _yes(event.better), *origin, needs_score)))


def _yes(fact: object) -> str:
    return "yes" if fact else "no"


def _chosen(events: Iterable[ModelPublished], version: str) -> ModelPublished:
    from streamproc.serving.choice import Choice

    is_latest = version == "latest"
    choices: dict[str, Choice] = {}
    for event in events:
        choices.setdefault(event.model, Choice(pinned=None if is_latest else version)).consider(event)
    # The latest of a classifier is one that gives classes, as it always was.
    offered = {
        name: choice
        for name, choice in choices.items()
        if choice.offers or (choice.correction and not (is_latest and choice.correction.correction.classes))
    }
    if not offered:
        why = "no better model stands, so your own should serve. " if is_latest and choices else ""
        raise CommandError(f"there is no model '{version}': {why}{'List' if why else 'list'} them without --export")
    if len(offered) > 1:
        raise UsageError(f"several streams have such a model, so give --model: {', '.join(sorted(offered)[:10])}")
    (choice,) = offered.values()
    if not (offers := choice.offers) and choice.correction:
        return choice.correction.event
    for event, model in offers:
        if not (is_latest and model.needs_score):
            if event.withdrawn:
                note(f"Version {event.version} has been withdrawn.")
            return event
    raise CommandError(
        "the only better model that stands needs your own model's score, and `latest` is one that needs none. "
        f"Export it with --export {offers[0].event.version}, and call predict(X, score=...)"
    )


def _export(event: ModelPublished, out: Path | None) -> None:
    if out:
        out.write_bytes(event.to_json())
        note(f"Wrote version {event.version} to {out}.")
    else:
        EventPrinter(as_json=True).print(event)
