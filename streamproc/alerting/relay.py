"""Reads alerts, incidents and dead letters, and notifies a webhook.

1. The receiver accepts the notification.
2. The progress, which now covers that event, is saved.
3. The same offsets are committed, for Kafka's lag tools.

A failure before step 2 repeats the notification, with the same id, and loses none.
"""

import logging
import time
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from functools import cached_property
from typing import NoReturn

from confluent_kafka import Consumer, KafkaException, Message, TopicPartition

from streamproc.alerting.alertmanager import REPEAT_SECONDS
from streamproc.alerting.changes import starts_change
from streamproc.alerting.floods import starts_flood
from streamproc.alerting.incidents import is_news
from streamproc.alerting.notifications import Notification, about_change, about_flood, about_incident
from streamproc.alerting.options import AlertOptions
from streamproc.alerting.progress import ProgressTopic
from streamproc.alerting.webhook import Webhook
from streamproc.control import iso_time
from streamproc.events import Alarm, DeadLetter, Incident, Published, is_confirmed
from streamproc.kafka.connection import Connection
from streamproc.kafka.control import ControlFeed
from streamproc.kafka.follow import EventDecoder, TopicGuard, next_message
from streamproc.kafka.names import group_and_changelog
from streamproc.kafka.reader import TopicReader
from streamproc.kafka.record_times import RecordTimes, seconds_of
from streamproc.kafka.topic_ids import TopicIds
from streamproc.kafka.topics import ensure_state_topic
from streamproc.state.watch import Changes, Incidents, WatchProgress

_SAVE_SECONDS = 2.0

log = logging.getLogger(__name__)


class Relay:
    """Follows `topics`, the output topics of `source`. Only a first start heeds `from_beginning`."""

    def __init__(
        self,
        connection: Connection,
        source: str,
        topics: Sequence[str],
        options: AlertOptions,
        from_beginning: bool,
        is_wanted: Callable[[Published], bool] = lambda event: True,
    ) -> None:
        self._is_wanted = is_wanted
        self._connection, self._source, self._options = connection, source, options
        self._group, state_topic = group_and_changelog(options.group, source, "watch")
        ensure_state_topic(connection, state_topic, f"{source}.alerts")
        self._store = ProgressTopic(connection, state_topic)
        saved = self._store.load()
        self.is_resumed = saved is not None
        self._progress = saved or WatchProgress(positions={})
        self._topics, ids = topics, TopicIds(connection, topics)
        for topic in ids.made_anew(self._progress.topic_ids):
            self._forget(topic)
        self._guard = TopicGuard(ids, self._progress.topic_ids)
        for topic in topics:
            self._progress.positions[topic] = self._starts(topic, from_beginning)
        self._store.save(self._progress)  # So that a restart covers all that comes from now on.

    def run(self, webhook: Webhook, show: Callable[[Published], None]) -> NoReturn:
        """It may be interrupted anywhere, since progress is saved only between events."""
        decoder = EventDecoder()
        config = {"group.id": self._group, "enable.auto.commit": False, "auto.offset.reset": "earliest"}
        with (
            closing(Consumer(self._connection.confluent() | config)) as consumer,
            closing(RecordTimes(self._connection, self._source)) as times,
        ):
            consumer.assign(self._offsets())
            is_saved, saved_at, next_repeat = False, 0.0, 0.0
            while True:
                self._guard.check()
                notification = None
                if (message := next_message(consumer, self._connection, 0.2)) is not None:
                    if (event := decoder.decode(message)) is not None and self._is_wanted(event):
                        show(event)
                        notification = self._consider(event, message, times, webhook)
                    if notification is not None:
                        self._guard.check(at_once=True)
                        webhook.deliver(notification)
                    positions = self._progress.positions[message.topic() or ""]
                    positions[message.partition() or 0], is_saved = (message.offset() or 0) + 1, False
                if not is_saved and (notification or time.monotonic() - saved_at > _SAVE_SECONDS):
                    self._store.save(self._progress)
                    is_saved, saved_at = True, time.monotonic()
                    with suppress(KafkaException):  # The saved progress leads, so a lost commit does no harm.
                        consumer.commit(offsets=self._offsets(), asynchronous=True)
                if notification is not None:
                    log.info("Notified: %s", notification.text.partition("\n")[0])
                if webhook.format == "alertmanager" and time.monotonic() >= next_repeat:
                    if still_open := self._still_open():
                        webhook.post_alerts(still_open)
                    next_repeat = time.monotonic() + REPEAT_SECONDS

    def _still_open(self) -> list[Notification]:
        # Under `--notify changes` no resolution would end the repeats.
        announced = self._progress.incidents.announced.values() if self._options.notify == "incidents" else ()
        latest, now = ((Incident.model_validate_json(each.latest), each.since) for each in announced), time.time()
        # A mute ends also while no worker runs to say so.
        return [
            about_incident(event.model_copy(update={"muted_until": None}), since)
            for event, since in latest
            if (event.muted_until or "") <= iso_time(int(1000 * now))
        ]

    @cached_property
    def _control(self) -> ControlFeed:
        return ControlFeed(self._connection, self._source)

    def _is_muted(self, change: Alarm, seconds: float) -> bool:
        """A change's own event does not say."""
        self._control.take_new()
        mutes = (each for each in self._control.orders if each.command.action == "mute")
        ends = {
            command.incident_id: command.until.timestamp()
            for _, timestamp, command in mutes
            if command.model == change.model and command.until and timestamp <= 1000 * seconds
        }
        return max(ends.get(None, 0), ends.get(change.incident_id, 0)) > seconds

    def _consider(
        self, event: Published, message: Message, times: RecordTimes, webhook: Webhook
    ) -> Notification | None:
        published = seconds_of(message) or time.time()
        if isinstance(event, DeadLetter):
            threshold = self._options.dead_letter_flood
            if starts_flood(self._progress.floods, published, threshold):
                return about_flood(self._source, event, threshold)
        elif self._options.notify == "incidents":
            if isinstance(event, Incident):
                known = self._progress.incidents.announced.get(event.incident_id)
                if is_news(self._progress.incidents, event, published, tells_mutes=webhook.format == "alertmanager"):
                    return about_incident(event, known.since if known else published)
        elif is_confirmed(event) and not self._is_muted(event, published):
            # The records' own times, since a worker that catches up publishes a week's changes in a minute.
            confirmed = times.at(event.partition, event.confirmed_offset) or published
            began = times.at(event.partition, event.change_offset) or confirmed
            if starts_change(self._progress.changes, event, began, confirmed, self._options.same_change_seconds):
                return about_change(event)
        return None

    def _forget(self, topic: str) -> None:
        """The offsets and the ids of events begin again in a new topic."""
        log.warning("'%s' was made anew, so it is read from its start", topic)
        progress = self._progress
        progress.positions[topic] = {}
        del progress.topic_ids[topic]
        if topic == f"{self._source}.alerts":
            progress.changes = Changes()
        elif topic == f"{self._source}.incidents":
            for name in progress.incidents.announced:
                log.warning("Nothing will resolve the incident %r, so close it by hand", name)
            progress.incidents = Incidents()

    def _starts(self, topic: str, from_beginning: bool) -> dict[int, int]:
        with TopicReader(self._connection, topic) as reader:
            spans = reader.spans()
        if topic not in self._progress.positions:
            return {partition: span.start if from_beginning else span.stop for partition, span in spans.items()}
        starts = {}
        for partition, span in spans.items():
            saved = self._progress.positions[topic].get(partition, span.start)
            is_held = span.start <= saved <= span.stop
            if not is_held:
                log.warning("'%s' no longer has offset %d in partition %d: events may be lost", topic, saved, partition)
            starts[partition] = saved if is_held else span.start
        return starts

    def _offsets(self) -> list[TopicPartition]:
        positions = self._progress.positions
        return [TopicPartition(topic, *position) for topic in self._topics for position in positions[topic].items()]
