"""The models command."""

from pathlib import Path
from typing import Annotated

import typer

from streamproc.cli.commands import CommandError, UsageError
from streamproc.cli.output import EventPrinter, JsonFlag
from streamproc.cli.terminal import note
from streamproc.cli.worker import Input
from streamproc.events import ModelPublished
from streamproc.kafka.connection import Connection
from streamproc.support.text import printable

_HEADER = ("version", "model", "method", "records", "accuracy", "deployed", "better", "drift")


def models(
    connection: Connection,
    source: Input,
    model: Annotated[str | None, typer.Option(metavar="NAME", help="Only this value of the `model` field.")] = None,
    partition: Annotated[int | None, typer.Option(metavar="N", help="Only this partition of the topic.")] = None,
    export: Annotated[
        str | None, typer.Option(metavar="VERSION", help="Write this model. `latest` is the latest better one.")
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
    found: dict[str, ModelPublished] = {}
    with TopicReader(connection, f"{source.topic}.models") as reader:
        for event in new_models(reader, {}):
            if model in (None, event.model) and partition in (None, event.partition) and event.id not in found:
                if not export:
                    found[event.id] = event if as_json else event.model_copy(update={"classifier": {}})
                elif export == event.version or (export == "latest" and event.better):
                    found[event.id] = event
    if export:
        _export(list(found.values()), export, out)
    elif as_json:
        for event in found.values():
            EventPrinter(as_json=True).print(event)
    elif found:
        rows = [_HEADER, *map(_cells, found.values())]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            print("  ".join(map(str.ljust, row, widths)).rstrip())
    else:
        note("No such model has been published. One follows each drift.")


def _cells(event: ModelPublished) -> tuple[str, ...]:
    accuracies = (f"{scores.accuracy:.1%}" for scores in (event.scores, event.deployed_scores))
    cells = (event.version, event.model, event.method, str(event.training_records), *accuracies)
    return tuple(map(printable, (*cells, "yes" if event.better else "no", event.drift_id)))


def _export(events: list[ModelPublished], version: str, out: Path | None) -> None:
    if not events:
        raise CommandError(f"there is no model '{version}': list them without --export")
    if len(names := sorted({event.model for event in events})) > 1:
        raise UsageError(f"several streams have such a model, so give --model: {', '.join(names[:10])}")
    if out:
        out.write_bytes(events[-1].to_json())
        note(f"Wrote version {events[-1].version} to {out}.")
    else:
        EventPrinter(as_json=True).print(events[-1])
