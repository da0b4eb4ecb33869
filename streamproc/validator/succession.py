"""Which model deserves to be served. A challenger earns `better` on later records, and keeps it only while it leads.

    trained --> challenger --beats what is served, and the team's own--> standing --falls behind--> withdrawn

Each call judges anew the rows that the candidate brings, so no tallies are stored.
"""

import math
from bisect import bisect_right
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import compress
from operator import attrgetter, ne
from typing import NamedTuple

import numpy as np

from streamproc.detection.contest import EARNED, Lead, lead_of
from streamproc.events import Candidate, ModelPublished, Scores, Substitute, event_id
from streamproc.learning.adaptation import score
from streamproc.learning.model import Model
from streamproc.learning.own_model import own_rule
from streamproc.learning.table import FeatureRows
from streamproc.learning.training import Examples
from streamproc.records import Label, is_ours
from streamproc.settings import Settings
from streamproc.signals.outcomes import Classes, class_costs, cost_table
from streamproc.state.validator import Entrant, Lineage
from streamproc.support.compiled import Ints, Mask
from streamproc.validator.examination import features_in
from streamproc.validator.headroom import cheap_lead
from streamproc.validator.models import (
    CannotAdapt,
    announce,
    remember_concept,
    train_on_features,
    train_on_score,
)
from streamproc.validator.windows import Row, Windows

# A change's first models learn from a third and from two thirds of its rows, and are tried on the rest. A clear flip
# is settled in this many.
_FEWEST_TRIED = 12
# Rounds of training whose models are under test. Older ones have had more records, and newer ones have learnt more.
_ROUNDS = 3
# Where records are dependent the concept may never settle, so this many new ones are worth a round.
_ROWS_A_ROUND = 60
# Older ones then mislead. From 500 to 1,000 do about as well on the public streams, and 2,000 do worse.
_MOVING_ROWS = 700
# A concept is taken to keep moving where errors come in runs so long, or their share strays so far between spells.
_LONG_SPELL, _RESTLESS = 16, 0.05
# A lead over the team's model must exceed this many times the stream's wander, or it may be one bad spell's.
_BEYOND_WANDER = 2.0
# Withdrawal looks at the latest 16, 32, 64 ... rows. Being asked that often, it needs more evidence than promotion.
_FIRST_SUFFIX, _BEHIND = 16, EARNED + 1
# Over this many rows or more, it is enough to be behind at all.
_LONG_RUN = 1500
# The odds that a likely successor starts with. Against the team's own model there is no such thing.
_HEAD_START = math.log(8)
# A smaller lead is not worth a deployment, and seldom lasts.
_WORTH_A_VERSION = 0.01
# Of the log loss. On real streams with no change, the running correction saves up to 4%, and hardly a class changes.
_HEADROOM = 0.05
_RECORDS_FOR_A_FIGURE = 100
_SCORED = 0.9  # The share of rows that a model which needs the score must have it for.


class _Tried(NamedTuple):
    entrant: Entrant
    first: int
    """The place of the first row that it has not seen."""
    guesses: list[Label]
    hits: Mask


class Succession:
    def __init__(
        self, candidate: Candidate, windows: Windows, lineage: Lineage, settings: Settings, random: np.random.Generator
    ) -> None:
        self._candidate, self._lineage, self._settings, self._random = candidate, lineage, settings, random
        self._before, self._rows = windows.before, list(windows.since_change)
        self._is_dependent, self._keeps_moving = candidate.block_length > 1, False
        if self._is_dependent and (originals := _without_copies(self._rows)):
            # Copies look like a concept that keeps moving, and would pass for records to learn from.
            self._rows, self._is_dependent = originals, False
        elif keeps_moving(candidate):
            self._rows, self._is_dependent, self._keeps_moving = self._rows[-_MOVING_ROWS:], True, True

    def begin(self, *, must_publish: bool) -> list[ModelPublished]:
        """A change has been confirmed that a model may mend. Raises CannotAdapt."""
        lineage = self._lineage
        lineage.trained = lineage.published = 0
        lineage.challengers = []
        if self._before:
            labels, served = zip(*((row.label, row.prediction) for row in self._before), strict=True)
            lineage.usual_quality = score(labels, served).quality
        if not (must_publish or self._may_help()):
            return []
        remember_concept(self._candidate, self._before, lineage, self._settings, self._random)
        self._train_first_rounds()
        tried = self._try_challengers()
        events = self._promote(tried)
        if must_publish and not events:
            if not tried:
                raise CannotAdapt("the latest records lack the score")
            best = _best(tried)
            events = [announce(self._candidate, best.entrant, lineage, *self._scores_of(best), better=False)]
        self._train_if_due()
        return events

    def review(self, *, may_learn: bool) -> list[ModelPublished]:
        if not self._may_help():
            return []
        if may_learn and self._lineage.trained_to_offset < self._rows[0].offset:
            with suppress(CannotAdapt):
                self._train_first_rounds()
        events = self._promote(self._try_challengers())
        if may_learn:
            self._train_if_due()
        return events

    def withdraw_if_behind(self) -> list[ModelPublished]:
        standing = self._lineage.standing
        tried = self._try(standing) if standing else None
        if standing is None or tried is None or not self._is_behind(tried):
            return []
        known = [place for place in range(tried.first, len(self._rows)) if self._own[place] is not None]
        labels = [self._rows[place].label for place in known]
        scores = score(labels, [tried.guesses[place - tried.first] for place in known])
        own = score(labels, [guess for place in known if (guess := self._own[place]) is not None])
        event = announce(self._candidate, standing, replace(self._lineage), scores, own, better=False)
        self._lineage.standing = None
        changes = {"id": event_id(event.id, "withdrawn"), "version": standing.version, "drift_id": standing.drift_id}
        return [event.model_copy(update=changes | {"withdrawn": True})]

    def _may_help(self) -> bool:
        """Whether rounds of training are worth their time: a cheap correction wins, or there is a loss to win back."""
        lineage, latest = self._lineage, self._rows[len(self._rows) // 2 :]
        if not latest:
            return False
        if lineage.standing or lineage.usual_quality is None or is_ours(latest[-1].version):
            return True
        quality = score([row.label for row in latest], [row.prediction for row in latest]).quality
        margin = max(_BEYOND_WANDER * self._candidate.wander, _WORTH_A_VERSION)
        if quality < lineage.usual_quality - margin:
            return True  # A linear correction cannot see what a kernel may win back.
        headroom = self._candidate.headroom
        return (headroom is None or headroom >= _HEADROOM) and cheap_lead(self._rows).is_earned

    def _train_first_rounds(self) -> None:
        """No challenger knows these rows yet, so some are held back to try the new ones on."""
        rows, third = self._rows, max(len(self._rows) // 3, _FEWEST_TRIED)
        obstacles = []
        for count in (counts := sorted({min(third, len(rows) // 2), max(len(rows) - third, len(rows) // 2)})):
            try:
                self._train(rows[:count], features_in(rows[:count]))
            except CannotAdapt as obstacle:
                obstacles.append(obstacle)
        if len(obstacles) == len(counts):
            raise obstacles[-1]

    def _train_if_due(self) -> None:
        new = len(self._rows) - self._first_after(self._lineage.trained_to_offset)
        if 3 * new >= len(self._rows) - 2 or (self._is_dependent and new >= _ROWS_A_ROUND):
            with suppress(CannotAdapt):  # A later review has more rows.
                self._train(self._rows, self._features)

    def _train(self, rows: list[Row], features: FeatureRows) -> None:
        candidate, lineage, settings, random = self._candidate, self._lineage, self._settings, self._random
        # Where the concept keeps moving, each model starts from the last. Else it is better to start anew on all rows.
        goes_on = self._is_dependent
        entrants = [train_on_features(candidate, self._before, rows, lineage, settings, random, goes_on, features)[0]]
        if settings.adaptation != "retrain" and self._rule and _have_scores(self._rule, rows):
            entrants.append(train_on_score(candidate, rows, features, self._rule, settings, random))
        rounds = sorted({each.trained_to_offset for each in lineage.challengers})[1 - _ROUNDS :]
        lineage.challengers = [*(each for each in lineage.challengers if each.trained_to_offset in rounds), *entrants]

    def _try_challengers(self) -> list[_Tried]:
        return [tried for each in self._lineage.challengers if (tried := self._try(each))]

    def _try(self, entrant: Entrant) -> _Tried | None:
        first = self._first_after(entrant.trained_to_offset)
        rows, model = self._rows[first:], Model.from_dict(entrant.document)
        if not rows or not _have_scores(model, rows):
            return None
        values = self._features.under(model.feature_map.columns)[first:]
        guesses = model.predict_encoded(values, [row.score for row in rows])
        return _Tried(entrant, first, guesses, _hits(rows, guesses))

    def _first_after(self, offset: int) -> int:
        return bisect_right(self._rows, offset, key=lambda row: row.offset)

    def _promote(self, tried: list[_Tried]) -> list[ModelPublished]:
        winners = [each for each in tried if self._beats_served(each) and self._beats_own(each)]
        if not winners:
            return []
        best, lineage = _best(winners), self._lineage
        event = announce(self._candidate, best.entrant, lineage, *self._scores_of(best), better=True)
        plain = [each for each in tried if "score" not in each.entrant.document and self._beats_own(each)]
        if "score" in best.entrant.document and plain:
            substitute = _best(plain)
            document, scores = substitute.entrant.document, self._scores_of(substitute)[0]
            event = event.model_copy(
                update={
                    "without_score": Substitute(version=f"{event.version}-plain", scores=scores, classifier=document)
                }
            )
        lineage.standing = replace(best.entrant, version=event.version, drift_id=event.drift_id)
        learnt_to = best.entrant.trained_to_offset
        lineage.challengers = [each for each in lineage.challengers if each.trained_to_offset > learnt_to]
        return [event]

    def _beats_served(self, tried: _Tried) -> bool:
        served, standing = self._served_hits, self._lineage.standing
        lead = self._lead(tried, served)
        # A standing model is likely to yield to one with twice its records, or with later ones of a moving concept.
        has_learnt_more = standing and tried.entrant.training_records >= 2 * standing.training_records
        if has_learnt_more or (standing and self._keeps_moving):
            lead = lead._replace(evidence=lead.evidence + _HEAD_START)
        # A lead that was all won early says nothing for the records to come.
        latest = tried.first + 2 * (len(self._rows) - tried.first) // 3
        is_ahead = lead.is_earned and lead.quality >= _WORTH_A_VERSION
        return is_ahead and self._lead(tried, served, latest).quality >= 0 and self._costs_less(tried)

    def _costs_less(self, tried: _Tried) -> bool:
        if not (costs := class_costs(self._settings.error_costs)):
            return True
        labels, served = [row.label for row in self._rows[tried.first :]], self._served[tried.first :]
        names = list(dict.fromkeys([*self._candidate.classes, *labels, *served, *tried.guesses]))
        table = cost_table(costs, Classes(names, names.index(self._candidate.positive_label)))
        truths, ours, theirs = (list(map(names.index, each)) for each in (labels, tried.guesses, served))
        return bool(table[truths, ours].sum() < table[truths, theirs].sum())

    def _beats_own(self, tried: _Tried) -> bool:
        if not self._knows_own[tried.first :].any():
            return True
        lead = self._lead(tried, self._own_hits, among=self._knows_own)
        # Each round is another try, and enough tries would win by luck.
        lead = lead._replace(evidence=lead.evidence - math.log(max(self._lineage.trained / _ROUNDS, 1)))
        return lead.is_earned and lead.quality > _BEYOND_WANDER * self._candidate.wander

    def _is_behind(self, tried: _Tried) -> bool:
        own, count = self._own_hits, len(self._rows) - tried.first
        places = self._counted(tried.first, self._knows_own)
        labels, ours, theirs = self._labels[places], tried.hits[places - tried.first], own[places]
        lengths = [
            _FIRST_SUFFIX << doublings
            for doublings in range(count.bit_length())
            if _FIRST_SUFFIX << doublings < 2 * count
        ]
        deficits = [lead_of(labels[-length:], theirs[-length:], ours[-length:]) for length in lengths]
        # Where the concept keeps moving only the latest rows are held, so most of those must do.
        is_long = len(places) >= (0.9 * _MOVING_ROWS if self._keeps_moving else _LONG_RUN)
        return any(each.evidence >= _BEHIND for each in deficits) or (is_long and deficits[-1].quality > 0)

    def _lead(self, tried: _Tried, other_hits: Mask, first: int = 0, among: Mask | None = None) -> Lead:
        places = self._counted(max(first, tried.first), among)
        return lead_of(self._labels[places], tried.hits[places - tried.first], other_hits[places], self._is_dependent)

    def _counted(self, first: int, among: Mask | None) -> np.ndarray:
        return first + np.flatnonzero((self._is_distinct if among is None else self._is_distinct & among)[first:])

    def _scores_of(self, tried: _Tried) -> tuple[Scores, Scores]:
        """A lead on a handful of records is spread over a hundred, as if the others had shown none."""
        labels = [row.label for row in self._rows[tried.first :]]
        own, served = score(labels, tried.guesses), score(labels, self._served[tried.first :])
        if (share := len(labels) / _RECORDS_FOR_A_FIGURE) < 1:
            own = Scores(**{name: old + share * (getattr(own, name) - old) for name, old in served})
        return own, served

    @cached_property
    def _features(self) -> FeatureRows:
        return features_in(self._rows)

    @cached_property
    def _labels(self) -> Ints:
        return Examples.of((), [row.label for row in self._rows]).labels

    @cached_property
    def _served_hits(self) -> Mask:
        return _hits(self._rows, self._served)

    @cached_property
    def _own_hits(self) -> Mask:
        return _hits(self._rows, self._own)

    @cached_property
    def _is_distinct(self) -> Mask:
        """A record that repeats the one before it adds no evidence."""
        return _differ_from_last(self._rows)

    @cached_property
    def _served(self) -> list[Label]:
        """By the standing model, whether or not a service has taken it."""
        logged, standing = [row.prediction for row in self._rows], self._lineage.standing
        tried = self._try(standing) if standing else None
        return logged[: tried.first] + tried.guesses if tried else logged

    @cached_property
    def _rule(self) -> Model | None:
        """From the latest rows that show it, and else as it was last seen."""
        rows = [row for row in [*self._before, *self._rows] if row.score is not None and _logged_own(row) is not None]
        said = [(row.score, own) for row in rows[-2 * _LONG_RUN :] if (own := _logged_own(row)) is not None]
        if said and (rule := own_rule(*zip(*said, strict=True))):
            self._lineage.own_rule = rule.to_dict(digits=10)
        return Model.from_dict(self._lineage.own_rule) if self._lineage.own_rule else None

    @cached_property
    def _own(self) -> list[Label | None]:
        """What the team's own model said of each row, where that can be known."""
        logged = list(map(_logged_own, self._rows))
        if None not in logged or self._rule is None or not _have_scores(self._rule, self._rows):
            return logged
        by_rule = self._rule.predict([[]] * len(logged), [row.score for row in self._rows])
        return [ruled if own is None else own for own, ruled in zip(logged, by_rule, strict=True)]

    @cached_property
    def _knows_own(self) -> Mask:
        return np.array([own is not None for own in self._own], bool)


def keeps_moving(candidate: Candidate) -> bool:
    return candidate.block_length >= _LONG_SPELL or candidate.wander > _RESTLESS


def _differ_from_last(rows: Sequence[Row]) -> Mask:
    contents = list(map(attrgetter("features", "label"), rows))
    return np.fromiter(map(ne, contents, [None, *contents]), bool, len(rows))


def _without_copies(rows: Sequence[Row]) -> list[Row] | None:
    """None unless two rows in three are copies. Features with few values repeat too, but also come back later."""
    firsts = list(compress(rows, _differ_from_last(rows)))
    is_copied = (
        3 * len(firsts) < len(rows) and 2 * len({repr(row.features) for row in firsts}) > len(firsts) >= _FEWEST_TRIED
    )
    return firsts if is_copied else None


def _logged_own(row: Row) -> Label | None:
    return row.own_prediction if row.own_prediction is not None or is_ours(row.version) else row.prediction


def _have_scores(model: Model, rows: Sequence[Row]) -> bool:
    shape = model.feature_map.score
    return shape is None or bool(np.mean(~np.isnan(shape.columns([row.score for row in rows])[:, 0])) >= _SCORED)


def _hits(rows: Sequence[Row], guesses: Sequence[Label | None]) -> Mask:
    return np.array([row.label == guess for row, guess in zip(rows, guesses, strict=True)], bool)


def _best(tried: list[_Tried]) -> _Tried:
    """On the rows that none has seen. Of equals, the one that has learnt most, and then one that needs no score."""
    shared = min(len(each.hits) for each in tried)
    return max(tried, key=lambda each: (each.hits[-shared:].sum(), each.first, "score" not in each.entrant.document))
