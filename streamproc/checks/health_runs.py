"""A collapse of the predictions: a run of one class that is far longer than any so far."""

from streamproc.support.compiled import Ints, compiled_in_place

RUNS, RECORDS, LONGEST, TALLIES = range(4)
CLASS, LENGTH, TO_RECOVER, EXCUSED_LENGTH = range(4)

_SHORTEST = 400  # As long as the 500 records in which it is to be named allow.
_TIMES_THE_LONGEST = 4
# With fewer, the longest says little. After n runs of a class, all later ones page with a chance near 8 / n**3.
_FEWEST_RUNS = 40
_RUNS_TO_RECOVER = 20


@compiled_in_place
def follow_runs(predictions: Ints, tallies: Ints, current: Ints, beyond: float) -> int:
    """The place at which a collapse begins or ends, or -1. A run by chance needs the odds exp(-beyond)."""
    for place in range(len(predictions)):
        own, length = current[CLASS], current[LENGTH]
        if predictions[place] == own or not length:
            current[CLASS], current[LENGTH] = predictions[place], length + 1
            if length + 1 < max(_SHORTEST, current[EXCUSED_LENGTH]) or current[TO_RECOVER] == _RUNS_TO_RECOVER:
                continue
            if _is_too_long(tallies, own, length + 1, beyond):
                has_begun, current[TO_RECOVER] = not current[TO_RECOVER], _RUNS_TO_RECOVER
                if has_begun:
                    return place
            continue
        current[CLASS], current[LENGTH], current[EXCUSED_LENGTH] = predictions[place], 1, 0
        if current[TO_RECOVER]:
            current[TO_RECOVER] -= 1
            if not current[TO_RECOVER]:
                return place
        else:
            tallies[own, RUNS] += 1
            tallies[own, RECORDS] += length
            tallies[own, LONGEST] = max(tallies[own, LONGEST], length)
    return -1


@compiled_in_place
def _is_too_long(tallies: Ints, own: int, length: int, beyond: float) -> bool:
    if length < _TIMES_THE_LONGEST * tallies[own, LONGEST]:
        return False
    # A common class has long runs by chance. Where two have, classes come in runs, and any may.
    runs = longest = second = 0
    for number in range(len(tallies)):
        runs += tallies[number, RUNS]
        second = max(second, min(longest, tallies[number, LONGEST]))
        longest = max(longest, tallies[number, LONGEST])
    mean = tallies[own, RECORDS] / max(tallies[own, RUNS], 1)
    return bool(runs >= _FEWEST_RUNS and length >= max(_TIMES_THE_LONGEST * second, beyond * mean))
