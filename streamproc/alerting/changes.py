"""Decides which outcomes report a new change: one change shows on every partition, and should notify once."""

from streamproc.events import Confirmed
from streamproc.state.watch import Change, Changes

_REMEMBERED_OUTCOMES = 10_000


def starts_change(changes: Changes, event: Confirmed, began: float, confirmed: float, slack: float) -> bool:
    """Files the event under a known change if one fits. Else it starts a new one, and the answer is True."""
    if any(change.outcomes.get(event.partition) == event.id for change in changes.known):
        return False
    began, confirmed = sorted((began, confirmed))  # Producers set the times, which need not rise.
    outcomes = dict.fromkeys(event.partitions or [event.partition], event.id)
    fitting = [
        change
        for change in changes.known
        if change.model == event.model
        # A change is reported once for each partition, alone or pooled, so a second report is a second change.
        and outcomes.keys().isdisjoint(change.outcomes)
        and {change.direction, event.direction} != {"better", "worse"}
        and began - slack <= change.confirmed
        and change.began <= confirmed + slack
    ]
    if fitting:
        min(fitting, key=lambda change: abs(change.began - began)).outcomes.update(outcomes)
        return False
    changes.known.append(
        Change(model=event.model, direction=event.direction, began=began, confirmed=confirmed, outcomes=outcomes)
    )
    excess = sum(len(change.outcomes) for change in changes.known) - _REMEMBERED_OUTCOMES
    while excess > 0:
        excess -= len(changes.known.pop(0).outcomes)
    return True
