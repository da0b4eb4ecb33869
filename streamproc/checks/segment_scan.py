"""Layer I for segments, record by record: three CUSUMs for each, on all errors and a sample of the other records.

A segment's expected chance of an error is its own usual one, raised by as much as the whole stream's has risen. Where
one in k right answers is sampled, a sampled record's odds of being an error are k times as high, which is exact.

- `mild` is a Bernoulli CUSUM (Reynolds and Stoumbos 1999) for twice the odds.
- `sharp` is one for a share of the right answers turning wrong, so an error in a sure band counts for much.
- `crowd` is one on the errors alone, for the segment taking four times its odds of them. It loses nothing to the
  sampling, but a segment that grows raises it too, so `sharp` must partly agree.

The evidence is divided by its column's dispersion: how much more than chance its segments have strayed in the past.
"""

import math

import numpy as np

from streamproc.checks.seen import NO_TEXT
from streamproc.monitor.sampling import ONE_IN
from streamproc.state.segments import CODE, HELD, RANGE, TEXT, WATCHED, Table
from streamproc.support.compiled import Floats, Ints, Mask, compiled_in_place, inlined

MOST_VALUES = 256
"""Of one column. No more than 200 can each have 0.5% of the traffic."""
CROWD_ODDS = 4.0
_MILD_ODDS = 2.0
_TURNED_WRONG = 0.3  # A fall to chance turns nearly half. Less than that also serves for lesser falls.
_SUREST, _WORST = 0.002, 0.9  # Bounds on an expected chance, so that no single record proves much.
_LEVEL_FADE = 1 - 1 / 64  # At each error, so the stream's present level is known to about a tenth.
# The whole stream passes this before any of its parts reaches the limit, and by chance once in some 200,000 records.
_WHOLE_MOVED = math.exp(9)
_KEPT_OF_LEVEL = 0.1
_RECOVERED = math.exp(7)  # Near the gauge's. Less would let a mild loss flap.
_LONGEST_RUN = 4  # More sampled records in a row of one segment are a burst, with no other traffic to compare with.
UNSTEADY_BLOCKS = 64
AGREEMENT = 3  # `crowd` counts for at most this many times the logarithm of `sharp`.
_CEILING = 1e100


@inlined
def _place_of(index: Ints, slots: Table, view: int, value: float) -> int:
    """In a hash table with linear probing, whose length is a power of two. It holds 0 where it is empty."""
    bits = np.float64(value).view(np.int64)
    place = ((((bits ^ (bits >> 32)) + view * 7919) * 0x2545F4914F6CDD1D) >> 40) & (len(index) - 1)
    while index[place] and (slots[index[place]]["view"] != view or slots[index[place]]["value"] != value):
        place = (place + 1) & (len(index) - 1)
    return int(place)


@compiled_in_place
def fill_index(index: Ints, slots: Table, used: int) -> None:
    for number in range(1, used):
        index[_place_of(index, slots, slots[number]["view"], slots[number]["value"])] = number


@inlined
def _step(slot: Table, chance: float, is_error: bool, stride: float, position: int) -> None:
    if slot["mild"] <= 1:
        slot["mild_from"] = position
    if slot["sharp"] <= 1:
        slot["sharp_from"] = position
    sampled, worse = 1 + chance * (stride - 1), chance + _TURNED_WRONG * (1 - chance)
    mild = (_MILD_ODDS if is_error else 1.0) * sampled / (sampled + (_MILD_ODDS - 1) * chance * stride)
    sharp = (worse if is_error else (1 - _TURNED_WRONG) * chance) * sampled / (chance * (1 + worse * (stride - 1)))
    slot["mild"] = min(max(slot["mild"] * mild, 1.0), _CEILING)
    slot["sharp"] = min(max(slot["sharp"] * sharp, 1.0), _CEILING)


@inlined
def _step_to_recovery(slot: Table, chance: float, is_error: bool, stride: float) -> None:
    """The usual odds against most of the rise that has been seen, so that a deep fall is soon known to be over."""
    odds = stride * chance / (1 - chance)
    ratio = min(max(((slot["held_errors"] + 4) / (slot["held_expected"] + 1)) ** 0.7, 1.5), 6.0)
    calm = max(float(slot["calm"]), 1.0)
    slot["calm"] = min(calm * (1 + ratio * odds) / (1 + odds) / (ratio if is_error else 1), _CEILING)
    slot["held_errors"] += is_error
    slot["held_expected"] += 0 if is_error else odds


@compiled_in_place
def scan(
    cells: tuple[Floats, Ints, Floats, Ints],
    rows: tuple[Mask, Ints, Ints, Ints],
    scales: tuple[Floats, Mask],
    tables: tuple[Table, Table, Table],
    index: Ints,
    found: Ints,
    limit: float,
    may_fire: bool,
    first: int,
    end: int,
) -> tuple[int, int]:
    """Stops after a row on which a slot fires or recovers, and returns both. Else the slot is 0."""
    (numbers, words, checksums, columns), (errors, weights, bands, positions) = cells, rows
    (edges, has_codes), (slots, views, wholes) = scales, tables
    whole, everything, log_limit, agreement = wholes[0], slots[0], math.log(limit), limit ** (1 / AGREEMENT)
    for row in range(first, end):
        is_error, band, stride = errors[row], bands[row], 1.0 if weights[row] == 1 else float(ONE_IN)
        count, is_held, weight = 0, False, 1.0 if is_error else stride
        for place in range(len(columns)):
            column, number = columns[place], numbers[row, place]
            for kind in (TEXT, CODE, RANGE):
                if kind == TEXT and words[row, place] != NO_TEXT:
                    value = checksums[words[row, place]]
                elif kind == CODE and has_codes[column] and not math.isnan(number):
                    value = number + 0.0  # Zero has two signs.
                elif kind == RANGE and edges[column, 0] < math.inf and not math.isnan(number):
                    below = 0
                    for edge in range(edges.shape[1]):
                        below += number >= edges[column, edge]
                    value = float(below)
                else:
                    continue
                view = views[3 * column + kind]
                is_repeat = view["last"] == value
                view["run"] = min(view["run"] * is_repeat + 1, _LONGEST_RUN + 1)
                view["last"] = value
                view["rows"] += 1
                view["repeats"] += is_repeat
                home = _place_of(index, slots, 3 * column + kind, value)
                if not index[home]:
                    if whole["slots"] == len(slots) or view["slots"] == MOST_VALUES:
                        continue
                    index[home] = whole["slots"]
                    slots[index[home]]["view"], slots[index[home]]["value"] = 3 * column + kind, value
                    whole["slots"] += 1
                    view["slots"] += 1
                found[count] = index[home]
                is_held |= slots[index[home]]["role"] == HELD
                count += 1

        usual = max(everything["usual"][band], _SUREST)
        now = min(max((whole["errors"][band] + 1) / (whole["records"][band] + 1 / usual), _SUREST), _WORST)
        factor, rise = max(now / usual, 1.0), now - usual
        best, most, fires = 0, 0.0, False
        for place in range(count):
            slot = slots[found[place]]
            chance = min(max(slot["usual"][band] * factor, slot["usual"][band] + rise, _SUREST), _WORST)
            if is_held:
                # The record is explained, so it says nothing about its other segments.
                if slot["role"] == HELD:
                    _step_to_recovery(slot, chance, is_error, stride)
                    best = found[place] if slot["calm"] >= _RECOVERED else best
                continue
            slot["errors"][band] += is_error
            slot["records"][band] += weight
            if slot["role"] != WATCHED or views[slot["view"]]["run"] > _LONGEST_RUN:
                continue
            _step(slot, chance, is_error, stride, positions[row])
            if is_error:
                others = whole["all_errors"] - slot["crowd_at"]
                left = max(slot["crowd"] - others * slot["crowd_cost"], 0.0)
                slot["crowd"] = left + math.log(CROWD_ODDS) - slot["crowd_cost"]
                slot["crowd_at"] = whole["all_errors"] + 1
                if slot["crowd"] > 2 * log_limit and slot["sharp"] < agreement:
                    slot["unsteady"] = UNSTEADY_BLOCKS
                if max(slot["mild"], slot["sharp"]) >= agreement:
                    dispersion = views[slot["view"]]["dispersion"]
                    evidence = math.log(max(slot["mild"], slot["sharp"])) / dispersion
                    crowd = min(slot["crowd"], AGREEMENT * math.log(slot["sharp"])) / dispersion
                    fires |= evidence >= log_limit or (crowd >= log_limit and not slot["unsteady"])
                    if evidence > most:
                        best, most = found[place], evidence
        if is_held:
            if best:
                return row, best
            continue

        everything["errors"][band] += is_error
        everything["records"][band] += weight
        _step(everything, now, is_error, stride, positions[row])
        fade = _LEVEL_FADE if is_error else 1.0
        whole["errors"][band] = whole["errors"][band] * fade + is_error
        whole["records"][band] = whole["records"][band] * fade + weight
        whole["all_errors"] += is_error
        if max(everything["mild"], everything["sharp"]) >= _WHOLE_MOVED:
            # The level lagged behind a step, so all the evidence was against too low a chance.
            for each in range(len(whole["errors"])):
                whole["errors"][each] *= _KEPT_OF_LEVEL
                whole["records"][each] *= _KEPT_OF_LEVEL
            for each in range(whole["slots"]):
                slots[each]["mild"], slots[each]["sharp"], slots[each]["crowd"] = 1.0, 1.0, 0.0
        elif fires and may_fire:
            return row, best
    return end - 1, 0
