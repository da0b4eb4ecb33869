"""A worker's log: one line an entry, on standard error."""

import json
import logging
import time
from collections.abc import Sequence
from contextvars import ContextVar
from datetime import UTC, datetime

from streamproc.events import (
    Candidate,
    DeadLetter,
    Drift,
    Estimate,
    Incident,
    ModelPublished,
    PerformanceShift,
    Published,
)
from streamproc.support.secrecy import redact
from streamproc.support.text import printable

_SECONDS_BETWEEN_REPEATS = 30.0

ROLE: ContextVar[str] = ContextVar("role")
"""Set in the tasks of an agent, since two may share a process."""

log = logging.getLogger(__name__)


def configure_logging(role: str, level: str, log_format: str = "text") -> None:
    """`log_format` is "text" or "json". Below `debug`, the Kafka libraries log only their errors."""
    handler = logging.StreamHandler()
    handler.setFormatter({"text": _TextLine, "json": _JsonLine}[log_format](role))
    if level != "debug":
        handler.addFilter(_WithoutRepeats())
    logging.basicConfig(handlers=[handler], level=logging.INFO if level == "debug" else logging.ERROR, force=True)
    logging.getLogger("streamproc").setLevel(level.upper())
    # Faust's services log under the module of their class, and so our subclasses under ours.
    logging.getLogger("streamproc.workers.faust_app").setLevel(logging.DEBUG if level == "debug" else logging.ERROR)


def log_events(events: Sequence[Published]) -> None:
    letters = [event for event in events if isinstance(event, DeadLetter)]
    if letters:
        log.warning(
            "Dead letter at offset %d of '%s', partition %d: %s",
            *(letters[0].offset, letters[0].topic, letters[0].partition, letters[0].reason),
        )
    for event in events:
        if isinstance(event, ModelPublished):
            status = ", withdrawn" if event.is_an_end else ""
            log.info("model: partition %d, model %s, version %s%s", event.partition, event.model, event.version, status)
        elif isinstance(event, Incident):
            log.info(
                "incident: %s %s, model %s, cause %s%s",
                *(event.incident_id, event.status, event.model, event.cause, ", pages" if event.pages else ""),
            )
        elif isinstance(event, Drift | PerformanceShift):
            log.info(
                "%s: partition %d, model %s, detected at offset %d, cause %s%s",
                *(event.type, event.partition, event.model, event.detected_offset),
                *(event.cause, event.evidence and f": {event.evidence}"),
            )
        elif not isinstance(event, DeadLetter | Candidate | Estimate):
            log.info(
                "%s: partition %d, model %s, detected at offset %d",
                *(event.type, event.partition, event.model, event.detected_offset),
            )


class _Line(logging.Formatter):
    """Model names and reasons are users' text, which must not forge a line or steer the terminal."""

    def __init__(self, role: str) -> None:
        super().__init__()
        self._role = role

    def _traceback(self, record: logging.LogRecord) -> str:
        if record.exc_info and log.isEnabledFor(logging.DEBUG):
            return redact(self.formatException(record.exc_info))
        return ""


class _TextLine(_Line):
    def format(self, record: logging.LogRecord) -> str:
        text = "\n".join(filter(None, [redact(record.getMessage()), self._traceback(record)]))
        line = f"{self.formatTime(record, '%Y-%m-%dT%H:%M:%S%z')} {record.levelname} {ROLE.get(self._role)}: {text}"
        return printable(line)


class _JsonLine(_Line):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "role": ROLE.get(self._role),
            "logger": record.name,
            "message": redact(record.getMessage()),
        }
        if traceback := self._traceback(record):
            entry["traceback"] = traceback
        return json.dumps(entry, separators=(",", ":"))  # All but printable ASCII is escaped.


class _WithoutRepeats(logging.Filter):
    """An outage or a broken producer causes the same complaint many times a second."""

    def __init__(self) -> None:
        super().__init__()
        self._last_shown: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        is_repetitive = not record.name.startswith("streamproc") or record.name == __name__
        if not is_repetitive or record.levelno < logging.WARNING:
            return True
        place, now = (record.pathname, record.lineno), time.monotonic()
        if place in self._last_shown and now - self._last_shown[place] < _SECONDS_BETWEEN_REPEATS:
            return False
        self._last_shown[place] = now
        return True
