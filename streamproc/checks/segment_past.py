"""What is usual for each segment, and which are watched. Both are brought up to date at the end of each block."""

import math

import numpy as np

from streamproc.checks.segment_scan import AGREEMENT, CROWD_ODDS, MOST_VALUES, UNSTEADY_BLOCKS
from streamproc.monitor.sampling import ONE_IN
from streamproc.state.segments import HELD, LEARNING, WATCHED, Table
from streamproc.support.compiled import Floats, Mask, compiled, inlined
from streamproc.support.limits import MAX_WATCHED_FEATURES

BLOCK = 2048
"""Records join the past one to two blocks late, which is about as long as a small segment takes to fire."""
LARGEST_SHARE = 0.6
"""Beyond this, a segment's loss is the whole model's."""
_SMALLEST_SHARE = 0.003  # So that one of 0.5% is watched, though its share is only estimated.
_FORGOTTEN_SHARE = 0.001
_FEWEST_RECORDS = 3 * ONE_IN  # Three sampled right answers.
_FEWEST_ERRORS = 6  # In two blocks, for them to be compared.
_PRIOR_ERRORS = 8  # A segment that seems better than the stream is doubted by this many errors at its rate.
_SETTLED = 3 * BLOCK  # A shorter past is too rough to be kept against later records.
_FADE, _SLOW_FADE = 1 - 1 / 32, 1 - 1 / 128  # For each block, so the past is some 65,000 records.
_WILD = 25  # A squared score counts for no more, so that one real failure does not make a column pass for restless.
_TAILS = 3  # Real segments stray in rare bursts, which their variance understates. Chosen on flights.
_OTHER_SHARE = 3.5  # Standard errors between two blocks.
_FOLLOWS_TIME = 0.5  # Of the records that should differ from the one before, the share that do not.
_FIRST_NAMED_VIEW = 3 * MAX_WATCHED_FEATURES


@inlined
def _total(by_band: Floats) -> float:
    total = 0.0
    for count in by_band:
        total += count
    return total


@inlined
def _compare_blocks(slot: Table, view: Table, whole: tuple[float, float, float, float]) -> None:
    """One block with the next, so that a step counts once. Pearson's score, with the noise of the sampling."""
    errors, old_errors = _total(slot["errors"]), _total(slot["last_errors"])
    records, old_records = _total(slot["records"]), _total(slot["last_records"])
    all_errors, all_records, all_old_errors, all_old_records = whole
    both, part = records + old_records, all_records / (all_records + all_old_records)
    if (records - both * part) ** 2 > _OTHER_SHARE**2 * ONE_IN * both * part * (1 - part):
        slot["unsteady"] = UNSTEADY_BLOCKS
    if min(records, old_records) >= _FEWEST_RECORDS and errors + old_errors >= _FEWEST_ERRORS:
        due = records * (all_errors + 1) / all_records
        both, part = errors + old_errors, due / (due + old_records * (all_old_errors + 1) / all_old_records)
        variance = both * part * (1 - part)
        variance *= (1 + variance * ONE_IN * (1 / records + 1 / old_records)) * (1 - slot["share"])
        view["strays"] += min((errors - both * part) ** 2 / variance, _WILD)
        view["pairs"] += 1


@inlined
def _age(slot: Table, stream_records: float, learns: bool) -> None:
    if learns:
        slot["age"] = slot["age"] * _FADE + stream_records * (slot["blocks"] > 0)
    for band in range(len(slot["usual"])):
        if learns:
            slot["past_errors"][band] = slot["past_errors"][band] * _FADE + slot["last_errors"][band]
            slot["past_records"][band] = slot["past_records"][band] * _FADE + slot["last_records"][band]
        slot["last_errors"][band], slot["last_records"][band] = slot["errors"][band], slot["records"][band]
        slot["errors"][band] = slot["records"][band] = 0
    slot["blocks"] += 1
    slot["unsteady"] = max(slot["unsteady"] - 1, 0)


@inlined
def _learn(slot: Table, overall: Floats, usual_error: float) -> None:
    """Half a standard error is added to each estimate, since a past that was lucky would look like a loss for long."""
    all_errors, expected = _total(slot["past_errors"]), 1.0
    for band in range(len(overall)):
        expected += slot["past_records"][band] * overall[band]
    ratio = (all_errors + 1) / expected
    doubt = max((all_errors + 1 + _PRIOR_ERRORS) / (expected + _PRIOR_ERRORS) / ratio, 1.0)
    for band in range(len(overall)):
        errors, records = slot["past_errors"][band], slot["past_records"][band]
        # A band with few records leans on the segment's other bands, and those on the stream, by one error each.
        chance = doubt * (errors + ratio) / (records + 1 / overall[band])
        slot["usual"][band] = chance * (1 + math.sqrt(1 / (errors + 1) + ONE_IN / (records + ONE_IN)) / 2)
    of_errors = doubt * (all_errors + 1 + math.sqrt(all_errors) / 2) / (slot["age"] * usual_error + 1)
    slot["crowd_cost"] = math.log1p((CROWD_ODDS - 1) * min(of_errors, 1.0))
    slot["share"] = _total(slot["past_records"]) / max(float(slot["age"]), 1.0)


@compiled
def close_block(slots: Table, views: Table, limit: float) -> tuple[Mask, float]:
    """Which slots are worth keeping, and how many CUSUMs take a step for each record of the stream."""
    everything, by_chance, is_kept = slots[0], np.zeros(len(views)), np.ones(len(slots), np.bool_)
    last_errors, last_records = _total(everything["last_errors"]), _total(everything["last_records"])
    whole = _total(everything["errors"]), _total(everything["records"]), last_errors, last_records
    _age(everything, last_records, True)
    overall = everything["usual"]
    usual_error = _total(everything["past_errors"]) / max(_total(everything["past_records"]), 1.0)
    for band in range(len(overall)):
        overall[band] = (everything["past_errors"][band] + 0.5) / (everything["past_records"][band] + 1)
    for slot in slots[1:]:
        if slot["role"] == WATCHED and last_records:
            _compare_blocks(slot, views[slot["view"]], whole)
        if slot["role"] != HELD:
            # What may be the start of a loss must not become usual.
            _age(
                slot,
                last_records,
                slot["age"] < _SETTLED or slot["role"] != WATCHED or slot["sharp"] ** AGREEMENT < limit,
            )
            _learn(slot, overall, usual_error)
        by_chance[slot["view"]] += slot["share"] ** 2

    steps = 0.0
    for number in range(1, len(slots)):
        slot = slots[number]
        if slot["role"] == HELD:
            continue
        view, is_named = views[slot["view"]], slot["view"] >= _FIRST_NAMED_VIEW
        records, chance = _total(slot["past_records"]), by_chance[slot["view"]]
        follows_time = view["repeats"] / max(view["rows"], 1) - chance > _FOLLOWS_TIME * (1 - chance)
        is_segment = is_named or (slot["share"] >= _SMALLEST_SHARE and not follows_time)
        is_known = slot["age"] >= BLOCK / 2 and records >= _FEWEST_RECORDS
        slot["role"] = WATCHED if is_segment and is_known and slot["share"] <= LARGEST_SHARE else LEARNING
        steps += (slot["role"] == WATCHED) * slot["share"] * (usual_error + 1 / ONE_IN)
        if not is_named or view["slots"] == MOST_VALUES:
            is_kept[number] = records + _total(slot["last_records"]) >= _FORGOTTEN_SHARE * (slot["age"] + BLOCK)

    for view in views:
        # Less two standard errors, so that a column that strays by chance alone is not held back.
        pairs = max(view["pairs"], 1.0)
        view["dispersion"] = 1 + _TAILS * max(view["strays"] / pairs - 1 - 2 * math.sqrt(3 / pairs), 0.0)
        view["strays"], view["pairs"] = view["strays"] * _SLOW_FADE, view["pairs"] * _SLOW_FADE
        view["rows"] = view["repeats"] = 0
    return is_kept, steps
