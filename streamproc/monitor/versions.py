"""Layer I for each version of the deployed model, since versions interleave during a rollout.

A new version may start on the counts of the one before it, so that Layer I fires if the two differ. It is then on
probation until it moves to a baseline of its own.
"""

import copy

import numpy as np

from streamproc.detection.four_rates import TRIALS, Firing, FourRates, Levels
from streamproc.detection.rates import quality_score, resized
from streamproc.monitor.suspicion import CLEAR_SCORE
from streamproc.state.history import NumberedRecords
from streamproc.state.monitor import Baseline, StreamState, Suspicion, Version, Versions
from streamproc.support.compiled import Ints

# Room for a rollout with several canaries, yet a producer that sends a new name each time cannot grow the state.
_MOST_VERSIONS = 8
# Records without a version. Sooner would drop a small canary, and later would keep a stale baseline for a rollback.
_RETIRED_AFTER = 20_000
# Probation lasts as many records as were inherited, within these: enough to compare, yet not for ever.
_PROBATION_RECORDS = (2000, 20_000)
# Records between reviews at the least. Fewer could hardly show that a version is better.
_FIRST_REVIEW = 32
# The history keeps a version's number in one byte.
_NUMBERS = frozenset(range(256))


def layer_of(version: Version) -> FourRates:
    """A layer comes from storage as bare data, and gets its behaviour when first used."""
    if not isinstance(version.layer, FourRates):
        version.layer = FourRates(**vars(version.layer))
    return version.layer


def numbered(versions: Versions, number: int) -> Version:
    return next(version for version in versions.live if version.number == number)


def own_counts(version: Version) -> Ints:
    counts = version.layer.counts
    return counts if version.inherited is None else counts - resized(version.inherited, len(counts) // 2)


def admit(state: StreamState, name: str | None, levels: Levels, inherit: bool) -> None:
    live, position = state.versions.live, state.history.length
    taken = {version.number for version in live} | {suspicion.version for suspicion in state.open}
    taken |= {baseline.version for suspicion in state.open for baseline in suspicion.baselines}
    taken |= {state.change.first.version} if state.change else set()
    version = Version(name, min(_NUMBERS - taken), FourRates.start(len(state.classes), levels), position, position)
    if inherit and live and live[-1].layer.counts.any():
        version.layer = copy.deepcopy(live[-1].layer)
        version.inherited = version.layer.counts.copy()
        version.next_review = position + _FIRST_REVIEW
    idlest = min(live, key=lambda each: each.last_seen) if len(live) == _MOST_VERSIONS else None
    state.versions.live = [*(each for each in live if each is not idlest), version]


def review_probation(version: Version, position: int, levels: Levels) -> None:
    """End it once this version is seen to be better, or has records enough, which for a canary takes longer."""
    assert version.inherited is not None
    own = own_counts(version)
    enough = own[0::2, TRIALS].sum() >= np.clip(version.inherited[0::2, TRIALS].sum(), *_PROBATION_RECORDS)
    if enough or quality_score(resized(version.inherited, len(own) // 2), own) > CLEAR_SCORE:
        version.layer.counts, version.inherited, version.next_review = own, None, None
        layer_of(version).reset_statistics(levels)
    else:
        version.next_review = position + max((position - version.baseline_start) // 2, _FIRST_REVIEW)


def retire_idle(versions: Versions, position: int) -> None:
    """A version that comes back after a long time is compared like a new one."""
    versions.live = [version for version in versions.live if position - version.last_seen < _RETIRED_AFTER]


def restart_all(state: StreamState, levels: Levels) -> None:
    """A change of concept hits every version, and must not be reported once for each."""
    for version in state.versions.live:
        layer_of(version).restart(levels)
        version.baseline_start, version.inherited, version.next_review = state.history.length, None, None


def baselines_of(state: StreamState) -> list[Baseline]:
    return [
        Baseline(each.number, each.layer.counts, each.baseline_start, each.inherited) for each in state.versions.live
    ]


def restore_baselines(state: StreamState, suspicion: Suspicion, levels: Levels) -> None:
    saved = {baseline.version: baseline for baseline in suspicion.baselines}
    for version in state.versions.live:
        baseline = saved.get(version.number)
        # Only if nothing has restarted this version since, or the counts would have a hole.
        if baseline and version.baseline_start == suspicion.detected + 1:
            version.layer.counts = version.layer.counts + resized(baseline.counts, len(state.classes))
            version.baseline_start, version.inherited = baseline.start, baseline.inherited
            if baseline.inherited is not None:
                review_probation(version, state.history.length, levels)


def while_live(versions: Versions, records: NumberedRecords, names: list[str | None]) -> NumberedRecords:
    """Up to the first record of a version that is not live, with version numbers in place of places in `names`."""
    known = {version.name: version.number for version in versions.live}
    table = [known.get(name, -1) for name in names]
    numbers = np.array(table)[records.versions]
    records = NumberedRecords(*records[:3], numbers, records.bands)
    return records if min(table) >= 0 or numbers.min() >= 0 else records.take(slice(int(np.argmin(numbers))))


def scan(versions: Versions, records: NumberedRecords, position: int, levels: Levels) -> Firing | None:
    """Give each version its records, up to the first record at which any of them fires."""
    if len(versions.live) == 1 or (records.versions == records.versions[0]).all():
        version = numbered(versions, int(records.versions[0]))
        firing = layer_of(version).scan(records.labels, records.predictions, levels)
        version.last_seen = position + (firing.position if firing else len(records.labels) - 1)
        return firing

    def scan_one(layer: FourRates, places: Ints) -> Firing | None:
        found = layer.scan(records.labels[places], records.predictions[places], levels)
        return found and found._replace(position=int(places[found.position]))

    # A trial on copies finds where to stop, so that no version runs ahead of another's firing.
    shares = [(version, np.flatnonzero(records.versions == version.number)) for version in versions.live]
    trials = (scan_one(copy.deepcopy(layer_of(version)), places) for version, places in shares if len(places))
    firing = min(filter(None, trials), default=None)
    for version, places in shares:
        if len(taken := places[places <= firing.position] if firing else places):
            scan_one(layer_of(version), taken)
            version.last_seen = position + int(taken[-1])
    return firing
