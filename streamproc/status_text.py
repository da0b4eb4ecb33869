"""A model's status in words. Users' text is in it as it came."""

from streamproc.control import EVERY_MODEL, Status
from streamproc.events import Incident
from streamproc.incident_text import incident_lines, is_paging
from streamproc.measure_text import comparison_text, measure_name, measure_text
from streamproc.support.text import counted


def standing(status: Status) -> str:
    if status.pages:
        return "pages"
    if status.incidents:
        return "muted" if any(each.pages for each in status.incidents) else "open, with no page"
    return "not known" if status.is_stale else "well" if status.loss else "no loss known"


def loss_text(status: Status) -> str | None:
    if not (loss := status.loss):
        return None
    value, usual = (measure_text(loss.name, each) for each in (loss.value, loss.usual))
    return f"{measure_name(loss.name)} {value} against a baseline of {usual}"


def status_lines(status: Status) -> list[str]:
    name = "all models" if status.model == EVERY_MODEL else status.model
    lines = ["; ".join(filter(None, [f"{name}: {standing(status)}", loss_text(status)]))]
    if status.records:
        lines.append(
            f"  {counted(status.records, 'record')}; the last at {status.last_record or 'a time that is not known'}, "
            + (f"and the last label at {status.last_label}." if status.last_label else "and no label.")
        )
    lines += [f"  Versions: {', '.join(status.serving)}."] if status.serving else []
    lines += [f"  {comparison_text(each, status.loss.name)}" for each in status.versions if status.loss]
    lines += [f"  Muted until {status.muted_until}."] if status.muted_until else []
    for incident in status.incidents:
        lines += [f"  Incident {incident.incident_id}, {_state(incident)}."]
        lines += [f"    {line}" for line in incident_lines(incident)]
    return lines


def _state(incident: Incident) -> str:
    return "pages" if is_paging(incident) else "muted" if incident.pages else "no page"
