"""Finds an incident by its id, and writes what a person says of it."""

import getpass
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from streamproc.control import Action, Command
from streamproc.events import BadEvent, Incident, decode_event, event_id
from streamproc.incident_text import folded
from streamproc.kafka.connection import Connection
from streamproc.kafka.control import send_command
from streamproc.kafka.reader import TopicReader
from streamproc.operating.saved import Refused, saved_models
from streamproc.pool.silence import MERGE_HELD
from streamproc.support.durations import seconds_in
from streamproc.support.text import quoted

_SHORTEST_ID = 6
_LONGEST_MUTE = timedelta(days=90)  # A judgement: what should be quiet for longer should be accepted.


def told_incidents(connection: Connection, topic: str) -> dict[str, Incident]:
    """What `T.incidents` still holds of each."""
    known: dict[str, Incident] = {}
    with TopicReader(connection, f"{topic}.incidents") as reader:
        for partition, span in reader.spans().items():
            for _, value in reader.read(partition, span.start, span.stop - 1):
                with suppress(BadEvent):
                    if isinstance(event := decode_event(value), Incident):
                        known[event.incident_id] = folded(known.get(event.incident_id), event)
    return known


def find_incident(connection: Connection, topic: str, group: str, name: str) -> Incident:
    """By its id, or by the start of that."""

    def among(incidents: dict[str, Incident]) -> list[Incident]:
        return [each for key, each in incidents.items() if key.startswith(name) and len(name) >= _SHORTEST_ID]

    found = among(told_incidents(connection, topic))
    if not found:  # It may have outlasted its events.
        with suppress(Refused):
            models = saved_models(connection, topic, group, patience=0)
            found = among({each.incident_id: each for model, _ in models for each in model.open_incidents()})
    if len(found) != 1:
        trouble = "several incidents start with" if found else "no incident has the id"
        raise Refused(f"{trouble} {quoted(name)} on '{topic}': `streamproc status` lists the open ones")
    return found[0]


def tell(
    connection: Connection,
    topic: str,
    group: str,
    action: Action,
    *,
    incident: str | None = None,
    model: str | None = None,
    by: str | None = None,
    reason: str = "",
    duration: str | None = None,
) -> Command:
    """Raises Refused and BrokerError."""
    if (incident is None) == (model is None):
        raise Refused("give an incident's id or --model, and not both")
    until = None
    if duration is not None:
        try:
            length = timedelta(seconds=0 if duration == "0" else seconds_in(duration))
        except ValueError as error:
            raise Refused(f"--for {error}, or 0 to end a mute") from None
        if length > _LONGEST_MUTE:
            raise Refused(f"a mute lasts {_LONGEST_MUTE.days} days at most. To live with a loss, accept it")
        until = (datetime.now(UTC) + length).replace(microsecond=0)
    if incident is not None:
        found = find_incident(connection, topic, group, incident)
        if found.status == "resolved":
            raise Refused(f"the incident {found.incident_id} is resolved already ({found.resolution})")
        if action == "accept" and found.signal == MERGE_HELD:
            raise Refused("no model is judged while the merge is held back, so that cannot be accepted")
        incident, model = found.incident_id, found.model
    assert model is not None
    by = by or connection.sasl_username or _user()
    if len(by) > 256 or len(reason) > 1000:
        raise Refused("--by may have 256 characters, and --reason 1,000")
    name = event_id(topic, action, incident, model, str(time.time_ns()))
    command = Command(id=name, action=action, model=model, incident_id=incident, by=by, reason=reason, until=until)
    send_command(connection, topic, command)
    return command


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # A container's user may have no name.
        return "unknown"
