"""The features that an incident names, before it and during it, from the pool's own sample."""

from collections import Counter, deque
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from streamproc.events import Incident
from streamproc.incident_text import is_about_remedy
from streamproc.judge.telling import Names
from streamproc.pool.merged import Merged
from streamproc.report.ledger import KEPT_OF_EACH_TYPE
from streamproc.state.cells import TEXT, code_of, version_code
from streamproc.state.digest import UNANSWERED, UNLABELLED
from streamproc.state.reference import FIRST_NAMED_FIELD, VERSION, Drawn
from streamproc.support.compiled import Floats, Ints, Mask

# These are judgements.
KEPT_ROWS, _RECORDS_BEFORE = 32_768, 16_384
_FEWEST_ROWS = 20  # On each side of a picture, and behind each share of errors.
_PICTURED_FEATURES, _RANGES, _VALUES = 3, 6, 7
_OWN_ROW_SHARE = 0.25  # Of one side. A number that is this common is a default or a stuck value.
_MISSING, _OTHER = "(missing)", "(other)"


class _Rows(NamedTuple):
    partitions: Ints
    offsets: Ints
    weights: Ints
    labels: Ints
    predictions: Ints
    is_new: Mask
    versions: Floats


class _Part(NamedTuple):
    rows: _Rows
    drawn: Drawn
    names: Names
    texts: list[str]

    def cells_of(self, name: str) -> Floats:
        fields = self.drawn.fields[:, FIRST_NAMED_FIELD:]
        for table, names in ((self.drawn.features, self.names.features), (fields, self.names.fields)):
            if name in names[: table.shape[1]]:
                return table[:, names.index(name)]
        return np.full(len(self.drawn), np.nan, np.float32)


def is_pictured(event: Incident) -> bool:
    """A resolution's records include calm ones, and a remedy's may be stale. Both keep the earlier pictures."""
    return bool(event.features) and event.status != "resolved" and not is_about_remedy(event)


class FeaturePictures:
    def __init__(self) -> None:
        self.of_incident: dict[str, dict[str, Any]] = {}
        self._parts: deque[_Part] = deque()

    def add(self, seen: Merged) -> None:
        if len(at := seen.places):
            drawn, where = seen.drawn, (seen.partitions[at], seen.rows.offsets[at], seen.rows.weights[at])
            rows = _Rows(*where, drawn.labels, drawn.predictions, drawn.is_new, drawn.fields[:, VERSION])
            self._parts.append(_Part(rows, drawn, seen.names, seen.texts))

    def forget(self) -> None:
        held = sum(len(part.drawn) for part in self._parts)
        while self._parts and (held := held - len(self._parts[0].drawn)) >= KEPT_ROWS:
            self._parts.popleft()

    def take(self, event: Incident) -> None:
        if not is_pictured(event) or not self._parts:
            return
        rows = _Rows(*map(np.concatenate, zip(*(part.rows for part in self._parts), strict=True)))
        by_labels = event.accuracy is not None and not event.estimated
        weights = rows.weights.astype(np.int64) * (rows.labels != UNLABELLED if by_labels else rows.is_new)
        weights *= np.isin(rows.partitions, event.partitions or [event.partition])
        end = 1 + np.flatnonzero((rows.partitions == event.partition) & (rows.offsets <= event.offset)).max(initial=-1)
        weights[end:] = weights[: max(end - KEPT_ROWS, 0)] = 0
        # An incident of one version or segment counts only the records of that.
        own = weights * (rows.versions == version_code(event.model_version)) if event.model_version else weights
        records = event.records / ((event.segment.share if event.segment else None) or 1)
        is_during = _ages(own) - own < min(records, own.sum())
        is_before = ~is_during & (_ages(weights * ~is_during) <= _RECORDS_BEFORE)
        is_shown = (weights > 0) & (rows.predictions != UNANSWERED)  # The features of the unanswered are not sent.
        sides, is_wrong = [is_shown & is_before, is_shown & is_during], rows.labels != rows.predictions
        if min(map(np.count_nonzero, sides)) < _FEWEST_ROWS:
            return
        pictures = [
            {"name": name, "bins": _bins(*column, sides, weights, is_wrong if by_labels else None)}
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
        cells = np.concatenate([part.cells_of(name) for part in self._parts])
        if np.isnan(cells[wanted]).all():
            return None
        texts = {code_of(text): text for text in sorted({text for part in self._parts for text in part.texts})}
        return np.where(cells >= TEXT, np.nan, cells), list(map(texts.get, cells.tolist()))


def _ages(weights: Ints) -> Ints:
    """For each row, the records from it to the last."""
    return np.cumsum(weights[::-1])[::-1]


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
            round(float(weights[part & is_wrong].sum() / weights[part].sum()), 3)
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
    placed = [(value, np.format_float_positional(value, trim="-"), numbers == value) for value in values[is_own]]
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
