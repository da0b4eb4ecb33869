"""What people have said of a model's incidents, and the events that follow from it."""

from collections.abc import Sequence

from streamproc.control import Command, Order, iso_time
from streamproc.events import Incident, event_id
from streamproc.state.pool import Ownership

WHOLE_MODEL = ""


class Owners:
    def __init__(self, state: Ownership) -> None:
        self._state = state

    def has_obeyed(self, order: Order) -> bool:
        """Offsets begin again in a topic that is made anew, and timestamps do not."""
        offset, timestamp = self._state.obeyed
        return order.offset <= offset and order.timestamp <= timestamp

    @property
    def next_unmuting(self) -> int | None:
        return min(self._state.muted.values(), default=None)

    def stamped(self, event: Incident) -> Incident:
        state, name = self._state, event.incident_id
        if not (state.acknowledged or state.muted or state.notes):
            return event
        until = max(state.muted.get(each, 0) for each in (name, WHOLE_MODEL))
        said = {
            "acknowledged_by": state.acknowledged.get(name),
            "muted_until": iso_time(until) if until else None,
            "note": state.notes.get(name, state.notes.get(WHOLE_MODEL)),
        }
        for each in (state.acknowledged, state.muted, state.notes) if event.status == "resolved" else ():
            each.pop(name, None)
        return event.model_copy(update=said)

    def obey(self, order: Order, incidents: Sequence[Incident]) -> list[Incident]:
        """`incidents` are the open ones. Gives those that it concerns, as updates that are yet to be stamped."""
        state, command = self._state, order.command
        state.obeyed = order.offset, max(order.timestamp, state.obeyed[1])
        concerned = [each for each in incidents if command.incident_id in (None, each.incident_id)]
        if command.action == "mute" and command.until and (concerned or not command.incident_id):
            state.muted[key := command.incident_id or WHOLE_MODEL] = max(round(command.until.timestamp() * 1000), 1)
            self._note(key, command)
        for incident in concerned if command.action != "mute" else ():
            if command.action == "ack" or incident.incident_id not in state.acknowledged:
                state.acknowledged[incident.incident_id] = command.by
            self._note(incident.incident_id, command)
        return [_updated(each, command.id, []) for each in concerned]

    def unmute(self, incidents: Sequence[Incident]) -> list[Incident]:
        """Ends the next mute."""
        muted = self._state.muted
        until = muted.pop(key := min(muted, key=muted.__getitem__))
        if key == WHOLE_MODEL:
            self._state.notes.pop(key, None)
        freed = (each for each in incidents if key in (WHOLE_MODEL, each.incident_id))
        return [
            _updated(each, until, ["pages"] * each.pages)
            for each in freed
            if muted.keys().isdisjoint((WHOLE_MODEL, each.incident_id))
        ]

    def _note(self, key: str, command: Command) -> None:
        self._state.notes[key] = f"{command.action} by {command.by}" + f": {command.reason}" * bool(command.reason)


def _updated(incident: Incident, occasion: str | int, changed: list[str]) -> Incident:
    name = event_id(incident.incident_id, "control", occasion)
    return incident.model_copy(update={"id": name, "status": "updated", "changed": changed})
