"""A model's gauge, and one for each partition while a change of its own lasts, so that no loss is counted twice."""

import numpy as np

from streamproc.events import Candidate, Level
from streamproc.pool.gauge import Gauge
from streamproc.pool.readings import Reading, readings_after
from streamproc.settings import Settings
from streamproc.state.columns import Origins
from streamproc.state.digest import Rows
from streamproc.state.gauge import GaugeState
from streamproc.state.pool import ModelState
from streamproc.support.compiled import Ints

Owner = int | None
"""A partition, or None for the model."""


class Gauges:
    def __init__(self, settings: Settings, state: ModelState) -> None:
        self._settings, self._state = settings, state
        self._gauges: dict[Owner, Gauge] = {None: Gauge(settings, state.gauge)}
        self._gauges |= {partition: Gauge(settings, own) for partition, own in state.own_gauges.items()}

    def add(
        self, partitions: Ints, rows: Rows, readings: list[tuple[int, Reading]] | None = None
    ) -> list[tuple[int, Owner, Level]]:
        """The reports that are due, in order, each with the place of its record. `readings` gains the model's."""
        if not self._state.own_gauges:
            return self._add_to_model(np.arange(len(partitions)), rows, readings)
        reports: list[tuple[int, Owner, Level]] = []
        is_models = np.ones(len(partitions), bool)
        for partition in list(self._state.own_gauges):
            places = np.flatnonzero(partitions == partition)
            for place, level in _fed(self._gauges[partition], rows.take(places)):
                reports.append((int(places[place]), partition, level))
                if level.ended == "recovered":
                    self._drop(partition)
                    places = places[: place + 1]
                    break
            is_models[places] = False
        places = np.flatnonzero(is_models)
        reports += self._add_to_model(places, rows.take(places), readings)
        return sorted(reports, key=lambda report: report[0])

    def level(self, owner: Owner) -> Level | None:
        return self._gauges[owner].level if owner in self._gauges else None

    def confirm(self, owner: Owner, records_since_change: int) -> None:
        if owner in self._gauges:
            self._gauges[owner].confirm(records_since_change)

    def begin_pooling(self, first_partition: int) -> None:
        """An episode stays with the partition whose validator has its incident."""
        if self._state.gauge.episode:
            self._state.own_gauges[first_partition], self._state.gauge = self._state.gauge, GaugeState()
            self._gauges = {first_partition: self._gauges[None], None: Gauge(self._settings, self._state.gauge)}

    def begin_own(self, candidate: Candidate, recent: Origins) -> None:
        """`recent` are the latest records of the candidate's partition, whose change is confirmed and is its own."""
        partition, shared = candidate.partition, self._state.gauge
        if partition in self._gauges:
            return
        if shared.episode and shared.episode.harmful and shared.episode.wait != "for_cause":
            return  # The model's incident has paged for this loss already.
        before, since = (recent.take(side) for side in _split(recent.offsets, candidate.change_offset))
        errors = int(np.count_nonzero(before.labels != before.predictions))
        state = Gauge.after_change(self._settings, errors, len(before.offsets))
        gauge, no_times = Gauge(self._settings, state), np.zeros(len(since.offsets), np.int64)
        gauge.add(since.labels, since.predictions, no_times, no_times)
        if gauge.confirm(len(since.offsets)):
            self._state.own_gauges[partition], self._gauges[partition] = state, gauge
            if self._state.whole is None or self._state.whole.position < self._position_of(shared):
                shared.episode = None  # It was this partition's loss, and nothing has been told of it.
            shared.judged_from = shared.judged_from if shared.episode else shared.seen

    def _add_to_model(
        self, places: Ints, rows: Rows, readings: list[tuple[int, Reading]] | None
    ) -> list[tuple[int, Owner, Level]]:
        seen = self._state.gauge.seen
        reports = _fed(self._gauges[None], rows)
        if readings is not None:
            readings += [(int(places[each.seen - seen - 1]), each) for each in readings_after(self._state.gauge, seen)]
        return [(int(places[place]), None, level) for place, level in reports]

    def _position_of(self, shared: GaugeState) -> int:
        """Of the start of the model's episode, in the pooled stream."""
        return self._state.stream.history.length - (shared.seen - shared.episode.first if shared.episode else 0)

    def _drop(self, partition: int) -> None:
        del self._state.own_gauges[partition], self._gauges[partition]


def _fed(gauge: Gauge, rows: Rows) -> list[tuple[int, Level]]:
    return gauge.add(rows.labels, rows.predictions, rows.times, rows.timestamps) if len(rows.labels) else []


def _split(offsets: Ints, first_after: int) -> tuple[slice, slice]:
    place = int(np.searchsorted(offsets, first_after))
    return slice(place), slice(place, None)
