"""All that a page shows, as plain data of bounded size."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from streamproc.decoding.names import positive_of_two
from streamproc.detection.four_rates import TRIALS
from streamproc.detection.rates import one_against_rest
from streamproc.events import Alarm, Drift, Incident, PerformanceShift, Scorecard, is_confirmed
from streamproc.incident_text import OpenIncidents, incident_tally
from streamproc.measure_text import scorecard_lines
from streamproc.records import DEFAULT_MODEL, Label, as_label
from streamproc.report.answer import CAUSES, answer, source_name, stream_name
from streamproc.report.bands import OUTSIDE_ONE_IN, rates_with_bands
from streamproc.report.incident_cards import incident_cards, lead
from streamproc.report.journal import MOST_MODELS, Journal, JournalKey, journal_of
from streamproc.report.ledger import Ledger
from streamproc.report.quality import point_times, quality
from streamproc.report.timeline import StreamKey, Timeline
from streamproc.support.compiled import Floats

MOST_STREAMS, MOST_CLASSES = 64, 12
_MOST_POINTS = 12_000
_LISTED_FEATURES = 5
_SCALE = 10_000
_MODEL_FIELDS = {
    *("version", "method", "training_records", "concept_returned", "better", "scores", "deployed_scores"),
    *("withdrawn", "trained_to_offset"),
}
_ALARM_FIELDS = {
    *("id", "type", "model_version", "detected_offset", "change_offset", "confirmed_offset", "change_time"),
    *("positive_label", "direction", "p_value", "reason", "no_model_reason", "rate", "rates_confirmed"),
    *("cause", "evidence"),
}


@dataclass
class View:
    source: str
    positive_label: str | None = None
    is_live: bool = False
    timelines: dict[StreamKey, Timeline] = field(default_factory=dict)
    ledger: Ledger = field(default_factory=Ledger)
    places: dict[int, int] | None = None
    """Of a file that was sorted. Its timelines count places in that order, and this gives those of the alarms' rows."""
    journals: dict[JournalKey, Journal] = field(default_factory=dict)
    still_open: OpenIncidents = field(default_factory=dict)
    scorecards: list[Scorecard] = field(default_factory=list)
    """Of a replay. The dashboard's are in its journals."""
    live_pictures: dict[str, dict[str, Any] | str] = field(default_factory=dict)
    """By incident. A text says why there are none."""

    def document(self, dead_letters: int) -> dict[str, Any]:
        """What `page.js` draws. Users' text is in it as it came."""
        keys = sorted(self.timelines.keys() | self.ledger.counts_by_stream.keys())
        records = sum(timeline.records for timeline in self.timelines.values())
        alarms, incidents = self.ledger.alarms, self.ledger.incidents
        tally = f"{incident_tally(incidents)}."
        if forgotten := self.ledger.forgotten_incidents:
            tally += f" Earlier ones, all resolved: {forgotten:,}."
        summary, streams = answer(self.ledger, keys, records, dead_letters, self.is_live), self._streams(keys, alarms)
        return {
            "source": self.source,
            "live": self.is_live,
            "sorted": self.places is not None,
            "warnings": [],
            "answer": summary,
            "lead": lead(self.ledger, self.still_open, summary["headline"], dead_letters),
            "incident_tally": tally,
            "incidents": incident_cards(self.ledger, self.still_open, self._pictures),
            "quality": quality(self.journals, self.ledger, self.places or {}),
            "measures": self._measures(),
            "serving": None,
            "estimates": self.ledger.estimates.lines(),
            "counts": dict(self.ledger.counts),
            "scale": _SCALE,
            "outside_one_in": OUTSIDE_ONE_IN,
            "stream_count": len(keys),
            "streams": streams,
            "stream_times": {} if self.is_live else point_times(self.journals, streams),
            "alarms": [self._alarm(alarm, keys) for alarm in alarms],
        }

    def _measures(self) -> list[dict[str, Any]]:
        cards = self.scorecards or [each.scorecard for each in self.journals.values() if each.scorecard]
        return [
            {"name": None if card.model == DEFAULT_MODEL else card.model, "lines": scorecard_lines(card)}
            for card in sorted(cards, key=lambda each: (not each.versions, -each.records))[:MOST_MODELS]
        ]

    def _pictures(self, incident: Incident) -> dict[str, Any] | str | None:
        if self.is_live:
            return self.live_pictures.get(incident.incident_id, "For pictures, replay the topic with --report.")
        journal = journal_of(self.journals, incident.model, incident.partition)
        return journal.pictures.of_incident.get(incident.incident_id) if journal and journal.pictures else None

    def _streams(self, keys: list[StreamKey], alarms: list[Alarm]) -> list[dict[str, Any]]:
        def interest(key: StreamKey) -> tuple[int, int]:
            counts = self.ledger.counts_by_stream.get(key) or dict[str, int]()
            return counts.get("drift", 0) + counts.get("performance_shift", 0), self.timelines[key].records

        drawable = [key for key, timeline in sorted(self.timelines.items()) if timeline.records]
        chosen = sorted(sorted(drawable, key=interest, reverse=True)[:MOST_STREAMS])
        alarms = [alarm.model_copy(update=self._placed(alarm)) for alarm in alarms]
        own = {key: [alarm for alarm in alarms if (alarm.partition, alarm.model) == key] for key in chosen}
        classes = {key: self._classes(self.timelines[key], own[key]) for key in chosen}
        points = _MOST_POINTS // max(sum(map(len, classes.values())), 1)
        journals = {key: journal_of(self.journals, key[1], key[0]) for key in chosen}
        return [
            {
                "key": _key(*key),
                "is_regression": bool((journal := journals[key]) and journal.measure.is_regression),
                "name": stream_name(key, keys),
                "counts": dict(self.ledger.counts_by_stream.get(key, {})),
                **_series(self.timelines[key].for_drawing(points), classes[key], own[key]),
            }
            for key in chosen
        ]

    def _placed(self, alarm: Alarm) -> dict[str, int]:
        """Its offsets, as the charts count them."""
        rows: dict[str, int] = {name: row for name, row in alarm if name.endswith("_offset")}
        return {name: (self.places or {}).get(row, row) for name, row in rows.items()}

    def _classes(self, timeline: Timeline, alarms: list[Alarm]) -> list[Label]:
        """Those to draw as the positive one: first the classes that fired, then the commonest."""
        ranked = sorted(alarms, key=is_confirmed)[::-1]
        fired = [alarm.positive_label for alarm in ranked if alarm.positive_label in timeline.classes]
        if len(timeline.classes) <= 2:
            named = as_label(self.positive_label, "positive_label") if self.positive_label else None
            return [positive_of_two(timeline.classes, named if named is not None else next(iter(fired), None))]
        by_size = np.argsort(-timeline.counts[:, 0::2, TRIALS].sum(axis=0), kind="stable")
        return list(dict.fromkeys(fired + [timeline.classes[number] for number in by_size]))[:MOST_CLASSES]

    def _alarm(self, alarm: Alarm, keys: list[StreamKey]) -> dict[str, Any]:
        name = source_name(alarm, keys) + (f", offsets of partition {alarm.partition}" if alarm.partitions else "")
        shown = alarm.model_dump(include=_ALARM_FIELDS)
        shown |= {"stream": _key(alarm.partition, alarm.model), "stream_name": name, "placed": self._placed(alarm)}
        if isinstance(alarm, Drift | PerformanceShift):
            explanation = alarm.explanation
            shown["cause_in_words"] = CAUSES[alarm.cause]
            shown["rates"] = [rate.model_dump(exclude={"change"}) for rate in explanation.rates[:4]]
            shown["features"] = [feature.model_dump() for feature in explanation.features[:_LISTED_FEATURES]]
            shown["left_out"] = explanation.left_out[:_LISTED_FEATURES]
            shown["left_out_count"] = len(explanation.left_out)
            shown["models"] = [model.model_dump(include=_MODEL_FIELDS) for model in self.ledger.models_of(alarm)]
        return shown


def _series(timeline: Timeline, classes: list[Label], alarms: list[Alarm]) -> dict[str, Any]:
    is_seen = timeline.last_offsets >= 0
    firsts, lasts = timeline.first_offsets[is_seen], timeline.last_offsets[is_seen]
    counts, releases = timeline.counts[is_seen], timeline.releases[is_seen]

    restarts = releases >= 0
    detections = [alarm.detected_offset for alarm in alarms if is_confirmed(alarm)]
    restarts[np.searchsorted(lasts, [offset for offset in detections if firsts[0] <= offset <= lasts[-1]])] = True
    numbers = [timeline.classes.index(label) for label in classes]
    four_rates = np.array([[one_against_rest(bucket, number) for number in numbers] for bucket in counts])
    lines = rates_with_bands(four_rates, restarts).transpose(2, 3, 0, 1)
    return {
        "records": timeline.records,
        "drawn": int(counts[:, 0::2, TRIALS].sum()),
        "width": timeline.width,
        "first_offsets": firsts.tolist(),
        "last_offsets": lasts.tolist(),
        "releases": releases[releases >= 0].tolist(),
        "class_count": len(timeline.classes),
        "classes": [
            {"label": label, "rates": [[_whole(line) for line in rate] for rate in rates]}
            for label, rates in zip(classes, lines, strict=True)
        ],
    }


def _whole(shares: Floats) -> list[int | None]:
    return [
        None if share < 0 else share for share in np.nan_to_num(shares * _SCALE, nan=-1).round().astype(int).tolist()
    ]


def _key(partition: int, model: str) -> str:
    return f"{partition}/{model}"
