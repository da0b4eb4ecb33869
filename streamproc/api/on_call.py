"""The Python twins of `status`, `ack`, `mute`, `accept`, `forget` and `export`."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Unpack

from streamproc.api.arguments import builtin_errors, check_names, settings_from
from streamproc.api.keywords import ConnectionKeywords, ExportKeywords
from streamproc.control import Command, Status
from streamproc.decoding.decoder import Decoder
from streamproc.decoding.options import InputFormat
from streamproc.kafka.connection import Connection
from streamproc.operating.export import Export, export_records
from streamproc.operating.incidents import find_incident, tell
from streamproc.operating.status import statuses
from streamproc.settings import Settings

_GROUP = "streamproc"


def status(*, broker: str, topic: str, group: str = _GROUP, **login: Unpack[ConnectionKeywords]) -> list[Status]:
    """How each model stands, the worst first."""
    with _connected("status", broker, login) as connection:
        return statuses(connection, topic, group)


def ack(
    incident: str,
    *,
    broker: str,
    topic: str,
    by: str | None = None,
    reason: str = "",
    group: str = _GROUP,
    **login: Unpack[ConnectionKeywords],
) -> Command:
    """Take an incident on."""
    with _connected("ack", broker, login) as connection:
        return tell(connection, topic, group, "ack", incident=incident, by=by, reason=reason)


def mute(
    incident: str | None = None,
    *,
    broker: str,
    topic: str,
    model: str | None = None,
    duration: str = "1h",
    by: str | None = None,
    reason: str = "",
    group: str = _GROUP,
    **login: Unpack[ConnectionKeywords],
) -> Command:
    """Keep an incident or a model from paging for `duration`. "0" ends a mute."""
    with _connected("mute", broker, login) as connection:
        said: dict[str, Any] = {"incident": incident, "model": model, "duration": duration}
        return tell(connection, topic, group, "mute", by=by, reason=reason, **said)


def accept(
    incident: str,
    *,
    broker: str,
    topic: str,
    by: str | None = None,
    reason: str = "",
    group: str = _GROUP,
    **login: Unpack[ConnectionKeywords],
) -> Command:
    """Resolve an incident, and make the model's present level its baseline."""
    with _connected("accept", broker, login) as connection:
        return tell(connection, topic, group, "accept", incident=incident, by=by, reason=reason)


def forget(
    model: str, *, broker: str, topic: str, by: str | None = None, reason: str = "", **login: Unpack[ConnectionKeywords]
) -> Command:
    """Resolve a retired model's incidents, and drop what was learnt of it."""
    with _connected("forget", broker, login) as connection:
        return tell(connection, topic, _GROUP, "forget", model=model, by=by, reason=reason)


def export(
    incident: str,
    out: str | os.PathLike[str] | None = None,
    *,
    broker: str,
    topic: str,
    group: str = _GROUP,
    **options: Unpack[ExportKeywords],
) -> Export:
    """Write a model's labelled records since an incident's change to a .parquet or a .csv file."""
    with _connected("export", broker, options, ExportKeywords) as connection:
        decoder = Decoder(settings_from(InputFormat, options), settings_from(Settings, options), 30, topic=topic)
        found = find_incident(connection, topic, group, incident)
        return export_records(connection, found, decoder, None if out is None else Path(out))


@contextmanager
def _connected(
    name: str, broker: str, given: Mapping[str, Any], known: type = ConnectionKeywords
) -> Iterator[Connection]:
    check_names(name, given, known.__annotations__)
    with builtin_errors():
        yield settings_from(Connection, given, broker=broker)
