"""The doctor command."""

import json
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict
from typing import Annotated

import typer
from pydantic import Field

from streamproc.cli.commands import UsageError
from streamproc.cli.options import reading_settings
from streamproc.cli.worker import Input, Reading
from streamproc.decoding.decoder import Decoder
from streamproc.decoding.options import InputFormat
from streamproc.diagnosis.findings import Finding
from streamproc.events import event_id
from streamproc.kafka.connection import BrokerError, Connection
from streamproc.support.text import printable


class Patient(Reading):
    model_config = Input.model_config | {"title": "Input"}

    group: str = Field("streamproc", description="The --group of the workers.")
    labels_optional: bool = Field(False, description="The --labels-optional of the workers.")
    pool: bool = Field(True, description="Check the topics and rights that pooling needs.")
    predictions_topic: str | None = Field(None, description="With --labels-topic: say whether joiners can share them.")
    labels_topic: str | None = Field(None, description="The --labels-topic of the joiner.")


def doctor(
    connection: Connection,
    source: Patient,
    input_format: InputFormat,
    sample: Annotated[
        int, typer.Option(metavar="N", min=1, max=100_000, help="How many of the latest records to check.")
    ] = 1000,
    strict: Annotated[bool, typer.Option("--strict", help="Exit with status 1 on a warning too.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON finding a line, then a summary.")] = False,
) -> None:
    """Check the connection, rights, topics, retention and latest records, and say what to fix.

    Run it with a worker's settings. It changes nothing, and exits with status 1 if it finds an error.

    Examples:
      streamproc doctor --broker localhost:9092 --topic scores
      streamproc doctor --config streamproc.toml --strict
    """
    from streamproc.diagnosis.examination import examine
    from streamproc.diagnosis.join_sharing import check_sharing
    from streamproc.kafka.names import group_and_changelog
    from streamproc.kafka.topics import check_topic_name

    try:
        check_topic_name(source.topic)
        check_topic_name(group_and_changelog(source.group, source.topic, "validator")[1])
    except BrokerError as error:
        raise UsageError(str(error)) from None
    settings = reading_settings(source, input_format)
    sharing: Iterable[Finding] = ()
    if source.predictions_topic and source.labels_topic:
        inputs = source.predictions_topic, source.labels_topic
        sharing = check_sharing(connection, source.topic, *inputs, sample, input_format, settings)
        input_format = InputFormat.standard()  # What the joiner writes.
    elif source.predictions_topic or source.labels_topic:
        raise UsageError("give both --predictions-topic and --labels-topic, or neither")
    decoder = Decoder(input_format, settings, patience=0, topic=source.topic)
    counts: Counter[str] = Counter()
    for finding in examine(connection, source.topic, source.group, sample, decoder, source.pool, sharing):
        counts[finding.status] += 1
        if as_json:
            _print_json("finding", asdict(finding))
        else:
            print(f"{finding.status:<8} {finding.check:<11} {printable(finding.message)}", flush=True)
            if finding.fix:
                print(f"{'':<20} fix: {printable(finding.fix)}", flush=True)
    if as_json:
        _print_json("diagnosis", {"errors": counts["error"], "warnings": counts["warning"]})
    else:
        print(f"Errors: {counts['error']}. Warnings: {counts['warning']}.")
    if counts["error"] or (strict and counts["warning"]):
        raise typer.Exit(1)


def _print_json(kind: str, fields: dict[str, object]) -> None:
    identity = event_id(kind, json.dumps(fields))
    print(json.dumps({"type": kind, "schema_version": 1, "id": identity, **fields}), flush=True)
