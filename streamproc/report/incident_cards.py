"""What a page leads with: how the incidents stand, and a card for each."""

from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

from streamproc.control import EVERY_MODEL
from streamproc.decoding.times import seconds_of
from streamproc.events import Incident
from streamproc.incident_text import (
    OpenIncidents,
    cost_since,
    extra_records,
    extra_text,
    incident_lines,
    of_partition,
    segment_text,
)
from streamproc.records import DEFAULT_MODEL
from streamproc.report.answer import CAUSES
from streamproc.report.ledger import KEPT_OF_EACH_TYPE, Ledger
from streamproc.support.text import counted


def lead(ledger: Ledger, still_open: OpenIncidents, changes: str, dead_letters: int) -> dict[str, Any] | None:
    """None where there is no incident. `changes` is the headline about those."""
    if not (incidents := ledger.incidents):
        return None
    unresolved = [incident for incident in incidents if incident.status != "resolved"]
    resolved = len(incidents) - len(unresolved) + ledger.forgotten_incidents
    if unresolved:
        paging = sum(incident.pages for incident in unresolved)
        if len(unresolved) == 1:
            headline = "An incident is open, and pages." if paging else "An incident is open, with no page."
        else:
            headline = f"{len(unresolved):,} incidents are open, {paging:,} of them with a page."
        tone = "changed" if paging else "unsure"
    else:
        headline, tone = f"{counted(resolved, 'incident')}, and none is still open.", "dismissed"
    sentences = [changes]
    worst = max((cost_since(each, still_open) or each for each in incidents), key=extra_records)
    if len(incidents) > 1 and (cost := extra_text(worst)):
        cost += ", by an estimate" if worst.estimated else ""
        sentences.append(f"The costliest incident ({_when(worst, ledger)}) has {cost}.")
    if dead_letters:
        sentences.append(f"{counted(dead_letters, 'record')} could not be used.")
    return {"headline": headline, "sentences": sentences, "tone": tone}


def incident_cards(
    ledger: Ledger, still_open: OpenIncidents, pictures_of: Callable[[Incident], dict[str, Any] | str | None]
) -> list[dict[str, Any]]:
    return [
        _heading(incident, ledger, still_open) | _pictures(incident, pictures_of(incident))
        for incident in ledger.incidents[:KEPT_OF_EACH_TYPE]
    ]


def _heading(incident: Incident, ledger: Ledger, still_open: OpenIncidents) -> dict[str, Any]:
    if incident.status == "resolved":
        title = f"Resolved ({incident.resolution})" if incident.resolution else "Resolved"
        title += ", after a page" if incident.pages else ", with no page"
        tone = "unchanged" if incident.resolution == "recovered" else "dismissed"
    else:
        title, tone = ("Open, and pages", "changed") if incident.pages else ("Open, with no page", "unsure")
    if incident.status != "resolved" and incident.muted_until:
        title, tone = "Open, and muted", "unsure"
    if incident.model == EVERY_MODEL:
        title += ": all models"
    elif incident.model != DEFAULT_MODEL:
        title += f": model “{incident.model}”"
    brief = [_when(incident, ledger), "cause unknown" if incident.cause == "unknown" else CAUSES[incident.cause]]
    since = cost_since(incident, still_open)
    if cost := extra_text(since or incident):
        cost = ("about " if (since or incident).estimated else "") + cost
        brief.append(cost if incident.status == "resolved" else f"{cost} {'so far' if since else 'by its last update'}")
    segment = incident.segment and {
        "name": segment_text(incident.segment),
        **incident.model_dump(include={"accuracy", "usual_accuracy"}),
    }
    return {
        "id": incident.incident_id,
        "title": title,
        "tone": tone,
        "is_open": incident.status != "resolved",
        "brief": " · ".join(brief),
        "lines": incident_lines(incident, since),
        "segment": segment,
    }


def _pictures(incident: Incident, found: dict[str, Any] | str | None) -> dict[str, Any]:
    if isinstance(found, dict) and found["features"]:
        return {"pictures": found, "no_pictures": None}
    why = found if isinstance(found, str) else "The pool's sample holds too little of these features for a picture."
    return {"pictures": None, "no_pictures": why if incident.features else None}


def _when(latest: Incident, ledger: Ledger) -> str:
    opening, is_resolved = ledger.openings.get(latest.incident_id), latest.status == "resolved"
    if opening is None:
        return f"{'ended at' if is_resolved else 'as of'} {_moment(latest)}"
    return (
        f"opened at {_moment(opening)}, ended at {_moment(latest)}" if is_resolved else f"opened at {_moment(opening)}"
    )


def _moment(event: Incident) -> str:
    if event.time and (seconds := seconds_of(event.time)):
        if not event.time.replace(".", "", 1).isdecimal():
            return event.time  # It may be a local time with no zone.
        return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%d %H:%M UTC")
    return f"offset {event.offset:,}{of_partition(event)}"
