"""The last event of a run."""

from collections.abc import Mapping, Sequence

from streamproc.events import Scorecard, Serving, Summary, event_id
from streamproc.support.text import printable


def summary_of(
    source: str,
    events: Mapping[str, int],
    records: int,
    dead_letters: int,
    tombstones: int = 0,
    serving: Serving | None = None,
    unlabelled: int = 0,
    models: Sequence[Scorecard] = (),
) -> Summary:
    """`events` counts the earlier events by type."""
    return Summary(
        id=event_id("summary", printable(source), records, dead_letters),
        records=records,
        dead_letters=dead_letters,
        tombstones=tombstones,
        unlabelled=unlabelled,
        events=dict(sorted(events.items())),
        serving=serving,
        models=sorted(models, key=lambda each: each.model),
    )
