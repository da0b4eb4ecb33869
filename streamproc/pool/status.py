"""A model's status, from its stored state."""

from streamproc.control import Status, iso_time
from streamproc.events import event_id
from streamproc.incident_text import is_paging
from streamproc.judge.standing import comparisons, latest_measures
from streamproc.pool.model import ModelPool
from streamproc.pool.ownership import WHOLE_MODEL


def status_of(model: ModelPool, *, is_stale: bool) -> Status:
    state, versions, incidents = model.state, model.judge.versions, model.open_incidents()
    measures, records = latest_measures(state.judge), state.judge.seen.records + len(state.judge.filling.every)
    times = state.silence.records.last, state.silence.last_label, state.ownership.muted.get(WHOLE_MODEL)
    last_record, last_label, muted_until = (iso_time(each) if each else None for each in times)
    names = (each.name for each in state.judge.versions.serving if each.name is not None)
    return Status(
        id=event_id("status", model.name, records),
        model=model.name,
        records=records,
        loss=measures[0] if measures else None,
        measures=measures[1:],
        serving=[name for name in names if versions.absence(name, state.judge.blocks) is None],
        versions=comparisons(state.judge),
        last_record=last_record,
        last_label=last_label,
        muted_until=muted_until,
        incidents=incidents,
        pages=any(map(is_paging, incidents)),
        is_stale=is_stale,
    )


def urgency(status: Status) -> tuple[bool, bool, bool, float, str]:
    """For sorting, the worst first."""
    rise = status.loss.value / status.loss.usual if status.loss and status.loss.usual > 0 else 1
    return not status.pages, not any(each.pages for each in status.incidents), not status.incidents, -rise, status.model
