"""Decides which outcomes are news: one change shows on every partition, and should notify once."""

from pydantic import BaseModel

from streamproc.events import Confirmed, Direction

_REMEMBERED_OUTCOMES = 10_000


class Change(BaseModel):
    """It happened between `began` and `confirmed`: the times, in seconds, of two records of its first outcome."""

    model: str
    direction: Direction
    began: float
    confirmed: float
    outcomes: dict[int, str]
    """The id of the event from each partition that has shown it."""


class Changes(BaseModel):
    known: list[Change] = []

    def is_news(self, event: Confirmed, began: float, confirmed: float, slack: float) -> bool:
        """Files the event under a known change if one fits, and else as a new one."""
        if any(change.outcomes.get(event.partition) == event.id for change in self.known):
            return False
        began, confirmed = sorted((began, confirmed))  # Producers set the times, which need not rise.
        fitting = [
            change
            for change in self.known
            if change.model == event.model
            # The monitor reports a change once for each partition, so a second report is a second change.
            and event.partition not in change.outcomes
            and {change.direction, event.direction} != {"better", "worse"}
            and began - slack <= change.confirmed
            and change.began <= confirmed + slack
        ]
        if fitting:
            min(fitting, key=lambda change: abs(change.began - began)).outcomes[event.partition] = event.id
            return False
        outcomes = {event.partition: event.id}
        self.known.append(
            Change(model=event.model, direction=event.direction, began=began, confirmed=confirmed, outcomes=outcomes)
        )
        excess = sum(len(change.outcomes) for change in self.known) - _REMEMBERED_OUTCOMES
        while excess > 0:
            excess -= len(self.known.pop(0).outcomes)
        return True
