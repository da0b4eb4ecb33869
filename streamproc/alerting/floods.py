"""Notices a flood of dead letters, once however long it lasts."""

from pydantic import BaseModel

WINDOW_MINUTES = 5
CALM_MINUTES = 30
_REMEMBERED_MINUTES = 10_000
_REMEMBERED_FLOODS = 1000


class Floods(BaseModel):
    """Works on the letters' own times, in any order, since a backlog arrives one partition after another."""

    letters_by_minute: dict[int, int] = {}
    known: list[tuple[int, int]] = []
    """The first and the last minute of each flood."""

    def starts_flood(self, seconds: float, threshold: int) -> bool:
        """Counts one dead letter, and says whether a new flood begins with it."""
        minute, counts = int(seconds // 60), self.letters_by_minute
        counts[minute] = counts.get(minute, 0) + 1
        if len(counts) > _REMEMBERED_MINUTES:
            del counts[next(iter(counts))]
        around = [counts.get(minute + step, 0) for step in range(1 - WINDOW_MINUTES, WINDOW_MINUTES)]
        if max(sum(around[first : first + WINDOW_MINUTES]) for first in range(WINDOW_MINUTES)) < threshold:
            return False
        for index, (first, last) in enumerate(self.known):
            if first - CALM_MINUTES <= minute <= last + CALM_MINUTES:
                self.known[index] = min(first, minute), max(last, minute)
                return False
        self.known = [*self.known[-_REMEMBERED_FLOODS:], (minute, minute)]
        return True
