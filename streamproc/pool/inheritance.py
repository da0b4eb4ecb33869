"""An upgrade from a release that had gauges and checks in its pool, and kept its incidents in its validators.

All comes as the JSON that was stored, so none of that release's classes has to stay.
"""

from collections.abc import Iterable
from typing import Any

import orjson

from streamproc.events import Suspected
from streamproc.judge.judge import Judge
from streamproc.pool.inherited_incidents import adopt_incidents
from streamproc.pool.inherited_past import adopt_past
from streamproc.state.envelope import as_damage, unsealed
from streamproc.state.pool import ModelState, Referral
from streamproc.state.validator import POOLED_PREFIX, STREAM_PREFIX, ValidatorState, split_stamp

Heirlooms = dict[str, list[dict[str, Any]]]
"""By model: the stored state of each open incident."""

_FRESH_RECORDS = 2000  # For which an open suspicion still waits. Its segment's share may be unknown.


def heirlooms_in(entries: Iterable[tuple[str, bytes]]) -> Heirlooms:
    """From the latest entries of the validators' changelog. Raises StateError."""
    found: Heirlooms = {}
    for key, entry in entries:
        if (name := key.removeprefix(POOLED_PREFIX)).startswith(STREAM_PREFIX):
            subject = f"the validator's stored state {key!r}"
            body = unsealed(ValidatorState, subject, split_stamp(entry)[1])[1]
            with as_damage(subject):
                if (stored := orjson.loads(body).get("incident")) and stored["open"]:
                    found.setdefault(name.removeprefix(STREAM_PREFIX), []).append(stored)
    # A successor must take them in the same order, whatever compaction has done since.
    return {model: sorted(own, key=lambda each: each["open"]["incident_id"]) for model, own in found.items()}


def inherit(state: ModelState, judge: Judge, topic: str, model: str, incidents: list[dict[str, Any]]) -> None:
    """Gives `state.inheritance` to a judge that has seen nothing. Raises StateError."""
    old, state.inheritance = state.inheritance or {}, None
    with as_damage(f"the stored state of {model!r}"):
        gauge, checks = old["gauge"], old["checks"]
        judge.state.awaited, judge.state.classes = checks.get("awaited", 0), len(state.stream.classes)
        adopt_past(gauge, checks, state, judge)
        adopt_incidents(incidents, gauge, checks, state, judge, topic, model)
        if suspicion := checks.get("segments", {}).get("suspicion"):  # It is still owed its outcome.
            alarm = Suspected.model_validate(suspicion["alarm"])
            state.referral = Referral(alarm, suspicion["before"]["first"], _FRESH_RECORDS)
    judge.reference.take_up()
