"""The commands of an engineer on call: status, ack, mute, accept, forget and export."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from pydantic import Field

from streamproc.cli.commands import CommandError
from streamproc.cli.options import reading_settings
from streamproc.cli.output import EventPrinter, JsonFlag
from streamproc.cli.terminal import note
from streamproc.cli.worker import Input, Reading
from streamproc.decoding.decoder import Decoder
from streamproc.decoding.options import InputFormat
from streamproc.kafka.connection import Connection
from streamproc.status_text import status_lines
from streamproc.support.text import counted, printable

if TYPE_CHECKING:
    from streamproc.control import Action

PAGING_STATUS = 3

IncidentId = Annotated[str, typer.Argument(metavar="INCIDENT", help="Its id, or the first six or more characters.")]
By = Annotated[str | None, typer.Option(metavar="NAME", help="Who says so. Unset, the Kafka user or your login.")]
Reason = Annotated[str, typer.Option("--reason", "--why", metavar="TEXT", help="Why.", show_default=False)]


class Group(Input):
    group: str = Field("streamproc", description="The workers' group.")


class Records(Reading, Group):
    pass


def status(connection: Connection, source: Group, as_json: JsonFlag = False) -> None:
    """Say how each model stands, the worst first.

    The exit status is 3 if an incident pages and is not muted, 1 if no pool has saved for a minute, and else 0.

    Examples:
      streamproc status --broker localhost:9092 --topic scores
    """
    from streamproc.operating.status import statuses

    found, printer = statuses(connection, source.topic, source.group), EventPrinter(as_json)
    for each in found:
        if as_json:
            printer.print(each)
        else:
            print("\n".join(map(printable, status_lines(each))))
    if is_stale := any(each.is_stale for each in found):
        note("warning: a pool has not saved for over a minute, so this is out of date. Is a worker running?")
    if any(each.pages for each in found):
        raise typer.Exit(PAGING_STATUS)
    if is_stale or not found:
        raise CommandError("nothing is known of the present" if found else "no model has been judged yet")


def ack(
    incident: IncidentId,
    connection: Connection,
    source: Group,
    by: By = None,
    reason: Reason = "",
    as_json: JsonFlag = False,
) -> None:
    """Take an incident on. It stays open, and its events say who has it.

    Examples:
      streamproc ack 59532015bc80e3dc8108aa9c --broker localhost:9092 --topic scores --reason 'looking at it'
    """
    _tell(connection, source, "ack", as_json, incident=incident, by=by, reason=reason)


def mute(
    connection: Connection,
    source: Group,
    incident: Annotated[str | None, typer.Argument(metavar="[INCIDENT]", help="Its id, or the start of that.")] = None,
    model: Annotated[str | None, typer.Option(metavar="NAME", help="Mute all of this model's, new ones too.")] = None,
    duration: Annotated[
        str, typer.Option("--for", metavar="DURATION", help="Such as 30m or 2d. 0 ends a mute.")
    ] = "1h",
    by: By = None,
    reason: Reason = "",
    as_json: JsonFlag = False,
) -> None:
    """Keep an incident or a model from paging for a while. What is still open then pages again.

    Examples:
      streamproc mute --broker localhost:9092 --topic scores --model default --for 2h --reason 'planned backfill'
    """
    _tell(connection, source, "mute", as_json, incident=incident, model=model, duration=duration, by=by, reason=reason)


def accept(
    incident: IncidentId,
    connection: Connection,
    source: Group,
    by: By = None,
    reason: Reason = "",
    as_json: JsonFlag = False,
) -> None:
    """Resolve an incident, and make the model's present level its baseline.

    Examples:
      streamproc accept 59532015bc80e3dc8108aa9c --broker localhost:9092 --topic scores --reason 'a new market'
    """
    _tell(connection, source, "accept", as_json, incident=incident, by=by, reason=reason)


def forget(
    model: Annotated[str, typer.Argument(metavar="MODEL", help="Its name in the records' `model` field.")],
    connection: Connection,
    source: Group,
    by: By = None,
    reason: Reason = "",
    as_json: JsonFlag = False,
) -> None:
    """Resolve a retired model's incidents, and drop what was learnt of it. If it comes again, it is judged as new.

    Examples:
      streamproc forget fraud-2024 --broker localhost:9092 --topic scores
    """
    _tell(connection, source, "forget", as_json, model=model, by=by, reason=reason)


def export(
    incident: IncidentId,
    connection: Connection,
    source: Records,
    input_format: InputFormat,
    out: Annotated[
        Path | None,
        typer.Option("--out", "--output", metavar="FILE", help="A .parquet or .csv. Unset, the id names it."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Write a model's labelled records since an incident's change, from all partitions, ready to train on.

    Examples:
      streamproc export 59532015bc80e3dc8108aa9c --broker localhost:9092 --topic scores --out since.parquet
    """
    from streamproc.operating.export import export_records
    from streamproc.operating.incidents import find_incident

    settings = reading_settings(source, input_format)
    found = find_incident(connection, source.topic, source.group, incident)
    written = export_records(connection, found, Decoder(input_format, settings, 30, topic=source.topic), out)
    for warning in written.warnings:
        note(f"warning: {warning}")
    if as_json:
        EventPrinter(as_json).print(written)
    else:
        print(printable(f"Wrote {counted(written.records, 'record')} to {written.path}."))


def _tell(connection: Connection, source: Group, action: "Action", as_json: bool, **said: Any) -> None:
    from streamproc.operating.incidents import tell

    command = tell(connection, source.topic, source.group, action, **said)
    if as_json:
        EventPrinter(as_json).print(command)
        return
    subject = f"incident {command.incident_id}" if command.incident_id else f"model '{command.model}'"
    until = f" until {command.until:%Y-%m-%dT%H:%M:%SZ}" if command.until else ""
    print(printable(f"Sent: {action} {subject}{until}, by {command.by}. Running workers act on it within seconds."))
