"""Layer I for each version of the deployed model, since versions interleave during a rollout."""

import copy
from dataclasses import dataclass, field

import numpy as np

from streamproc.detection.four_rates import TRIALS, Firing, FourRates, Levels
from streamproc.detection.rates import quality_score, resized
from streamproc.monitor.history import Outcomes
from streamproc.monitor.suspicion import CLEAR_SCORE
from streamproc.state.arrays import StoredInts
from streamproc.support.compiled import Ints

_MOST_VERSIONS = 8
_RETIRED_AFTER = 20_000
_PROBATION_RECORDS = (2000, 20_000)
_FIRST_REVIEW = 32


@dataclass
class Version:
    """A new version starts on the counts of the one before it, so Layer I fires if the two differ."""

    name: str | None
    number: int
    layer: FourRates
    baseline_start: int
    last_seen: int
    inherited: StoredInts | None = None
    next_review: int | None = None

    @property
    def own_counts(self) -> Ints:
        counts = self.layer.counts
        return counts if self.inherited is None else counts - resized(self.inherited, len(counts) // 2)

    def end_probation(self, levels: Levels) -> None:
        if self.inherited is not None:
            self.layer.counts, self.inherited, self.next_review = self.own_counts, None, None
            self.layer.reset_statistics(levels)

    def review_probation(self, position: int, levels: Levels) -> None:
        """End it once this version is seen to be better, or has records enough, which for a canary takes longer."""
        assert self.inherited is not None
        own = self.own_counts
        enough = own[0::2, TRIALS].sum() >= np.clip(self.inherited[0::2, TRIALS].sum(), *_PROBATION_RECORDS)
        if enough or quality_score(resized(self.inherited, len(own) // 2), own) > CLEAR_SCORE:
            self.end_probation(levels)
        else:
            self.next_review = position + max((position - self.baseline_start) // 2, _FIRST_REVIEW)


@dataclass
class Versions:
    live: list[Version] = field(default_factory=list)
    """The oldest first."""

    def numbered(self, number: int) -> Version:
        return next(version for version in self.live if version.number == number)

    def while_live(self, outcomes: Outcomes, names: list[str | None]) -> Outcomes:
        """Up to the first record of a version that is not live, with version numbers in place of places in `names`."""
        known = {version.name: version.number for version in self.live}
        table = [known.get(name, -1) for name in names]
        numbers = np.array(table)[outcomes.versions]
        outcomes = Outcomes(*outcomes[:3], numbers)
        return outcomes if min(table) >= 0 or numbers.min() >= 0 else outcomes.take(slice(int(np.argmin(numbers))))

    def admit(self, name: str | None, layer: FourRates, position: int, inherit: bool, reserved: set[int]) -> None:
        number = min(set(range(256)) - reserved - {version.number for version in self.live})
        version = Version(name, number, layer, position, position)
        if inherit and self.live and self.live[-1].layer.counts.any():
            version.layer = copy.deepcopy(self.live[-1].layer)
            version.inherited = version.layer.counts.copy()
            version.next_review = position + _FIRST_REVIEW
        if len(self.live) == _MOST_VERSIONS:
            idlest = min(self.live, key=lambda each: each.last_seen)
            self.live = [each for each in self.live if each is not idlest]
        self.live.append(version)

    def retire_idle(self, position: int) -> None:
        """A version that comes back after a long time is compared like a new one."""
        self.live = [version for version in self.live if position - version.last_seen < _RETIRED_AFTER]

    def scan(self, outcomes: Outcomes, position: int, levels: Levels) -> Firing | None:
        """Give each version its records, up to the first record at which any of them fires."""
        if len(self.live) == 1 or (outcomes.versions == outcomes.versions[0]).all():
            version = self.numbered(int(outcomes.versions[0]))
            firing = version.layer.scan(outcomes.labels, outcomes.predictions, levels)
            version.last_seen = position + (firing.position if firing else len(outcomes.labels) - 1)
            return firing

        def scan_one(layer: FourRates, places: Ints) -> Firing | None:
            found = layer.scan(outcomes.labels[places], outcomes.predictions[places], levels)
            return found and found._replace(position=int(places[found.position]))

        # A trial on copies finds where to stop, so that no version runs ahead of another's firing.
        shares = [(version, np.flatnonzero(outcomes.versions == version.number)) for version in self.live]
        trials = (scan_one(copy.deepcopy(version.layer), places) for version, places in shares if len(places))
        firing = min(filter(None, trials), default=None)
        for version, places in shares:
            if len(taken := places[places <= firing.position] if firing else places):
                scan_one(version.layer, taken)
                version.last_seen = position + int(taken[-1])
        return firing
