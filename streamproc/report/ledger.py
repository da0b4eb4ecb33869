"""The events that a page shows: all of them counted, and the latest ones kept."""

from collections import Counter, defaultdict
from typing import Any

from streamproc.events import Alarm, Candidate, ModelPublished, Outcome, Published, Suspected
from streamproc.report.timeline import StreamKey

KEPT_OF_EACH_TYPE = 200


class Ledger:
    """Events may come in any order, but each only once."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.counts_by_stream: defaultdict[StreamKey, Counter[str]] = defaultdict(Counter)
        self._alarms: dict[tuple[int, str, int], Alarm] = {}
        # By type, so that a run of false alarms cannot push a drift out.
        self._kept: defaultdict[str, dict[tuple[int, str, int], None]] = defaultdict(dict)
        self._models: dict[str, list[ModelPublished]] = {}

    def add(self, event: Published) -> None:
        self.counts[event.type] += 1
        if isinstance(event, ModelPublished):
            self._add_model(event)
        elif isinstance(event, Alarm) and not isinstance(event, Candidate):
            self.counts_by_stream[event.partition, event.model][event.type] += 1
            self._add_alarm(event)

    @property
    def alarms(self) -> list[Alarm]:
        """Outcomes, and suspicions that have none yet, in the order in which they were raised."""
        return list(self._alarms.values())

    def models_of(self, alarm: Alarm) -> list[ModelPublished]:
        """A change's first model and its latest, which may be a withdrawal, or be scored against an earlier model."""
        return self._models.get(alarm.id, [])

    def _add_alarm(self, alarm: Alarm) -> None:
        key = alarm.partition, alarm.model, alarm.detected_offset
        if earlier := self._alarms.get(key):
            if isinstance(earlier, Outcome) and isinstance(alarm, Suspected):
                return
            del self._kept[earlier.type][key]
        self._alarms[key], self._kept[alarm.type][key] = alarm, None
        if len(self._kept[alarm.type]) > KEPT_OF_EACH_TYPE:
            self._models.pop(self._alarms.pop(_pop_oldest(self._kept[alarm.type])).id, None)

    def _add_model(self, model: ModelPublished) -> None:
        known = [*self._models.get(model.drift_id, []), model.model_copy(update={"classifier": {}})]
        known.sort(key=lambda each: (each.trained_to_offset, each.refinement))
        self._models[model.drift_id] = known[:1] + known[1:][-1:]
        # The models topic outlasts the alerts, so some models never meet their drift.
        if len(self._models) > 10 * KEPT_OF_EACH_TYPE:
            _pop_oldest(self._models)


def _pop_oldest(entries: dict[Any, Any]) -> Any:
    del entries[key := next(iter(entries))]
    return key
