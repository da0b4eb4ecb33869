"""Which published model to serve. A service, a replay and the export all follow this one rule."""

import logging
from typing import NamedTuple

from streamproc.events import ModelPublished, event_id
from streamproc.learning.correction import Correction
from streamproc.learning.model import BadModel, Model

log = logging.getLogger(__name__)


class Offer(NamedTuple):
    event: ModelPublished
    model: Model


class Standing(NamedTuple):
    event: ModelPublished
    correction: Correction


class Choice:
    """Takes the events of one `model`, in the order in which they were published.

    For a class, serve the first of `offers` that needs no score or whose score is at hand, and else the fallback.
    For a probability or a number, apply `correction` to the fallback's.
    """

    def __init__(self, *, pinned: str | None = None, only_better: bool = True, has_fallback: bool = True) -> None:
        self._pinned, self._only_better, self._has_fallback = pinned, only_better, has_fallback
        self._standing: list[Offer] = []
        self._withdrawn: list[Offer] = []
        self.correction: Standing | None = None
        self._latest: dict[tuple[int | None, bool], tuple[int, set[str]]] = {}
        """For each line of models, how far the latest that counted had come, and the ids of its events."""

    @property
    def offers(self) -> list[Offer]:
        """The latest first. A withdrawn model is only better than none at all."""
        return self._standing + ([] if self._has_fallback else self._withdrawn)

    def start_afresh(self) -> None:
        """For a new topic, whose offsets and ids begin again. Nothing there could withdraw a model of the old one."""
        self._latest = {}
        if not self._pinned:
            self._standing, self._withdrawn, self.correction = [], self._standing or self._withdrawn, None

    def consider(self, event: ModelPublished) -> bool:
        """Whether the event counts, so that `offers` may have changed."""
        # Delivery is at least once, and a repeat must not undo what came after it.
        line, place = _line_of(event), event.trained_to_offset if event.position is None else event.position
        offset, ids = self._latest.get(line, (-1, set()))
        if place < offset or event.id in ids:
            return False
        moment = place, {event.id} | (ids if place == offset else set())
        if event.saving:
            self._latest[line] = moment
            return self._take_correction(event)
        others = [offer for offer in self._standing if _line_of(offer.event) != line]
        if self._pinned:
            # Compaction may leave a withdrawal as the only copy of the pinned version.
            new = _readable([each for each in versions_in(event) if each.version == self._pinned])
        elif event.withdrawn:
            own = [offer for offer in self._standing if _line_of(offer.event) == line]
            self._withdrawn = own or self._withdrawn
            self._standing, self._latest[line] = others, moment
            return True
        else:
            new = _readable(versions_in(event)) if event.better or not self._only_better else []
        if not new:
            return False
        if all(offer.model.needs_score for offer in new):
            others = [offer for offer in self._standing if _line_of(offer.event) != line or not offer.model.needs_score]
        self._standing, self._latest[line] = new + others, moment
        return True

    def _take_correction(self, event: ModelPublished) -> bool:
        if self._pinned not in (None, event.version):
            return False
        try:
            stands = event.better or self._pinned
            self.correction = Standing(event, Correction.from_dict(event.classifier)) if stands else None
        except BadModel as reason:
            log.warning("Skipped model %r: %r", event.version, str(reason))
            return False
        return True


def _line_of(event: ModelPublished) -> tuple[int | None, bool]:
    """Each partition has a line of classifiers and one of corrections, and so has the pool."""
    return event.partition if event.position is None else None, event.saving is not None


def versions_in(event: ModelPublished) -> list[ModelPublished]:
    """The event, and then its `without_score` as an event of its own."""
    if event.without_score is None:
        return [event]
    own = dict(event.without_score) | {"id": event_id(event.id, "without_score"), "without_score": None}
    return [event, event.model_copy(update=own)]


def _readable(events: list[ModelPublished]) -> list[Offer]:
    offers = []
    for event in events:
        try:
            offers.append(Offer(event, Model.from_dict(event.classifier)))
        except BadModel as reason:
            log.warning("Skipped model %r: %r", event.version, str(reason))
    return offers
