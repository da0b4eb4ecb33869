"""One look at a segment: the candidate narrowed to its records, and the concern that a confirmed loss raises."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from streamproc.checks.segments import key_of
from streamproc.detection.four_rates import HITS, TRIALS
from streamproc.detection.rates import count_rates, one_against_rest, shift_scores
from streamproc.events import (
    RATE_NAMES,
    Candidate,
    Cause,
    Concern,
    Dismissed,
    Drift,
    Outcome,
    PerformanceShift,
    RateChange,
    Segment,
    Window,
)
from streamproc.incident_text import segment_text
from streamproc.monitor.reporter import rates_of
from streamproc.records import Record
from streamproc.support.compiled import Ints, Mask
from streamproc.validator.segment_loss import CLEAR, Rise, Span, clearness, explained, is_wider, widened

NO_MODEL = "the change lies in one segment, and models are adapted only to a change of the whole stream"
_WIDER = "it is a part of a wider change, which the other records show too"
_EXPLAINED = "a segment that was reported already explains it"
# A segment pages if it loses this many times `page_loss`, as a rare class does, and its errors have doubled.
_SEGMENT_LOSS = 5
_END_OF_ACCOUNT = " in the other records."


class SegmentLook:
    """`known` are the concerns of the open incident."""

    def __init__(self, candidate: Candidate, records: Iterable[tuple[int, Record]], known: Sequence[Concern]) -> None:
        assert candidate.segment is not None
        self._key, self._given, is_last = key_of(candidate.segment), candidate, candidate.stage == "last_look"
        span = self._span = Span.of(candidate, records)
        self._segment = widened(span, candidate.segment)
        own = self._own = span.members(self._segment)
        self.missing = self._what_is_missing()
        """Why nothing can be said, if the records are gone."""
        self.part_of: str | None = None
        self.is_confirmed = False
        if self.missing:
            return
        reported = explained(span, [each.segment for each in known if each.segment and each.key != self._key])
        others = ~own & ~reported
        wider = is_wider(span, own, others)
        self.is_confirmed = wider is False and clearness(span, own & ~reported, others) >= CLEAR
        if wider or (wider is None and is_last):
            self.part_of = _WIDER
        elif is_last and not self.is_confirmed and clearness(span, own, others) >= CLEAR:
            self.part_of = _EXPLAINED

    @property
    def records(self) -> list[tuple[int, Record]]:
        return [self._span.pairs[place] for place in np.flatnonzero(self._own)]

    def times(self) -> dict[str, str | None]:
        """An outcome's fields."""
        given, times = self._given, {offset: record.time for offset, record in self._span.pairs}
        offsets = {"change": given.change_offset, "detected": given.detected_offset, "confirmed": given.span[1]}
        return {f"{name}_time": times.get(offset) for name, offset in offsets.items()}

    def narrowed(self) -> Candidate:
        """With the segment's own counts and rates."""
        span, given = self._span, self._given
        before, after = self._counts(span.is_before), self._counts(span.is_fresh)
        positive = given.classes.index(given.positive_label)
        old, new = (
            {span.pairs[place][1].model_version for place in np.flatnonzero(self._own & window)}
            for window in (span.is_before, span.is_fresh)
        )
        changes: dict[str, Any] = {
            "segment": self._measured(),
            "before": _recounted(given.before, before),
            "after": _recounted(given.after, after),
            "rates_before": rates_of(before, positive),
            "rates_after": rates_of(after, positive),
            "moved": self._fallen(before, after),
            "rates_confirmed": self.is_confirmed,
            "is_new_version": given.model_version in new - old,
        }
        return given.model_copy(update=changes)

    def concerns(self, outcome: Outcome | None, raised: Concern | None, page_loss: float) -> list[Concern]:
        """A confirmed loss is one at once, even while its cause needs a later look. `raised` is an earlier look's."""
        if not self.is_confirmed:
            is_void = raised and isinstance(outcome, Dismissed)
            return [Concern(kind="segment", key=self._key, ended="recovered")] if is_void else []
        span, segment = self._span, self._measured()
        rise, rest = (Rise.of(span, which, span.is_changed) for which in (self._own, ~self._own))
        # The records that fired are a lucky high, so the fresh ones must agree.
        loss = min(rise.size, Rise.of(span, self._own, span.is_fresh).size)
        is_deep = loss >= max(_SEGMENT_LOSS * page_loss, rise.before)
        has_lasted = self._given.stage == "last_look" or not self._given.is_restless
        cause: Cause = raised.cause if raised else "unknown"
        why = raised.evidence.rpartition(_END_OF_ACCOUNT)[2] if raised else ""
        if isinstance(outcome, Drift | PerformanceShift):
            cause, why = outcome.cause, f" {outcome.evidence}"
        its, theirs = (f"from {1 - each.before:.1%} to {1 - each.after:.1%}" for each in (rise, rest))
        concern = Concern(
            kind="segment",
            key=self._key,
            pages=has_lasted and (is_deep or loss * (segment.share or 0) >= page_loss),
            cause=cause,
            evidence=f"Where {segment_text(segment)}, accuracy went {its}, and {theirs}{_END_OF_ACCOUNT}{why}",
            features=[segment.feature],
            segment=segment,
            records=int(rise.records),
            accuracy=round(1 - rise.after, 4),
            usual_accuracy=round(1 - rise.before, 4),
            rates=self._fallen(self._counts(span.is_before), self._counts(span.is_changed)),
        )
        return [concern]

    def _what_is_missing(self) -> str | None:
        span, given = self._span, self._given
        found, expected = (span.is_before.sum(), span.is_fresh.sum()), (given.before.records, given.after.records)
        if not expected[1]:
            return "the source ended before the second window had records enough"
        if any(count < min(wanted / 2, 200) for count, wanted in zip(found, expected, strict=True)):
            return f"windows expired: the source still has {sum(found)} of {sum(expected)} records"
        return None

    def _measured(self) -> Segment:
        share = {"share": round(float(self._own.mean()), 4)} if len(self._own) else {}
        return self._segment.model_copy(update=share)

    def _counts(self, window: Mask) -> Ints:
        span, which = self._span, self._own & window
        return count_rates(span.labels[which], span.predictions[which], len(self._given.classes))

    def _fallen(self, before: Ints, after: Ints) -> list[RateChange]:
        """Of the positive class's four rates, the clearest first."""
        label = self._given.positive_label
        old, new = (one_against_rest(counts, self._given.classes.index(label)) for counts in (before, after))
        scores, changes = shift_scores(old, new), []
        for rate in np.argsort(scores, kind="stable").tolist():
            if scores[rate] < 0:
                was, now = (round(counts[rate, HITS] / counts[rate, TRIALS], 4) for counts in (old, new))
                change = round(now - was, 4)
                changes.append(RateChange(rate=RATE_NAMES[rate], label=label, before=was, after=now, change=change))
        return changes


def _recounted(window: Window, counts: Ints) -> Window:
    return window.model_copy(update={"label_counts": counts[0::2, TRIALS].tolist()})
