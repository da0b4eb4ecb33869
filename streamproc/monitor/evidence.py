"""What a stream's history says about a firing of Layer I: where, how sharp, and how much it is worth."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from streamproc.detection.change_point import locate_change, step_advantage
from streamproc.detection.dependence import Dependence, measure_dependence, measure_repeats
from streamproc.detection.four_rates import Firing
from streamproc.detection.rates import count_rates, resized, shift_scores
from streamproc.monitor.suspicion import Tally, smoothed, tally_of
from streamproc.monitor.versions import own_counts
from streamproc.state.history import CHUNK, KEPT_CHUNKS, NumberedRecords
from streamproc.state.monitor import StreamState, Suspicion, Version
from streamproc.support.compiled import Ints

# The log-likelihood ratio, some 30 to 1, that a step needs over a slope. Lower would report one gradual change twice.
STEP_NOT_SLOPE = 3.5
# A version on probation has changed by itself only at this score, since the best of many splits is high by chance.
_OWN_CHANGE_SCORE = 4.0
# Below this score a release has no change point worth the name, and is dated to its first record.
_LIKELY_CHANGE_SCORE = 2.5
# The shift that fires is a lucky high, so the true one may be much smaller.
_SMALLEST_SHARE_OF_INTEREST = 0.4
# It bounds the state. With more breaks than this, dependence is measured from the oldest that is kept.
_KEPT_BREAKS = 64
# Records after which a change is over: what the history holds, or twice that for a fall that takes as long to show.
_CONTINUES, _SLOW_CONTINUES = KEPT_CHUNKS * CHUNK, 2 * KEPT_CHUNKS * CHUNK


class Onset(NamedTuple):
    """Where a change began, as places among the records of one version's baseline."""

    records: NumberedRecords
    positions: Ints
    likeliest: int
    earliest: int
    is_release: bool


def find_onset(state: StreamState, version: Version, firing: Firing) -> Onset:
    start = max(version.baseline_start, state.history.start)
    recent = state.history.between(start)
    positions = start + np.flatnonzero(recent.versions == version.number)
    own = recent.of_version(version.number)
    point = locate_change(own.labels, own.predictions, own_counts(version), firing.rate, firing.rising)
    is_release = version.inherited is not None and point.score < _OWN_CHANGE_SCORE
    likeliest = point.likeliest if not is_release or point.score > _LIKELY_CHANGE_SCORE else 0
    return Onset(own, positions, likeliest, 0 if is_release else point.earliest, is_release)


def suspect(state: StreamState, version: Version, firing: Firing, onset: Onset, wait: int) -> tuple[Suspicion, Tally]:
    """A suspicion to check after `wait` records, and the counts of the records from the change to the detection."""
    own, positions, likeliest, earliest, is_release = onset
    now = state.history.length

    def counts_from(place: int) -> Ints:
        return count_rates(own.labels[place:], own.predictions[place:], len(state.classes))

    before = version.layer.counts - own_counts(version) if is_release else own_counts(version) - counts_from(earliest)
    since = tally_of(own.take(slice(likeliest, None)), len(state.classes))
    concept_start = state.change.latest_detected + 1 if state.change else 0
    suspicion = Suspicion(
        version_name=version.name,
        version=version.number,
        rate=firing.rate,
        rising=firing.rising,
        is_release=is_release,
        detected=now - 1,
        detected_offset=int(own.offsets[-1]),
        change=int(positions[likeliest]),
        change_offset=int(own.offsets[likeliest]),
        before_start=concept_start if concept_start < positions[earliest] else 0,
        before_end=int(positions[earliest]),
        counts_before=before,
        smallest_rate_of_interest=rate_of_interest(before[firing.rate], since.rates[firing.rate]),
        next_check=now + wait,
    )
    return suspicion, since


def rate_of_interest(before: Ints, since_change: Ints) -> float:
    old, new = smoothed(before), smoothed(since_change)
    return old + _SMALLEST_SHARE_OF_INTEREST * (new - old)


def new_step_evidence(state: StreamState, suspicion: Suspicion) -> float:
    """The evidence that this is a new step, and not the last change still under way."""
    change, rate = state.change, suspicion.rate
    if change is None or suspicion.is_release or suspicion.version != change.first.version:
        return math.inf
    if suspicion.detected <= change.latest_detected:
        return math.inf
    if suspicion.before_end - change.latest_detected > (_SLOW_CONTINUES if suspicion.is_slow else _CONTINUES):
        return math.inf
    first_counts = resized(change.first.counts_before, len(state.classes))
    earlier_shift = shift_scores(first_counts[rate], suspicion.counts_before[rate])
    if (earlier_shift if suspicion.rising else -earlier_shift) < 0:
        return math.inf
    since = state.history.between(change.latest_detected + 1).of_version(suspicion.version)
    return step_advantage(since.labels, since.predictions, rate) / suspicion.inflation


def note_break(state: StreamState, position: int) -> None:
    state.breaks = sorted({*state.breaks, position})[-_KEPT_BREAKS:]


def dependence_before(state: StreamState, rate: int, end: int) -> Dependence:
    """Measured on the history before `end`, between the changes that are known."""
    history, breaks = state.history, state.breaks
    start = max(history.start, breaks[0] if len(breaks) == _KEPT_BREAKS else 0)
    held = history.between(start, end)
    edges = sorted({start, end, *(edge for edge in breaks if start < edge < end)})
    parts = [held.take(slice(first - start, last - start)) for first, last in itertools.pairwise(edges)]
    latest = history.between(history.length - CHUNK)
    return max(
        measure_dependence([(part.labels, part.predictions) for part in parts], rate),
        measure_repeats(latest.labels, latest.predictions),
    )
