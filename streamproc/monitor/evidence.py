"""What a stream's history says about a firing of Layer I: where, how sharp, and how much it is worth."""

import itertools
import math

import numpy as np

from streamproc.detection.change_point import locate_change, step_advantage
from streamproc.detection.dependence import Dependence, measure_dependence, measure_repeats
from streamproc.detection.four_rates import Firing
from streamproc.detection.rates import count_rates, resized, shift_scores
from streamproc.monitor.history import CHUNK
from streamproc.monitor.stream_state import KEPT_BREAKS, StreamState
from streamproc.monitor.suspicion import LOOKS, Suspicion, smoothed
from streamproc.monitor.versions import Version
from streamproc.support.compiled import Ints

_LIKELY_CHANGE_SCORE, _OWN_CHANGE_SCORE = 2.5, 4.0
_SMALLEST_SHARE_OF_INTEREST = 0.4  # The shift that fires is a lucky high, so the true one may be much smaller.


def place_change(state: StreamState, version: Version, firing: Firing, window: int | None) -> tuple[Suspicion, Ints]:
    """The suspicion, and the counts of the records from the change to the detection."""
    history, now = state.history, state.history.length
    start = max(version.baseline_start, history.start)
    recent = history.between(start)
    positions = start + np.flatnonzero(recent.versions == version.number)
    own = recent.of_version(version.number)
    point = locate_change(own.labels, own.predictions, version.own_counts, firing.rate, firing.rising)
    is_release = version.inherited is not None and point.score < _OWN_CHANGE_SCORE
    likeliest = point.likeliest if not is_release or point.score > _LIKELY_CHANGE_SCORE else 0
    earliest = 0 if is_release else point.earliest
    if window:
        likeliest = earliest = max(len(positions) - 1 - firing.warned_for, 0)

    def counts_from(place: int) -> Ints:
        return count_rates(own.labels[place:], own.predictions[place:], len(state.classes))

    before = version.layer.counts - version.own_counts if is_release else version.own_counts - counts_from(earliest)
    old, new = smoothed(before[firing.rate]), smoothed(counts_from(likeliest)[firing.rate])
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
        before_end=now if window else int(positions[earliest]),
        counts_before=before,
        smallest_rate_of_interest=old + _SMALLEST_SHARE_OF_INTEREST * (new - old),
        next_check=now + (window or LOOKS[0].records),
    )
    return suspicion, counts_from(likeliest)


def new_step_evidence(state: StreamState, suspicion: Suspicion) -> float:
    """The evidence that this is a new step, and not the last change still under way."""
    change, rate = state.change, suspicion.rate
    if change is None or suspicion.is_release or suspicion.version != change.first.version:
        return math.inf
    if suspicion.detected <= change.latest_detected:
        return math.inf
    first_counts = resized(change.first.counts_before, len(state.classes))
    earlier_shift = shift_scores(first_counts[rate], suspicion.counts_before[rate])
    if (earlier_shift if suspicion.rising else -earlier_shift) < 0:
        return math.inf
    since = state.history.between(change.latest_detected + 1).of_version(suspicion.version)
    return step_advantage(since.labels, since.predictions, rate) / suspicion.inflation


def dependence_before(state: StreamState, rate: int, end: int) -> Dependence:
    """Measured on the history before `end`, between the changes that are known."""
    history, breaks = state.history, state.breaks
    start = max(history.start, breaks[0] if len(breaks) == KEPT_BREAKS else 0)
    held = history.between(start, end)
    edges = sorted({start, end, *(edge for edge in breaks if start < edge < end)})
    parts = [held.take(slice(first - start, last - start)) for first, last in itertools.pairwise(edges)]
    latest = history.between(history.length - CHUNK)
    return max(
        measure_dependence([(part.labels, part.predictions) for part in parts], rate),
        measure_repeats(latest.labels, latest.predictions),
    )
