"""One look at a segment: the candidate narrowed to its records, and the concern that a confirmed loss raises."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from streamproc.checks.segments import key_of
from streamproc.detection.four_rates import HITS, TRIALS
from streamproc.detection.rates import count_rates, one_against_rest, shift_scores
from streamproc.events import RATE_NAMES, Candidate, Cause, Concern, RateChange, Segment, Window
from streamproc.incident_text import segment_text
from streamproc.monitor.reporter import rates_of
from streamproc.records import Record
from streamproc.support.compiled import Ints, Mask
from streamproc.validator.segment_loss import CLEAR, Rise, Span, clearness, explained, is_wider, widened

NO_MODEL = "the change lies in one segment, and models are adapted only to a change of the whole stream"
_WIDER = "it is a part of a wider change, which the other records show too"
_EXPLAINED = "a segment that was reported already explains it"
# A segment pages if it loses this many times `page_loss`, as a rare class does, and twice its errors.
_SEGMENT_LOSS, _MORE_ERRORS = 5, 2


class SegmentLook:
    """`known` are the concerns of the open incident."""

    def __init__(self, candidate: Candidate, records: Iterable[tuple[int, Record]], known: Sequence[Concern]) -> None:
        assert candidate.segment is not None
        self.key, self._given = key_of(candidate.segment), candidate
        span = self._span = Span.of(candidate, records)
        self._segment = widened(span, candidate.segment)
        own = self._own = span.members(self._segment)
        reported = explained(span, [each.segment for each in known if each.segment and each.key != self.key])
        self.missing = self._what_is_missing()
        """Why nothing can be said, if the records are gone."""
        self.part_of: str | None = None
        self.is_confirmed = self.may_be_wider = False
        if not self.missing:
            others = ~own & ~reported
            wider, self.is_confirmed = is_wider(span, own, others), clearness(span, own & ~reported, others) >= CLEAR
            self.may_be_wider = wider is None
            if wider or (self.may_be_wider and candidate.stage == "last_look"):
                self.part_of = _WIDER
            elif not self.is_confirmed and reported.any() and clearness(span, own, others) >= CLEAR:
                self.part_of = _EXPLAINED if candidate.stage == "last_look" else None
            self.is_confirmed &= wider is False

    @property
    def records(self) -> list[tuple[int, Record]]:
        return [self._span.pairs[place] for place in np.flatnonzero(self._own)]

    def time_at(self, offset: int) -> str | None:
        return next((record.time for place, record in self._span.pairs if place == offset), None)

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

    def concern(self, cause: Cause, evidence: str, page_loss: float) -> Concern:
        span, segment = self._span, self._measured()
        rise, rest = (Rise.of(span, which, span.is_changed) for which in (self._own, ~self._own))
        # The records that fired are a lucky high, so the fresh ones must agree.
        loss = min(rise.size, Rise.of(span, self._own, span.is_fresh).size)
        is_deep = loss >= max(_SEGMENT_LOSS * page_loss, (_MORE_ERRORS - 1) * rise.before)
        account = (
            f"Where {segment_text(segment)}, accuracy went from {1 - rise.before:.1%} to {1 - rise.after:.1%}, "
            f"and elsewhere from {1 - rest.before:.1%} to {1 - rest.after:.1%}."
        )
        return Concern(
            kind="segment",
            key=self.key,
            pages=is_deep or loss * (segment.share or 0) >= page_loss,
            cause=cause,
            evidence=f"{account} {evidence}".strip(),
            features=[segment.feature],
            segment=segment,
            records=int(rise.records),
            accuracy=round(1 - rise.after, 4),
            usual_accuracy=round(1 - rise.before, 4),
            rates=self._fallen(self._counts(span.is_before), self._counts(span.is_changed)),
        )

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
