"""A notification as an alert of Alertmanager's API, version 2."""

from datetime import UTC, datetime, timedelta
from typing import Any

from streamproc.alerting.floods import MINUTES_BETWEEN_FLOODS
from streamproc.alerting.notifications import IncidentNotification, Notification

REPEAT_SECONDS = 60.0
"""Alertmanager forgets its alerts when it restarts. Its manual asks for a repeat every 30 seconds to 3 minutes."""

# An alert that expires looks resolved, so this outlasts an outage of `watch`. It still ends if `watch` never returns.
_OPEN_FOR = timedelta(days=1)
# Alertmanager keeps the later of two ends unless the new one is past by its own clock, which may be behind ours.
_CLOCK_SKEW = timedelta(minutes=1)
_NAMES = {
    "drift": "StreamprocDrift",
    "performance_shift": "StreamprocPerformanceShift",
    "unverifiable": "StreamprocUnverifiedChange",
    "dead_letter_flood": "StreamprocDeadLetterFlood",
    "incident": "StreamprocIncident",
}


def as_alert(notification: Notification, now: datetime) -> dict[str, Any]:
    """Labels identify an alert, so they hold only what stays the same from an opening to its resolution."""
    labels = {"alertname": _NAMES[notification.type], "topic": notification.topic}
    if model := notification.event.get("model"):
        labels["model"] = model
    if isinstance(notification, IncidentNotification):
        labels |= {"severity": "critical", "incident_id": notification.incident_id}
        is_quiet = notification.status == "resolved" or notification.event["muted_until"]
        ends = now - _CLOCK_SKEW if is_quiet else now + _OPEN_FOR
        starts = min(datetime.fromtimestamp(notification.since, UTC), now, ends)
    else:
        # Nothing resolves a change or a flood, so it expires.
        labels |= {"severity": "warning", "event_id": notification.id}
        starts, ends = now, now + timedelta(minutes=MINUTES_BETWEEN_FLOODS)
    summary, _, description = notification.text.partition("\n")
    annotations = {"summary": summary, "description": description}
    if notification.cause:
        annotations["cause"] = notification.cause
    return {"labels": labels, "annotations": annotations, "startsAt": starts.isoformat(), "endsAt": ends.isoformat()}
