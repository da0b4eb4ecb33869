"""The schemas of what streamproc sends elsewhere than to Kafka: webhooks' bodies and `doctor --json`."""

from typing import Any, get_args

from pydantic import TypeAdapter

from streamproc.alerting.notifications import SLACK_CHARACTERS
from streamproc.diagnosis.findings import Finding
from streamproc.events import Cause

Schema = dict[str, Any]

_TEXT = {"type": "string"}
_COUNT = {"type": "integer", "minimum": 0}


def body_schemas(events: dict[str, Schema]) -> dict[str, Schema]:
    """Each stands alone, so those that carry an event hold a copy of its schema from `events`."""
    return {"webhook": _webhook(events), "slack": _slack(), "alertmanager": _alertmanager(), "doctor": _doctor()}


def _object(required: Schema, **optional: Schema) -> Schema:
    return {"type": "object", "required": list(required), "properties": required | optional}


def _webhook(events: dict[str, Schema]) -> Schema:
    carried = {name: name for name in ("drift", "performance_shift", "unverifiable", "incident")}
    carried["dead_letter_flood"] = "dead_letter"
    definitions = {}
    for name in carried.values():
        definitions |= events[name].get("$defs", {})
        definitions[name] = {key: value for key, value in events[name].items() if key not in ("$schema", "$defs")}
    letter, withheld = definitions["dead_letter"], ("value_base64", "truncated")
    letter["required"] = [name for name in letter["required"] if name not in withheld]
    letter["properties"] = letter["properties"] | dict.fromkeys(withheld, False)
    of_incidents = {"incident_id": _TEXT, "status": {"enum": ["opened", "resolved"]}}
    common = _object(
        {
            "type": {"enum": list(carried)},
            "schema_version": {"const": 1},
            "id": _TEXT | {"description": "The event's id, also sent as the Idempotency-Key header."},
            "topic": _TEXT | {"description": "The input topic."},
            "text": _TEXT | {"description": "A few lines for people."},
            "event": {"type": "object"},
        },
        cause={"enum": [*get_args(Cause), None]},
        evidence=_TEXT,
    )
    kinds = [
        _object(
            {"type": {"const": kind}, "event": {"$ref": f"#/$defs/{name}"}}
            | (of_incidents if kind == "incident" else {})
        )
        for kind, name in carried.items()
    ]
    about = {"title": "Notification", "description": "What `watch --webhook-format json` posts."}
    return about | common | {"oneOf": kinds, "$defs": definitions}


def _slack() -> Schema:
    text, off = _TEXT | {"minLength": 1, "maxLength": SLACK_CHARACTERS}, {"const": False}
    plain = _object({"type": {"const": "plain_text"}, "text": text, "emoji": off})
    blocks = {"type": "array", "minItems": 1, "items": _object({"type": {"const": "section"}, "text": plain})}
    about = {"title": "Slack message", "description": "What `watch --webhook-format slack` posts."}
    return about | _object({"text": text, "mrkdwn": off, "unfurl_links": off, "blocks": blocks})


def _alertmanager() -> Schema:
    labels = _object(
        {"alertname": _TEXT, "topic": _TEXT, "severity": {"enum": ["critical", "warning"]}},
        model=_TEXT,
        incident_id=_TEXT,
        event_id=_TEXT,
    ) | {"oneOf": [{"required": ["incident_id"]}, {"required": ["event_id"]}]}
    annotations = _object({"summary": _TEXT, "description": _TEXT}, cause={"enum": list(get_args(Cause))})
    time = _TEXT | {"format": "date-time"}
    ends = time | {"description": "In the past for a resolution."}
    alert = _object({"labels": labels, "annotations": annotations, "startsAt": time, "endsAt": ends})
    about = {"title": "Alerts", "description": "What `watch --webhook-format alertmanager` posts."}
    return about | {"type": "array", "minItems": 1, "items": alert}


def _doctor() -> Schema:
    def line(kind: str, fields: Schema) -> Schema:
        return _object({"type": {"const": kind}, "schema_version": {"const": 1}, "id": _TEXT} | fields)

    finding = line("finding", TypeAdapter(Finding).json_schema()["properties"])
    about = {"title": "Diagnosis", "description": "One line of `doctor --json`: each finding, and then the totals."}
    return about | {"oneOf": [finding, line("diagnosis", {"errors": _COUNT, "warnings": _COUNT})]}
