"""The features that an incident names, before it and during it, from the pool's own sample.

The sample holds every error and a known share of the other records, so errors are counted and the rest is estimated.
"""

from collections import Counter, deque
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from streamproc.checks.seen import NO_TEXT, Cells, Seen
from streamproc.events import Incident
from streamproc.report.ledger import KEPT_OF_EACH_TYPE
from streamproc.support.compiled import Floats, Ints, Mask

# These are judgements. The rows stand for some 70,000 records, where a tenth are errors.
KEPT_ROWS, _RECORDS_BEFORE = 16_384, 16_384
_FEWEST_ROWS = 20  # On each side of a picture, and behind each share of errors.
_PICTURED_FEATURES, _RANGES, _VALUES = 3, 6, 7
_OWN_ROW_SHARE = 0.25  # Of one side. A number that is this common is a default or a stuck value.
_MISSING, _OTHER = "(missing)", "(other)"


class _Rows(NamedTuple):
    partitions: Ints
    offsets: Ints
    weights: Ints
    is_labelled: Mask
    is_wrong: Mask
    is_new: Mask


class FeaturePictures:
    def __init__(self) -> None:
        self.of_incident: dict[str, dict[str, Any]] = {}
        self._parts: deque[tuple[_Rows, Cells, Cells]] = deque()

    def add(self, seen: Seen) -> None:
        if len(at := seen.sampled):
            rows, is_labelled = seen.rows.take(at), seen.is_labelled[at]
            is_wrong = is_labelled & (rows.labels != rows.predictions)
            own = _Rows(seen.partitions[at], rows.offsets, rows.weights, is_labelled, is_wrong, seen.is_new[at])
            self._parts.append((own, seen.features, seen.segment_by))

    def forget(self) -> None:
        held = sum(len(rows.offsets) for rows, _, _ in self._parts)
        while self._parts and (held := held - len(self._parts[0][0].offsets)) >= KEPT_ROWS:
            self._parts.popleft()

    def take(self, event: Incident) -> None:
        """A resolution's records include calm ones, so it keeps the pictures of the event before it."""
        if event.status == "resolved" or not event.features or not self._parts:
            return
        rows = _Rows(*map(np.concatenate, zip(*(rows for rows, _, _ in self._parts), strict=True)))
        by_labels = event.accuracy is not None and not event.estimated
        weights = (
            np.where(rows.is_wrong, 1, rows.weights * rows.is_labelled) if by_labels else rows.weights * rows.is_new
        )
        weights = weights * np.isin(rows.partitions, event.partitions or [event.partition])
        end = 1 + np.flatnonzero((rows.partitions == event.partition) & (rows.offsets <= event.offset)).max(initial=-1)
        weights[end:] = weights[: max(end - KEPT_ROWS, 0)] = 0
        ages = np.cumsum(weights[::-1])[::-1]
        records = event.records / ((event.segment.share if event.segment else None) or 1)
        sides = [
            (weights > 0) & (low < ages) & (ages <= high)
            for low, high in ((records, records + _RECORDS_BEFORE), (0, records))
        ]
        if min(map(np.count_nonzero, sides)) < _FEWEST_ROWS:
            return
        pictures = [
            {"name": name, "bins": _bins(*column, sides, weights, rows.is_wrong if by_labels else None)}
            for name in event.features[:_PICTURED_FEATURES]
            if (column := self._column(name, sides[0] | sides[1]))
        ]
        self.of_incident[event.incident_id] = {
            "records": [int(weights[side].sum()) for side in sides],
            "features": pictures,
        }
        if len(self.of_incident) > KEPT_OF_EACH_TYPE:
            del self.of_incident[next(iter(self.of_incident))]

    def _column(self, name: str, wanted: Mask) -> tuple[Floats, list[str | None]] | None:
        """Each row's number and text. None if none of the wanted rows has either."""
        numbers: list[Floats] = []
        texts: list[str | None] = []
        for rows, *tables in self._parts:
            if cells := next((each for each in tables if name in each.names), None):
                column = cells.names.index(name)
                numbers.append(cells.numbers[:, column])
                texts += [None if word == NO_TEXT else cells.texts[word] for word in cells.words[:, column].tolist()]
            else:
                numbers.append(np.full(len(rows.offsets), np.nan))
                texts += [None] * len(rows.offsets)
        joined = np.concatenate(numbers)
        is_known = ~np.isnan(joined) | np.array([text is not None for text in texts])
        return (joined, texts) if is_known[wanted].any() else None


def _bins(
    numbers: Floats, texts: list[str | None], sides: list[Mask], weights: Ints, is_wrong: Mask | None
) -> list[dict[str, Any]]:
    """For each bin and side: its share of the records, and the share of errors among them."""
    totals = [weights[side].sum() for side in sides]
    shares = sum(weights * side / total for side, total in zip(sides, totals, strict=True))
    bins = []
    for name, members in _groups(numbers, texts, np.asarray(shares)):
        parts = [members & side for side in sides]
        if not any(part.any() for part in parts):
            continue
        wrong = [
            round(np.count_nonzero(part & is_wrong) / int(weights[part].sum()), 3)
            if is_wrong is not None and np.count_nonzero(part) >= _FEWEST_ROWS
            else None
            for part in parts
        ]
        own = [round(float(weights[part].sum() / total), 3) for part, total in zip(parts, totals, strict=True)]
        bins.append({"name": name, "records": own, "wrong": wrong})
    return bins


def _groups(numbers: Floats, texts: list[str | None], shares: Floats) -> list[tuple[str, Mask]]:
    """Ranges of numbers, the commonest values, and the rest. Each side's `shares` sum to 1, so both count alike."""
    is_number, words = ~np.isnan(numbers) & (shares > 0), np.array(texts, object)
    values, places = np.unique(numbers[is_number], return_inverse=True)
    mass = np.bincount(places, shares[is_number], len(values))
    is_own = (mass >= _OWN_ROW_SHARE) | (len(values) <= _VALUES)
    placed = [(value, f"{value:.10g}", numbers == value) for value in values[is_own].tolist()]
    if not is_own.all():
        rest, cumulative = values[~is_own], np.cumsum(mass[~is_own])
        is_rest = is_number & ~np.isin(numbers, values[is_own])
        cuts = np.searchsorted(cumulative, cumulative[-1] * np.arange(1, _RANGES) / _RANGES)
        beside_own = np.searchsorted(rest, values[is_own])  # So that no range spans a number with its own row.
        for first, end in pairwise(sorted({0, *cuts.tolist(), *beside_own.tolist(), len(rest)})):
            low, high = rest[first], rest[end - 1]
            name = " to ".join(dict.fromkeys(map(_short, (low, high))))
            placed.append((low, name, is_rest & (low <= numbers) & (numbers <= high)))
    groups = [(name, members) for _, name, members in sorted(placed, key=lambda each: each[0])]
    common: Counter[str] = Counter()
    for text, share in zip(texts, shares.tolist(), strict=True):
        if text is not None and share:
            common[text] += share
    groups += [(text, words == text) for text, _ in common.most_common(_VALUES)]
    is_missing = np.isnan(numbers) & np.array([text is None for text in texts])
    is_grouped = np.logical_or.reduce([is_missing, *(members for _, members in groups)])
    return [*groups, (_OTHER, ~is_grouped), (_MISSING, is_missing)]


def _short(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"
