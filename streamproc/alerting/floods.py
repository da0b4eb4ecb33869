"""Notices a flood of dead letters, once however long it lasts."""

from streamproc.state.watch import Floods

WINDOW_MINUTES = 5
MINUTES_BETWEEN_FLOODS = 30
_REMEMBERED_MINUTES = 10_000
_REMEMBERED_FLOODS = 1000


def starts_flood(floods: Floods, seconds: float, threshold: int) -> bool:
    """Counts one dead letter, and says whether a new flood begins with it.

    It goes by the letters' own times, in any order, since a backlog arrives one partition after another.
    """
    minute, counts = int(seconds // 60), floods.letters_by_minute
    counts[minute] = counts.get(minute, 0) + 1
    if len(counts) > _REMEMBERED_MINUTES:
        del counts[next(iter(counts))]
    around = [counts.get(minute + step, 0) for step in range(1 - WINDOW_MINUTES, WINDOW_MINUTES)]
    if max(sum(around[first : first + WINDOW_MINUTES]) for first in range(WINDOW_MINUTES)) < threshold:
        return False
    for index, (first, last) in enumerate(floods.known):
        if first - MINUTES_BETWEEN_FLOODS <= minute <= last + MINUTES_BETWEEN_FLOODS:
            floods.known[index] = min(first, minute), max(last, minute)
            return False
    floods.known = [*floods.known[-_REMEMBERED_FLOODS:], (minute, minute)]
    return True
