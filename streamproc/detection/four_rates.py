"""Layer I: Linear Four Rates (Algorithm 2 of Yu et al., after Wang and Abraham 2015).

Each rate has a running estimate P and a time-decayed statistic R <- d R + (1 - d) [label == prediction]. Layer I fires
when an R leaves the bounds that hold for a stable P. Rate 2k is the recall of class k and rate 2k + 1 its precision:
with two classes those are TNR, NPV, TPR and PPV. A record bears on two rates, however many classes there are.

>>> labels = np.tile([0, 1], 600)
>>> predictions = np.where(np.arange(1200) < 1000, labels, 1 - labels)
>>> levels = Levels(decays=(0.9,), warning=0.01, detection=1e-4)
>>> firing = FourRates.start(2, levels).scan(labels, predictions, levels)
>>> 1000 <= firing.position < 1010
True
"""

import functools
from typing import NamedTuple, Self

import numpy as np

from streamproc.detection.bounds import RATE_STEPS, SETTLED, START, bound_table, bounds, column_of, lower_share, rate_at
from streamproc.detection.decays import (
    DECAY,
    FADE,
    FROM_ESTIMATE,
    FROM_STATISTIC,
    STATISTIC,
    TO_ESTIMATE,
    TO_STATISTIC,
    advance,
    workspace_of,
)
from streamproc.state.monitor import LayerOneState
from streamproc.support.compiled import Floats, Ints, compiled_in_place

HITS, TRIALS = 0, 1
# A rate is rare if fewer records than one in this many bear on it. That is what pays for its looser level.
RARE_ONE_IN = 30
_WARNING, _DETECTION, _RARE_DETECTION = range(3)
_UPDATES, _WARNED = 0, 1


class Levels(NamedTuple):
    decays: tuple[float, ...]
    warning: float
    detection: float
    rare_detection: float | None = None
    """For a rate that few records bear on. It has few chances to fire falsely, so it can afford a looser level."""


class Firing(NamedTuple):
    position: int
    """Of the record, among those scanned."""
    rate: int
    rising: bool
    warned_for: int
    """Records since the warning began."""


def plain_update(layer: LayerOneState, label: int, prediction: int, levels: Levels) -> tuple[int, bool] | None:
    """Algorithm 2 for one record. Returns the rate that fires, if one does, and whether it is rising.

    `FourRates.scan` is this in a compiled loop, and a test holds the two together.
    """
    hit, influenced = label == prediction, [2 * label, 2 * prediction + 1]
    layer.counts[influenced] += hit, 1  # The confusion matrix C.
    fired, furthest = None, 0.0
    for rate in influenced:
        hits, trials = layer.counts[rate]
        estimate = (hits + 1) / (trials + 2)  # P, from a C that starts with ones.
        updates, warned = layer.progress[rate, _UPDATES] + 1, False  # N.
        is_rare = 2 * RARE_ONE_IN * trials < layer.counts[:, TRIALS].sum()
        level = levels.rare_detection if is_rare and levels.rare_detection else levels.detection
        for slot, decay in enumerate(levels.decays):
            statistic = decay * layer.decayed[rate, slot, STATISTIC] + (1 - decay) * hit  # R.
            fade = decay * layer.decayed[rate, slot, FADE]
            layer.decayed[rate, slot] = statistic, fade

            # With independent records the widening is 1, and R itself meets the bounds.
            centre = START * fade + (1 - fade) * estimate
            judged = centre + (statistic - centre) / layer.widening[rate]
            low, high = bounds(estimate, decay, levels.warning, updates)
            warned |= not low <= judged <= high
            low, high = bounds(estimate, decay, level, updates)
            if not low <= judged <= high:
                # Of several that fire at once, the one furthest beyond its bound is named.
                rising = bool(judged > centre)
                if (beyond := (judged - centre) / ((high if rising else low) - centre)) > furthest:
                    fired, furthest = (rate, rising), beyond
        layer.progress[rate] = updates, warned
    layer.warned_for = layer.warned_for + 1 if layer.progress[:, _WARNED].any() else 0  # Since warn.time.
    return fired


class FourRates(LayerOneState):
    _workspace: Floats = np.empty(0)  # `decayed` as the compiled loop lays it out. It is not stored.

    @classmethod
    def start(cls, classes: int, levels: Levels) -> Self:
        rates = 2 * classes
        decayed = np.tile([START, 1.0], (rates, len(levels.decays), 1))
        return cls(np.zeros((rates, 2), np.int64), np.zeros((rates, 2), np.int64), decayed, np.ones(rates))

    def add_classes(self, classes: int, levels: Levels) -> None:
        """Make room for `classes` in all."""
        added = FourRates.start(classes - len(self.counts) // 2, levels)
        self.counts = np.concatenate([self.counts, added.counts])
        self.progress = np.concatenate([self.progress, added.progress])
        self.decayed = np.concatenate([self.decayed, added.decayed])
        self.widening = np.concatenate([self.widening, added.widening])

    def reset_statistics(self, levels: Levels) -> None:
        """Start every R again, and keep the baseline."""
        fresh = FourRates.start(len(self.counts) // 2, levels)
        self.progress, self.decayed, self.warned_for = fresh.progress, fresh.decayed, 0

    def restart(self, levels: Levels) -> None:
        self.reset_statistics(levels)
        self.counts = np.zeros_like(self.counts)

    def scan(self, labels: Ints, predictions: Ints, levels: Levels) -> Firing | None:
        """Take in records, given as class numbers, up to and including the first that fires.

        `levels` must be the same in every call.
        """
        # `decayed` stays a view of the workspace, so its boxes serve the next call too, unless it is replaced.
        if self.decayed.base is not self._workspace:
            self._workspace = workspace_of(self.decayed, levels.decays)
            self.decayed = self._workspace[:, :DECAY, : len(levels.decays)].transpose(0, 2, 1)
        position, rate, rising, self.warned_for = _scan(
            np.ascontiguousarray(labels, np.uint8),
            np.ascontiguousarray(predictions, np.uint8),
            self.counts,
            self.progress,
            self._workspace,
            self.widening,
            self.warned_for,
            *_table_and_chances(levels),
        )
        return None if rate < 0 else Firing(position, rate, rising, max(self.warned_for - 1, 0))


@functools.lru_cache(maxsize=16)
def _table_and_chances(levels: Levels) -> tuple[Floats, Floats]:
    chances = (levels.warning, levels.detection, levels.rare_detection or levels.detection)
    return bound_table(levels.decays, chances), np.array(chances)


@compiled_in_place
def _scan(
    labels: Ints,
    predictions: Ints,
    counts: Ints,
    progress: Ints,
    workspace: Floats,
    widening: Floats,
    warned_for: int,
    table: Floats,
    levels: Floats,
) -> tuple[int, int, bool, int]:
    warned_rates = all_trials = 0
    for each in range(len(progress)):
        warned_rates += progress[each, _WARNED]
        all_trials += counts[each, TRIALS]
    for position in range(len(labels)):
        label, prediction = int(labels[position]), int(predictions[position])
        if 2 * max(label, prediction) >= len(counts):
            raise ValueError("a class number is beyond the classes that Layer I was started with")
        hit = int(label == prediction)
        all_trials += 2
        fired, fired_rising, furthest = np.int64(-1), False, 0.0
        for side in range(2):
            rate = np.uint64(2 * prediction + 1 if side else 2 * label)  # Unsigned places need no check of their sign.
            counts[rate, HITS] += hit
            counts[rate, TRIALS] += 1
            progress[rate, _UPDATES] += 1
            updates = progress[rate, _UPDATES]
            estimate = (counts[rate, HITS] + 1) / (counts[rate, TRIALS] + 2)
            warned, outside = 0, advance(workspace, rate, hit, estimate)
            for slot in range(len(table) if outside else 0):
                if not outside >> slot & 1:
                    continue
                box, warnings = workspace[rate, :, slot], table[slot, _WARNING]
                decay, statistic, fade = box[DECAY], box[STATISTIC], box[FADE]
                if updates * (1 - decay) > SETTLED and not (box[FROM_ESTIMATE] < estimate < box[TO_ESTIMATE]):
                    _find_safe_box(box, warnings, decay, levels[_WARNING], estimate, updates, fade)

                # A rise in hits is a fall in misses, so the table of lower bounds serves both sides.
                deviation = ((statistic - START * fade) / (1 - fade) - estimate) / widening[rate]
                rising = deviation > 0
                expected = 1 - estimate if rising else estimate
                observed, column = expected - abs(deviation), column_of(expected)
                if observed < lower_share(warnings, decay, levels[_WARNING], column, updates):
                    warned = 1
                    kind = _RARE_DETECTION if 2 * RARE_ONE_IN * counts[rate, TRIALS] < all_trials else _DETECTION
                    bound = lower_share(table[slot, kind], decay, levels[kind], column, updates)
                    if observed < bound and abs(deviation) / abs(expected - bound) > furthest:
                        fired, fired_rising, furthest = np.int64(rate), rising, abs(deviation) / abs(expected - bound)
            warned_rates += warned - progress[rate, _WARNED]
            progress[rate, _WARNED] = warned
        warned_for = warned_for + 1 if warned_rates else 0
        if fired >= 0:
            return position, int(fired), fired_rising, warned_for
    return len(labels), -1, False, warned_for


@compiled_in_place
def _find_safe_box(
    box: Floats, table: Floats, decay: float, level: float, estimate: float, updates: int, fade: float
) -> None:
    """The tightest warning bounds over the grid cells around the estimate. Most records then need no look-up."""
    # Two cells, or an estimate that hovers at the edge of one would need a new box at every other record.
    middle = min(max(int(column_of(estimate) + 0.5), 1), RATE_STEPS - 1)
    lower, upper = -1.0, 2.0
    for column in range(middle - 1, middle + 2):
        lower = max(lower, lower_share(table, decay, level, float(column), updates))
        upper = min(upper, 1 - lower_share(table, decay, level, float(RATE_STEPS - column), updates))
    box[FROM_ESTIMATE], box[TO_ESTIMATE] = rate_at(middle - 1), rate_at(middle + 1)
    # Where the statistic still holds some of its starting value, that is allowed for in the safe direction.
    box[FROM_STATISTIC] = lower + fade * max(START - lower, 0) + 1e-12
    box[TO_STATISTIC] = upper - fade * max(upper - START, 0) - 1e-12
